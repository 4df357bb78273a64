"""These tests check the configuration that `listen` prints."""

import tomllib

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


def test_it_suggests_a_layout_for_hexadecimal_text_and_no_channel_for_a_name():
    catalog = TopicCatalog("strainwatch")
    for text in ("0010", "03E8"):
        catalog.add(
            MqttMessage("t", b'{"device_id": "0A1B", "port": 2, "raw": "%s"}' % text.encode())
        )
    channels = tomllib.loads(catalog.configuration(MqttConfig()))["channels"]
    assert [(keys["field"], "binary" in keys) for keys in channels] == [("raw", True)]


def test_a_series_whose_key_only_alternates_is_listed_whole_and_in_parts():
    catalog = TopicCatalog("strainwatch")
    for state in ["up", "down"] * 4:
        catalog.add(MqttMessage("t", b'{"state": "%s", "strain": 1.5}' % state.encode()))
    channels = tomllib.loads(catalog.configuration(MqttConfig()))["channels"]
    assert sorted(keys["field"] for keys in channels) == [
        "state=down.strain",
        "state=up.strain",
        "strain",
    ]


def test_a_brokers_own_topics_are_no_gauges():
    catalog = TopicCatalog("strainwatch")
    for topic in ("$sparkplug/certificates/spBv1.0/g/NBIRTH/n", "$SYS/load", "strainwatch/status"):
        assert catalog.add(MqttMessage(topic, b"1.5", 1.8e9)) is None
    assert not catalog.topics
