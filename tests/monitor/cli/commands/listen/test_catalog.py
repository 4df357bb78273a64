"""These tests check the configuration that `listen` prints."""

import pytest

from strainwatch.monitor.cli.commands.listen.catalog import TopicCatalog
from strainwatch.monitor.config.load import load_config
from strainwatch.monitor.config.schema import MqttConfig
from strainwatch.monitor.mqtt.session import MqttMessage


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
    mqtt = MqttConfig.model_validate(keys)
    catalog = TopicCatalog(mqtt.prefix)
    catalog.add(MqttMessage("rig/arm", b"[1, 2, 3]", 1.8e9))
    text = catalog.configuration(mqtt)
    assert "s3cret" not in text

    (elsewhere := tmp_path / "elsewhere").mkdir()
    (elsewhere / "strainwatch.toml").write_text(text)
    read = load_config(elsewhere / "strainwatch.toml").mqtt
    assert (read.broker, read.prefix, read.protocol) == (mqtt.broker, mqtt.prefix, mqtt.protocol)
    assert read.ca_file == (tmp_path / "ca.pem" if "ca_file" in keys else None)
