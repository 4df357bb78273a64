"""These tests check which channels a topic with wildcards creates."""

import pytest

from strainwatch.storage.errors import FencedError
from support.engine import EngineHarness

FLEET = {"topic": "fleet/+/strain/+", "unit": "microstrain", "material": "bs080a42"}


def test_channels_appear_with_their_topics_and_stay(database):
    harness = EngineHarness(database, FLEET)
    assert harness.names() == []
    harness.send("fleet/t1/strain/arm", "[0, 5]").send("fleet/t 2/strain/<ä>", "1").send(
        "fleet/t1/gps/x", "1"
    )
    assert harness.names() == ["t1-arm", "t_2-___"]
    assert harness.restart().send("fleet/t1/strain/arm", "0").channel("t1-arm")["cycles"] == 1
    assert harness.wait(31).channel("t_2-___")["faults"] == ["silent"]


def test_the_limit_and_a_clash_of_names_are_logged(database, caplog):
    harness = EngineHarness(database, FLEET | {"max_channels": 2}).send("fleet/a-b/strain/c", "1")
    harness.send("fleet/a/strain/b-c", "[1, 2]")
    assert "the name 'a-b-c' belongs to the topic 'fleet/a-b/strain/c'" in caplog.text
    harness.send("fleet/x/strain/y", "1").restart().send("fleet/x/strain/z", "1")
    assert "has reached max_channels, 2" in caplog.text
    assert (harness.names(), harness.channel("a-b-c")["samples"]) == (["a-b-c", "x-y"], 1)


def test_a_channel_with_its_own_table_comes_first(database):
    own = {"name": "special", "topic": "fleet/t1/strain/arm", "scale": 2}
    harness = EngineHarness(database, FLEET, own).send(own["topic"], "[0, 5]")
    assert (harness.names(), harness.channel()["max_range"]) == (["special"], 10)


def test_a_template_of_several_gauges_and_a_temperature(database):
    keys = {"topic": ["v/+/a", "v/+/b"], "weights": [1, 1], "temperature_topic": "v/+/t"}
    harness = EngineHarness(database, FLEET | keys | {"thermal_output": [0, 10]})
    for index in (0, 1):
        message = {"run": "r", "index": index, "samples": [100 * index]}
        harness.send("v/7/b", message).send("v/7/t", str(20 + index)).send("v/7/a", message)
    assert (harness.names(), harness.channel()["max_range"]) == (["7"], 180)


def test_a_stale_service_cannot_create_a_channel(database):
    stale, present = EngineHarness(database, FLEET), EngineHarness(database, FLEET)
    with pytest.raises(FencedError):
        stale.send("fleet/t1/strain/arm", "1")
    assert present.names() == []
