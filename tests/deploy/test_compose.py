"""These tests read the Compose file with Compose, and run its services as plain processes."""

import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import httpx
import numpy as np
import paho.mqtt.client as paho
import pytest
import yaml

from support.requirements import ROOT, program
from support.servers import free_port, is_listening, wait_for
from support.service import Rig, http_client

from .deploy_files import DEPLOY, DeployedService, substitute

COMPOSE = DEPLOY / "compose"
DASHBOARD = json.loads((COMPOSE / "grafana/dashboards/strainwatch.json").read_text())
(RULES,) = yaml.safe_load((COMPOSE / "prometheus/rules.yml").read_text())["groups"]


def compose_config(passwords):
    plugins = "/usr/libexec/docker/cli-plugins", "/usr/lib/docker/cli-plugins"
    compose = program("docker-compose", ROOT / ".venv/compose/bin", *plugins)
    command = [compose, "--file", COMPOSE / "compose.yaml", "--env-file", os.devnull]
    command += ["config", "--format", "json"]
    return subprocess.run(command, capture_output=True, text=True, env=passwords)


def make_passwords(folder):
    subprocess.run([shutil.copy(COMPOSE / "make-passwords.sh", folder)], check=True)
    return dict(line.split("=") for line in (folder / ".env").read_text().split())


@pytest.fixture(scope="module")
def passwords(tmp_path_factory):
    return make_passwords(tmp_path_factory.mktemp("passwords"))


@pytest.fixture(scope="module")
def project(passwords):
    done = compose_config(passwords)
    assert (done.returncode, done.stderr) == (0, "")
    return json.loads(done.stdout)


def test_passwords_are_random_private_and_never_overwritten(passwords, tmp_path):
    others = make_passwords(tmp_path)
    assert len({*passwords.values(), *others.values()}) == 2 * len(passwords)
    assert all(re.fullmatch(r"[0-9a-f]{32}", value) for value in others.values())
    assert (tmp_path / ".env").stat().st_mode & 0o077 == 0
    before = (tmp_path / ".env").read_text()
    with pytest.raises(subprocess.CalledProcessError):
        make_passwords(tmp_path)
    assert (tmp_path / ".env").read_text() == before


def test_no_password_has_a_default(passwords):
    for name in passwords:
        done = compose_config(passwords | {name: ""})
        assert done.returncode != 0
        assert f"{name} is missing a value: run make-passwords.sh" in done.stderr


def test_its_files_exist_and_its_ports_are_on_loopback(project):
    services = project["services"]
    build = services["strainwatch"]["build"]
    assert Path(build["context"]) == ROOT
    assert (ROOT / build["dockerfile"]).is_file()
    mounts = [mount for service in services.values() for mount in service["volumes"]]
    assert all(Path(one["source"]).exists() for one in mounts if one["type"] == "bind")
    ports = [port for service in services.values() for port in service.get("ports", [])]
    published = {f"{port['host_ip']}:{port['published']}" for port in ports}
    assert published == {"127.0.0.1:1883", "127.0.0.1:3000", "127.0.0.1:8080"}


class Container:
    """Runs a service's command as a process, with its mounts and secrets under a folder."""

    def __init__(self, service, root, port, replacements, secrets, entrypoint=()):
        secrets = {f"/run/secrets/{name}": value for name, value in secrets.items()}
        targets = [*secrets, *(mount["target"] for mount in service["volumes"])]
        folders = {str(Path(one).parent) if Path(one).suffix else one for one in targets}
        replacements = {name: f"{root}{name}" for name in folders} | replacements
        files = {
            one["target"]: one["source"] for one in service["volumes"] if one["type"] == "bind"
        }
        for folder in folders - set(secrets):
            Path(replacements[folder]).mkdir(parents=True, exist_ok=True)
        for target, text in (secrets | {t: Path(s).read_text() for t, s in files.items()}).items():
            (path := Path(f"{root}{target}")).parent.mkdir(parents=True, exist_ok=True)
            path.write_text(substitute(text, replacements))
        self._command = [
            *entrypoint,
            *(substitute(word, replacements) for word in service["command"]),
        ]
        self._environment = service.get("environment", {}) | {"PATH": f"{os.defpath}:/usr/sbin"}
        self.port = port
        self.start()

    def start(self):
        self._process = subprocess.Popen(self._command, env=self._environment)
        wait_for(lambda: self._process.poll() is not None or is_listening(self.port))
        assert self._process.poll() is None

    def close(self):
        self._process.terminate()
        try:
            self._process.wait(60)
        finally:
            self._process.kill()


@pytest.fixture
def broker(project, close_later, tmp_path):
    program("mosquitto")
    port = free_port()
    # As root it would become the user `mosquitto`, who cannot enter the test's folder.
    listener = "user root\n" * (os.geteuid() == 0) + f"listener {port} 127.0.0.1"
    replacements = {"listener 1883 0.0.0.0": listener}
    return close_later(
        Container(project["services"]["mosquitto"], tmp_path, port, replacements, {})
    )


@pytest.fixture
def service(project, broker, postgresql_url, close_later, tmp_path):
    own, postgres = (project["services"][name] for name in ("strainwatch", "postgres"))
    user, password = map(postgres["environment"].get, ("POSTGRES_USER", "POSTGRES_PASSWORD"))
    assert own["environment"]["POSTGRES_PASSWORD"] == password
    replacements = {
        "mosquitto:1883": f"127.0.0.1:{broker.port}",
        f"postgresql://{user}:${{POSTGRES_PASSWORD}}@postgres:5432/{user}": postgresql_url,
    }
    text = (COMPOSE / "strainwatch.toml").read_text()
    assert all(address in text for address in replacements)
    environment = own["environment"] | {"TMPDIR": str(tmp_path)}
    return close_later(DeployedService(tmp_path / "data", text, environment, replacements)).start()


