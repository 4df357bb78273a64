"""The configuration that `listen` prints."""

import pytest

from strainwatch.monitor.broker.session import Delivery
from strainwatch.monitor.cli.survey import Survey
from strainwatch.monitor.config.load import load_config
from strainwatch.monitor.config.schema import Mqtt


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"url": "mqtt://rig:s3cret@127.0.0.1:1884"},
        {"listen": "0.0.0.0:1884", "username": "rig", "password": "s3cret", "prefix": "lab"},
        {"url": "mqtts://127.0.0.1", "ca_file": "ca.pem", "protocol": "3.1.1"},
    ],
)
def test_it_reaches_the_same_broker_and_shows_no_password(keys, tmp_path, monkeypatch):
    monkeypatch.setenv("MQTT_PASSWORD", "s3cret")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ca.pem").touch()
    mqtt = Mqtt.model_validate(keys)
    survey = Survey(mqtt.prefix)
    survey.add(Delivery("rig/arm", b"[1, 2, 3]", 1.8e9))
    text = survey.configuration(mqtt)
    assert "s3cret" not in text

    (elsewhere := tmp_path / "elsewhere").mkdir()
    (elsewhere / "strainwatch.toml").write_text(text)
    read = load_config(elsewhere / "strainwatch.toml").mqtt
    assert (read.broker, read.prefix, read.protocol) == (mqtt.broker, mqtt.prefix, mqtt.protocol)
    assert read.ca_file == (tmp_path / "ca.pem" if "ca_file" in keys else None)
