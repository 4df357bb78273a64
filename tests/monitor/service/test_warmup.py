import pytest

from strainwatch.monitor.cli.rehearsal import kinds_of, rehearse
from strainwatch.monitor.config.schema import Config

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
    summary = rehearse(config, config.channels[0]).part.summary
    assert summary["samples"] + summary["rejected"] == 64 + 2**14


def test_channels_that_differ_only_in_figures_are_one_kind():
    others = [{"kt": 2}, {"kt": 3}, {"kt": 3, "models": ["ifd"]}]
    tables = [STEEL | keys | {"name": f"c{i}", "topic": f"t{i}"} for i, keys in enumerate(others)]
    kinds = kinds_of(Config.model_validate({"channels": tables}))
    assert [channel.models for channel in kinds] == [["esd"], ["ifd"]]
