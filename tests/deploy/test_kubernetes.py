"""These tests check the manifest against Kubernetes' schemas and the image, without a cluster."""

import re

import kubernetes_validate
import pytest
import yaml

from strainwatch.monitor.config.load import load_config
from support.servers import Mosquitto, wait_for
from support.service import COMMAND, http_client

from .deploy_files import DEPLOY, SECRETS, DeployedService, dockerfile, substitute

TEXT = (DEPLOY / "kubernetes" / "strainwatch.yaml").read_text()
CONFIG_MAP, *SERVICES, STATEFUL_SET = RESOURCES = list(yaml.safe_load_all(TEXT))
TEMPLATE = STATEFUL_SET["spec"]["template"]
(CONTAINER,) = TEMPLATE["spec"]["containers"]


@pytest.mark.parametrize("resource", RESOURCES, ids=lambda one: one["kind"])
def test_it_fits_the_schema(resource):
    def validate(resource):
        kubernetes_validate.validate(resource, kubernetes_validate.latest_version(), strict=True)

    validate(resource)
    with pytest.raises(kubernetes_validate.ValidationError):
        validate(resource | {"metadata": {"nmae": "strainwatch"}})


def test_each_pod_is_one_of_as_many_shards_as_there_are_replicas():
    variables = {one["name"]: one for one in CONTAINER["env"]}
    assert CONTAINER["args"] == ["serve", "--shard", "$(SHARD)/$(SHARDS)"]
    assert variables["SHARDS"]["value"] == str(STATEFUL_SET["spec"]["replicas"])
    field = variables["SHARD"]["valueFrom"]["fieldRef"]["fieldPath"]
    assert field == "metadata.labels['apps.kubernetes.io/pod-index']"


def test_a_pod_passes_its_probes_while_the_others_are_down(postgresql_url, close_later, tmp_path):
    assert STATEFUL_SET["spec"]["podManagementPolicy"] == "Parallel"
    variables = {"$(SHARD)": 1, "$(SHARDS)": STATEFUL_SET["spec"]["replicas"]}
    arguments = [substitute(word, variables) for word in CONTAINER["args"]]
    text = re.sub(r"(?m)^link = .*", "", CONFIG_MAP["data"]["strainwatch.toml"])
    text = re.sub(r'postgresql://[^"]*', postgresql_url, text)
    with Mosquitto(tmp_path) as broker:
        replacements = {"mqtt://mosquitto:1883": broker.url}
        pod = close_later(
            DeployedService(tmp_path, text, SECRETS, replacements, [COMMAND, *arguments])
        ).launch()
        wait_for(lambda: "watching" in pod.log() or pod.process.poll(), "the shard", 120)
        assert pod.health() == 503
        kubelet = close_later(http_client(f"http://{pod.address}"))  # it has no token
        for probe in ("startupProbe", "readinessProbe", "livenessProbe"):
            request = CONTAINER[probe]["httpGet"]
            assert request["port"] == CONTAINER["ports"][0]["name"]
            assert kubelet.get(request["path"]).is_success


def test_it_runs_as_the_images_user_on_a_read_only_root():
    pod = TEMPLATE["spec"]["securityContext"]
    assert ("USER", f"{pod['runAsUser']}:{pod['runAsGroup']}") in dockerfile()
    assert pod["runAsUser"] != 0
    assert CONTAINER["securityContext"]["readOnlyRootFilesystem"]


def test_the_services_lead_to_the_port_of_a_configuration_that_loads(tmp_path, monkeypatch):
    for secret in re.findall(r"\w+_\w+", re.search(r"# FILE sets (.*)", TEXT)[1]):
        monkeypatch.setenv(secret, SECRETS[secret])
    mounts = {one["mountPath"]: one["name"] for one in CONTAINER["volumeMounts"]}
    volumes = {one["name"]: one for one in TEMPLATE["spec"]["volumes"]}
    assert volumes[mounts[CONTAINER["workingDir"]]]["configMap"] == CONFIG_MAP["metadata"]
    (path := tmp_path / "strainwatch.toml").write_text(CONFIG_MAP["data"]["strainwatch.toml"])
    config = load_config(path)
    assert config.mqtt.url
    assert config.storage.url.get_backend_name() == "postgresql"

    ports = {one["name"]: one["containerPort"] for one in CONTAINER["ports"]}
    for service in SERVICES:
        assert service["spec"]["selector"] == TEMPLATE["metadata"]["labels"]
        assert config.http.listen == ("0.0.0.0", ports[service["spec"]["ports"][0]["targetPort"]])
    headless = [one["metadata"]["name"] for one in SERVICES if one["spec"].get("clusterIP")]
    assert headless == [STATEFUL_SET["spec"]["serviceName"]]
