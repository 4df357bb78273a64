"""These tests load configuration files, and check the defaults and the error messages."""

import re

import pytest

from strainwatch.monitor.common.errors import InputError
from strainwatch.monitor.config.load import load_config
from support.service import channel_table

ARM = channel_table()


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "c.toml").write_bytes(text.encode(encoding))
        return load_config(tmp_path / "c.toml")

    return load


def test_only_channels_are_required_and_paths_follow_the_file(load, tmp_path):
    config = load(ARM)
    assert config.storage.url.database == str(tmp_path / "strainwatch.db")
    assert (str(config.mqtt.broker), str(config.http.listen)) == (
        "mqtt://127.0.0.1:1883",
        "127.0.0.1:8080",
    )
    assert config.thresholds(config.channels[0]) == (0.5, 0.8)


def test_a_channel_overrides_thresholds_and_uses_its_own_material(load):
    own = "[materials.mine]\nstress_life = { stress_range = 200, cycles = 1e4, slope = 7.1 }\n"
    config = load(
        f"[alerts]\ncritical = 0.7\n{own}" + channel_table(unit="MPa", material="mine", warning=0.1)
    )
    assert config.thresholds(config.channels[0]) == (0.1, 0.7)
    assert config.declared(config.channels[0])["material"]["stress_life"]["slope"] == 7.1


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_from_windows(load, encoding):
    text = ARM.replace("microstrain", "µε").replace("\n", "\r\n")
    assert load(text, encoding).channels[0].unit == "µε"


def test_secrets_come_from_the_environment_and_labels_stay_text(load, monkeypatch):
    monkeypatch.setenv("SECRET", "s3cret")
    config = load(
        '[mqtt]\nurl = "mqtts://a%40b:${SECRET}@host"\n' + channel_table(label="${SECRET}")
    )
    broker = config.mqtt.broker
    assert (broker.username, broker.password, str(broker)) == ("a@b", "s3cret", "mqtts://host:8883")
    assert config.channels[0].label == "${SECRET}"
    assert "s3cret" not in repr(config)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no [[channels]]"),
        ("[[channels]\n", "not valid TOML"),
        ('[channels]\nname = "a"', "write [[channels]]"),
        (channel_table(webhook="x"), "'webhook' belongs under [alerts]"),
        ('[http]\nlisten = "127.0.0.1:1883"\n' + ARM, "cannot share"),
        ("[mqqt]\n" + ARM, "unknown key 'mqqt'; did you mean 'mqtt'?"),
        ("[alerts]\nwarn = 0.4\n" + ARM, "alerts: unknown key 'warn'; did you mean 'warning'?"),
        (
            ARM + channel_table("b", sacle=2),
            "channels #2: unknown key 'sacle'; did you mean 'scale'?",
        ),
        ("[materials.m]\nesd = { decai = 1 }\n" + ARM, "materials.m.esd: unknown key 'decai'"),
        (channel_table(topic=None), "channels #1.topic: this key is required"),
        (channel_table("a/b"), "should be letters, digits, _ and -"),
        (channel_table(topic="a/#"), "should not hold #"),
        (channel_table(topic="a b"), "no spaces in a topic"),
        (channel_table(topic="strainwatch/alerts/arm"), "publishes its alerts on this topic"),
        (
            channel_table(layout="rosette-45"),
            "name 1 of its gauges, but its layout or weights are for 3",
        ),
        (channel_table(topic=["a", "b"]), "name 2 of its gauges"),
        (channel_table(topic=["a", "b"], field=[1, 2, 3]), "the same number of gauges"),
        (channel_table(topic=["a", "a"], weights=[1, 1]), "the same topic and field"),
        (channel_table(topic="a/b+"), "each + alone between slashes"),
        (channel_table(None, topic="a"), "name is required"),
        (channel_table(format="binary"), "goes together with binary"),
        (channel_table(topic="spBv1.0/g/DBIRTH/n/d"), "a Sparkplug topic is"),
        (channel_table(thermal_output=[0, 1]), "goes together with temperature_field"),
        (channel_table(low_pass=50), "low_pass needs the sample rate"),
        (channel_table(low_pass=50, rate=100), "below half the rate"),
        (channel_table(bridge="quarter"), "bridge and gauge_factor go together"),
        (ARM + ARM, "2 channels are named 'arm'"),
        (channel_table(warning=0.9), "warning (0.9) should not be above critical (0.8)"),
        (channel_table(critical=80), "critical: should be less than or equal to 1"),
        (channel_table(kt="2"), "channel 'arm': kt: should be a valid number"),
        (
            channel_table(material="316l", models=["esd"]),
            "'arm': model 'esd' needs the material's esd",
        ),
        ("[materials.mine]\n" + channel_table(material="mien"), "did you mean 'mine'?"),
        ('[mqtt]\nurl = "http://u:s3cret@h"\n' + ARM, "mqtt.url: should be mqtt://HOST:PORT"),
        ('[mqtt]\nurl = "mqtt://h"\nlisten = "h:1"\n' + ARM, "give one"),
        ('[mqtt]\nlisten = "0.0.0.0:1883"\n' + ARM, "set username and password"),
        ('[mqtt]\npassword = "${NO_SUCH_NAME}"\n' + ARM, "NO_SUCH_NAME is not set"),
        ('[mqtt]\nurl = "mqtts://h"\nca_file = "x.pem"\n' + ARM, "mqtt.ca_file: there is no file"),
        ("[http]\nlisten = 8080\n" + ARM, "http.listen: should be HOST:PORT"),
        ('[storage]\nurl = "mysql://u:s3cret@h/d"\n' + ARM, "sqlite:/// or postgresql://"),
        ('[storage]\nurl = "sqlite://"\n' + ARM, "should name a file"),
        ('[alerts]\nwebhook = "s3cret"\n' + ARM, "should be an http:// or https:// URL"),
    ],
    ids=lambda value: value[-40:],
)
def test_a_fault_is_named_and_no_secret_is(load, text, message):
    with pytest.raises(InputError, match=re.escape(message)) as caught:
        load(text)
    assert "c.toml" in str(caught.value)
    assert "s3cret" not in str(caught.value)
