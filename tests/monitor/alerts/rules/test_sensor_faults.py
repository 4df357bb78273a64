"""These tests check when sensor alerts are raised and cleared."""

import numpy as np
import pytest

from support.engine import EngineHarness
from support.signals import noise

GOOD = noise(4000, 300).tolist()


def harness(database, **keys):
    return EngineHarness(database, {"name": "a", "topic": "t", "unit": "microstrain", **keys})


def test_a_silent_gauge_is_never_healthy_and_clears_when_it_speaks(database):
    monitor = harness(database)
    assert monitor.wait(29).channel()["health"] == "no data"
    assert monitor.wait(2).restart().wait(99).channel()["health"] == "faulty"
    assert monitor.send("t", GOOD).wait(29).channel()["health"] == "ok"
    assert monitor.wait(2).faults() == ["silent", "-silent", "silent"]


@pytest.mark.parametrize(
    ("keys", "alerts"), [({}, 4), ({"silent_after": 100}, 8), ({"silent_after": 400}, 0)]
)
def test_a_slow_publisher_is_learned_unless_silence_is_set(database, keys, alerts):
    monitor = harness(database, **keys).send("t", "1")
    for _ in range(4):
        monitor.wait(300).send("t", "1")
    assert len(monitor.faults()) == alerts


def test_losing_samples_is_raised_and_clears(database):
    monitor = harness(database)
    for index in (0, 4200):
        monitor.send("t", {"run": "r", "index": index, "samples": GOOD}).wait(6)
    channel = monitor.channel()
    assert (channel["faults"], channel["share_counted"]) == (["losing"], 8000 / 8200)
    monitor.send("t", *({"run": "r", "index": 8200 + 4000 * i, "samples": GOOD} for i in range(10)))
    assert monitor.faults() == ["losing", "-losing"]


def test_a_wrong_unit_raises_a_sensor_alert(database):
    assert harness(database, unit="strain").send("t", GOOD[:100]).faults() == ["rejecting"]


def test_a_fault_of_the_signal_is_raised_once_across_a_restart_and_clears(database):
    monitor = harness(database).send("t", GOOD, [7] * 2000).restart().send("t", [7] * 2000)
    assert "stuck" in monitor.channel()["faults"]
    assert [f for f in monitor.send("t", GOOD).faults() if "stuck" in f] == ["stuck", "-stuck"]
    assert monitor.channel()["health"] == "ok"


@pytest.mark.parametrize("way", ["each sample", "once a message", "its own topic"])
def test_the_temperature_comes_with_the_samples_or_apart(database, way):
    keys = {"temperature_topic": "air"} if way == "its own topic" else {"temperature_field": "T"}
    monitor = harness(database, field="sg", thermal_output=[5, 10], **keys)
    for celsius in np.arange(20.0, 30.0):
        given = {"each sample": {"T": [celsius] * 2}, "once a message": {"T": celsius}}.get(way, {})
        if not given:
            monitor.send("air", str(celsius))
        monitor.restart().send("t", {"sg": [10 * celsius, 10 * celsius + 3], **given})
    assert (monitor.channel()["samples"], monitor.channel()["max_range"]) == (20, 3)


def test_one_outage_does_not_hide_the_next(database):
    monitor = harness(database).send("t", "1").wait(1).send("t", "2").wait(86_400).send("t", "3")
    assert monitor.wait(1).send("t", "4").wait(31).channel()["faults"] == ["silent"]


def test_a_share_of_rejected_samples_is_a_loss_too(database):
    holed = [value if i % 10 else None for i, value in enumerate(GOOD)]
    assert harness(database).send("t", holed).faults() == ["losing"]


def test_a_mistyped_temperature_is_named_and_costs_no_sample(database, caplog):
    monitor = harness(database, field="sg", thermal_output=[0, 1], temperature_field="tmp")
    assert monitor.send("t", {"sg": 1, "temp": 20}).channel()["samples"] == 1
    assert "set the channel's temperature_field to one of ['sg', 'temp']" in caplog.text