def is_let_in(port, *credentials):
    client, answers = paho.Client(paho.CallbackAPIVersion.VERSION2), []
    client.on_connect = lambda _, __, ___, reason, ____: answers.append(reason)
    if credentials:
        client.username_pw_set(*credentials)
    client.connect("127.0.0.1", port)
    wait_for(lambda: (client.loop(0.1), answers)[1], "the broker's answer")
    client.disconnect()
    return not answers[0].is_failure


def test_mosquitto_demands_a_password(broker, passwords):
    assert is_let_in(broker.port, "rig", passwords["RIG_PASSWORD"])
    assert not is_let_in(broker.port, "rig", passwords["MQTT_PASSWORD"])
    assert not is_let_in(broker.port)


@pytest.mark.slow
def test_a_long_queue_survives_a_restart_of_mosquitto(service, broker, passwords, close_later):
    assert service.stop() == 0
    rig = close_later(Rig(broker.port, ("rig", passwords["RIG_PASSWORD"])))
    samples = 1000 * np.sin(np.arange(12_000) / 5)
    rig.stream("gauges/arm", samples, size=10)  # by default, Mosquitto queues 1,000 messages
    broker.close()
    broker.start()
    service.start()
    wait_for(lambda: "samples" in service.channel(), "the channel")
    assert service.counted(len(samples))["missing"] == 0


@pytest.mark.slow
def test_prometheus_scrapes_and_each_query_finds_its_metrics(
    project, service, broker, passwords, close_later, tmp_path
):
    port, own = free_port(), project["services"]["prometheus"]
    secrets = {
        one["source"]: passwords[project["secrets"][one["source"]]["environment"]]
        for one in own["secrets"]
    }
    replacements = {"strainwatch:8080": service.address, "15s": "500ms"}
    entrypoint = [program("prometheus"), f"--web.listen-address=127.0.0.1:{port}"]
    close_later(Container(own, tmp_path, port, replacements, secrets, entrypoint))
    config = tmp_path / "etc/prometheus/prometheus.yml"
    subprocess.run([program("promtool"), "check", "config", "--lint-fatal", config], check=True)
    api = close_later(http_client(f"http://127.0.0.1:{port}/api/v1"))

    def finds(query):
        query = substitute(query, {"$channel": "arm", "$__rate_interval": "1m"})
        answer = api.get("/query", params={"query": query})
        assert answer.status_code in (200, 503), answer.text  # 503 while it starts
        return answer.is_success and answer.json()["data"]["result"]

    rig = close_later(Rig(broker.port, ("rig", passwords["RIG_PASSWORD"])))
    wait_for(lambda: finds('up{job="strainwatch"} == 1'), "a scrape with the token")
    samples = (1500 * np.sin(np.arange(1000) * np.pi / 10)).tolist()
    for index in range(0, 20_000, 1000):  # long enough for a forecast
        rig.publish("gauges/arm", {"run": 1, "index": index, "rate": 1000, "samples": samples})

    queries = [target["expr"] for panel in DASHBOARD["panels"] for target in panel["targets"]]
    others = [rule["expr"] for rule in RULES["rules"]]
    others += [variable["query"] for variable in DASHBOARD["templating"]["list"]]
    named = set(re.findall(r"\b(?:strainwatch|process)_\w+", " ".join(queries + others)))
    exposed = service.get("/metrics").text
    for query in queries:  # no rule is firing and no shard is running, so those are rightly empty
        empty = "ALERTS" in query or "_shard_" in query
        wait_for(lambda query=query, empty=empty: bool(finds(query)) != empty, query)
    service.stop()
    service.command += ["--shard", "0/1"]
    service.start()
    wait_for(lambda: all(finds(query) for query in queries if "_shard_" in query), "a shard's")
    exposed += service.get("/metrics").text
    assert len(named) > 10
    assert named <= set(re.findall(r"^(?:# TYPE )?(\w+)", exposed, re.MULTILINE))


def test_each_rule_fires_when_it_should():
    tests = Path(__file__).with_name("rules_test.yml")
    done = subprocess.run([program("promtool"), "test", "rules", tests], capture_output=True)
    assert done.returncode == 0, (done.stdout + done.stderr).decode()
    cases = [
        c for test in yaml.safe_load(tests.read_text())["tests"] for c in test["alert_rule_test"]
    ]
    for firing in (True, False):
        tried = {case["alertname"] for case in cases if ("exp_alerts" in case) == firing}
        assert tried == {rule["alert"] for rule in RULES["rules"]}


def test_grafana_is_given_the_dashboard_and_its_data_source(project):
    grafana = project["services"]["grafana"]
    mounts = {one["target"]: one["source"] for one in grafana["volumes"]}

    def provided(kind):
        (file,) = Path(mounts[f"/etc/grafana/provisioning/{kind}"]).glob("*.yml")
        return yaml.safe_load(file.read_text())

    (source,), (provider,) = (
        provided("datasources")["datasources"],
        provided("dashboards")["providers"],
    )
    assert httpx.URL(source["url"]).host in project["services"]
    for user in DASHBOARD["panels"] + DASHBOARD["templating"]["list"]:
        assert user["datasource"] == {"type": source["type"], "uid": source["uid"]}
    home = Path(grafana["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"])
    assert str(home.parent) == provider["options"]["path"]
    assert json.loads(Path(mounts[str(home.parent)], home.name).read_text()) == DASHBOARD
