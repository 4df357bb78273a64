"""These tests send every message format through a real broker."""

import subprocess
import tomllib

import pytest

from support.messages import FORMATS
from support.processes import COMMAND, start_process
from support.servers import free_port, wait_for
from support.service import channel_table, run
from support.signals import HISTORY_A, analyse
from support.sparkplug import encode

LIFE_USED = analyse(HISTORY_A, unit="microstrain", material="bs080a42").life_used


def as_bytes(payload):
    return payload if isinstance(payload, bytes) else payload.encode()


@pytest.mark.slow_variants
def test_every_format(service_on_each_broker, rig):
    tables = [channel_table(name, **keys) for name, (keys, _) in FORMATS.items()]
    service = service_on_each_broker("".join(tables)).start()
    gauge = rig(service.port)
    for name, (_, payloads) in FORMATS.items():
        for payload in payloads:
            gauge.publish(f"rig/{name}", as_bytes(payload))
    found = {name: service.counted(11, name)["life_used"] for name in FORMATS}
    assert found == dict.fromkeys(FORMATS, LIFE_USED)


@pytest.mark.slow_variants
def test_sparkplug_with_a_rebirth(service_on_each_broker, rig):
    topic = "spBv1.0/plant/{}/edge".format
    service = service_on_each_broker(
        channel_table(topic=topic("DDATA") + "/daq", field="sg")
    ).start()
    node = rig(service.port)
    node.listen(topic("NCMD"))
    early, born, device, wave = encode(
        "DData(t, 77, (M(None, T.FLOAT_ARRAY, (9e3,), 1),))",
        "birth(0)",
        'DBirth(t, 1, (M("sg", T.FLOAT_ARRAY, (0.0,), 1),))',
        f"DData(t, 2, (M(None, T.FLOAT_ARRAY, {tuple(map(float, HISTORY_A[1:]))}, 1, at=9),))",
    )
    node.publish(topic("DDATA") + "/daq", early)
    wait_for(lambda: node.heard, "the rebirth request")
    node.publish(topic("NBIRTH"), born)
    node.publish(topic("DBIRTH") + "/daq", device)
    node.publish(topic("DDATA") + "/daq", wave)
    assert service.counted(11)["life_used"] == LIFE_USED


@pytest.mark.slow_variants
def test_a_template_counts_once_beside_a_channel_that_it_covers(
    service_on_each_broker, rig, webhook
):
    tables = channel_table(None, topic="fleet/+/strain/+", silent_after=1) + channel_table(
        topic="fleet/x/strain/y"
    )
    service = service_on_each_broker(f'[alerts]\nwebhook = "{webhook.url}"\n{tables}').start()
    gauge = rig(service.port)
    for topic in ("fleet/x/strain/y", "fleet/t1/strain/arm"):
        gauge.publish(topic, HISTORY_A)
    (alert,) = wait_for(lambda: webhook.alerts, "the silence")
    assert (alert["channel"], alert["kind"], alert["fault"]) == ("t1-arm", "sensor", "silent")
    channels = service.get("/api/v1/channels").json()["channels"]
    assert [(c["name"], c["samples"], c["health"]) for c in channels] == [
        ("arm", 11, "ok"),
        ("t1-arm", 11, "faulty"),
    ]


def test_the_configuration_from_listen_reads_what_it_heard(service, rig, tmp_path):
    port, names = free_port(), ["array", "nested", "influx", "senml", "csijson", "float32"]
    (tmp_path / "strainwatch.toml").write_text(f'[mqtt]\nlisten = "127.0.0.1:{port}"')
    command = [COMMAND, "listen", "--duration", "60"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with start_process(command, cwd=tmp_path, text=True, **pipes) as listener:
        try:
            assert "runs one" in listener.stderr.readline()
            assert "Listening" in listener.stderr.readline()
            gauge, seen = rig(port), ""
            for name in names:
                gauge.publish(f'rig/"{name}', as_bytes(FORMATS[name][1][0]))
            while "cannot be read" not in seen:
                seen += listener.stderr.readline() or "ended, so it cannot be read"
        finally:
            listener.terminate()
        text = listener.stdout.read()
    assert listener.returncode == 0
    assert 'rig/"senml: senml' in seen
    assert "urn:dev:1:.sg: 11 in a message" in seen
    assert "set the channel's binary" in text

    service = service(text[text.index("[[channels]]") :]).start()
    gauge = rig(service.port)
    for name in names:
        for payload in FORMATS[name][1]:
            gauge.publish(f'rig/"{name}', as_bytes(payload))
    assert len(tomllib.loads(text)["channels"]) == 10
    for name in ("array", "nested-v", "influx-strain-x", "senml-sg", "csijson-Strain-1"):
        assert service.counted(11, name)["max_range"] == 7500


def test_listen_says_when_nothing_comes(mosquitto):
    done = run("listen", "--url", mosquitto().url, "--duration", 0.2)
    assert (done.returncode, done.stdout, "nothing arrived" in done.stderr) == (1, "", True)
