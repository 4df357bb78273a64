"""These tests check the errors for wrong `[[alerts.targets]]`, and the link that alerts show."""

import socket

import pytest

from strainwatch.monitor.common.errors import InputError
from strainwatch.monitor.config.load import load_config
from strainwatch.monitor.config.schema import Config
from support.service import channel_table

TARGET = '[[alerts.targets]]\nname = "lab"\n'


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        (TARGET, "exactly one of"),
        (TARGET + 'mqtt = "a"\nwebhook = "http://127.0.0.1/s3cret"', "exactly one of"),
        (TARGET + 'notify = "nosuch://s3cret"', "#1.notify: should be one Apprise URL"),
        (TARGET + 'notify = "slack://s3cret"', "should be one Apprise URL"),
        (TARGET + 'notify = "json://${NOT_SET_HERE}"', "NOT_SET_HERE is not set"),
        (TARGET + 'webhook = "s3cret"', "should be an http://"),
        (TARGET + 'mqtt = "a"\nlevels = ["bad"]', "should be 'warning', "),
        (TARGET + 'mqtt = "a"\nkinds = []', "an empty list"),
        (TARGET + 'mqtt = "rig/arm"', "a channel reads this topic"),
        (TARGET + 'mqtt = "strainwatch/status"', "or its state"),
        ((TARGET + 'mqtt = "a"\n') * 2, "2 targets are named 'lab'"),
        ('[[alerts.targets]]\nname = "log"\nmqtt = "a"', "built-in"),
        ('[alerts.targets]\nname = "lab"', "two brackets"),
        (channel_table("b", topic="strainwatch/channels/b"), "or its state"),
    ],
)
def test_a_fault_is_named_without_the_url(tables, cause, tmp_path, caplog):
    (tmp_path / "c.toml").write_text(f"{tables}\n{channel_table()}")
    with pytest.raises(InputError, match=cause) as error:
        load_config(tmp_path / "c.toml")
    assert "s3cret" not in f"{error.value}{caplog.text}"


def test_the_link_is_one_that_a_phone_can_reach():
    http = {"listen": "0.0.0.0:81", "token": "a-long-secret"}
    assert Config.model_validate({"http": http}).link == f"http://{socket.gethostname()}:81"
    assert Config().link == "http://127.0.0.1:8080"
