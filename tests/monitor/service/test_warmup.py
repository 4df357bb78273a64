"""These tests check which channels are warmed up, and that the warm-up stays out of the log."""

import threading

import pytest

from strainwatch.monitor.config.schema import Config
from strainwatch.monitor.engine.processor import ChannelProcessor
from strainwatch.monitor.service.warmup import (
    _WARMUP_THREAD,
    channels_to_warm_up,
    is_not_from_warmup,
    warm_up,
)

STEEL = {"topic": "rig", "unit": "microstrain", "material": "bs080a42", "models": ["esd"]}


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"topic": "rig/+"},
        {"field": ["a", "b", "c"], "layout": "rosette-45", "planes": 4},
        {"thermal_output": [0, 1], "temperature_field": "t", "zero_temperature": 20},
    ],
)
def test_the_noise_is_counted(keys):
    config = Config.model_validate({"channels": [{"name": "arm"} | STEEL | keys]})
    summary = warm_up(config, config.channels[0]).part.summary
    assert summary["samples"] + summary["rejected"] == 64 + 2**14


@pytest.mark.parametrize(("thread_name", "shown"), [(_WARMUP_THREAD, False), ("other", True)])
def test_a_channels_log_is_hidden_only_in_the_warm_up(thread_name, shown, monkeypatch, caplog):
    def fail(*_):
        raise ValueError("a made-up fault")

    monkeypatch.setattr(ChannelProcessor, "count", fail)
    config = Config.model_validate({"channels": [{"name": "arm"} | STEEL]})
    thread = threading.Thread(target=warm_up, args=(config, config.channels[0]), name=thread_name)
    thread.start()
    thread.join()
    assert "has stopped counting" in caplog.text
    assert {is_not_from_warmup(record) for record in caplog.records} == {shown}


def test_channels_that_differ_only_in_figures_are_one_kind():
    others = [{"kt": 2}, {"kt": 3}, {"kt": 3, "models": ["ifd"]}]
    tables = [STEEL | keys | {"name": f"c{i}", "topic": f"t{i}"} for i, keys in enumerate(others)]
    kinds = channels_to_warm_up(Config.model_validate({"channels": tables}))
    assert [channel.models for channel in kinds] == [["esd"], ["ifd"]]
