"""These tests join gauges on separate topics, mostly through the engine and a real database."""

from typing import ClassVar

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from strainwatch.monitor.common.clock import Clock
from strainwatch.monitor.common.losses import Losses
from strainwatch.monitor.ingest import aligner as aligner_module
from strainwatch.monitor.ingest.aligner import Aligner
from strainwatch.monitor.ingest.block import Block
from strainwatch.monitor.ingest.sequencer import Sequencer
from strainwatch.storage import queries
from support.engine import EngineHarness
from support.signals import analyse, noise

GAUGES = np.column_stack([noise(600, 900, seed) for seed in range(3)])
ROSETTE = {"unit": "microstrain", "material": "bs080a42", "layout": "rosette-45", "planes": 4}


class Rosette:
    """An engine with one channel, whose three gauges come on the topics g0, g1 and g2."""

    CHANNEL: ClassVar = {"name": "r", "topic": ["g0", "g1", "g2"], **ROSETTE}

    def __init__(self, database):
        self.harness = EngineHarness(database, self.CHANNEL)

    def restart(self, **keys):
        self.harness.restart(self.CHANNEL | keys)
        return self

    def send(self, gauges, start, stop, run="a"):
        for gauge in gauges:
            samples = GAUGES[start:stop, gauge].tolist()
            self.harness.send(f"g{gauge}", {"run": run, "index": start, "samples": samples})
        return self

    def wait(self, seconds):
        self.harness.wait(seconds)
        return self

    def channel(self):
        return self.harness.channel()

    def stall_alerts(self):
        found = queries.latest_alerts(self.harness.database, None, 99)
        return [alert for alert in found if alert.details.get("fault") == "stalled"]


@pytest.fixture
def rosette(database):
    return Rosette(database)


def test_blocks_of_any_size_are_joined_across_a_restart(rosette):
    rosette.send([0], 0, 600).send([1], 300, 600).send([2], 0, 250).send([1], 0, 100)
    assert (rosette.channel()["samples"], rosette.channel()["stream"]["waiting"]) == (100, 500)
    channel = rosette.restart().send([1], 0, 300).send([2], 250, 600).wait(99).channel()
    assert channel["life_used"] == analyse(GAUGES, **ROSETTE).life_used
    assert (channel["samples"], channel["rejected"], channel["stream"]["waiting"]) == (600, 0, 0)
    assert rosette.stall_alerts() == []


def test_a_stalled_gauge_is_named_once_and_its_samples_are_rejected(rosette):
    rosette.send([0, 1, 2], 0, 100).wait(1).send([0, 2], 100, 200).wait(9.9)
    assert rosette.channel()["stream"]["stalled"] == []
    rosette.wait(0.2).restart().send([0, 2], 200, 300).wait(11)
    assert (rosette.channel()["stream"]["stalled"], rosette.channel()["rejected"]) == ([2], 200)
    (alert,) = rosette.stall_alerts()
    assert (alert.kind, "nothing on g1 has matched" in alert.message) == ("sensor", True)

    channel = rosette.send([1], 100, 300).send([0, 1, 2], 300, 600).wait(99).channel()
    holed = np.concatenate((GAUGES[:100], np.full((200, 3), np.nan), GAUGES[300:]))
    assert channel["life_used"] == analyse(holed, **ROSETTE).life_used
    assert (channel["samples"], channel["rejected"], channel["missing"]) == (400, 200, 0)
    assert (channel["stream"]["stalled"], rosette.stall_alerts()[1].level) == ([], "cleared")


def test_one_lost_message_is_no_stall(rosette):
    rosette.send([0, 1, 2], 0, 100).send([0, 2], 100, 200).wait(1).send([0, 1, 2], 200, 300)
    channel = rosette.wait(6).wait(6).channel()
    assert (channel["samples"], channel["rejected"], channel["missing"]) == (200, 100, 0)
    assert rosette.stall_alerts() == []


def test_a_backlog_is_joined_like_live_blocks(rosette):
    rosette.send([0, 1, 2], 0, 100).send([0, 1, 2], 200, 300).wait(6).send([2, 0, 1], 100, 200)
    assert rosette.channel()["stream"]["waiting"] == 100


def test_gauges_of_different_runs_are_never_paired(rosette):
    channel = rosette.send([0, 1], 0, 100).send([2], 0, 100, run="b").wait(11).channel()
    assert (channel["samples"], channel["stream"]["stalled"]) == (0, [3])


def test_separate_topics_need_an_index(rosette, caplog):
    assert rosette.harness.send("g0", b'{"samples": [1]}').channel()["stream"]["malformed"] == 1
    assert 'by "run" and "index"' in caplog.text


def test_one_message_needs_lists_of_one_length(rosette, caplog):
    rosette.restart(topic="g", field=["c", "a", "b"])
    rosette.harness.send("g", b'{"samples": {"a": [1], "b": [1], "c": [1, 2]}}')
    assert "differ in length" in caplog.text
    samples = dict(zip("cab", GAUGES.T.tolist(), strict=True))
    channel = rosette.harness.send("g", {"samples": samples}).channel()
    assert channel["life_used"] == analyse(GAUGES, **ROSETTE).life_used


def test_blocks_spooled_for_another_layout_are_rejected(rosette):
    rosette.send([0, 1, 2], 0, 10).restart(layout=None, topic="g0").send([0], 10, 110)
    channel = rosette.restart().channel()
    assert (channel["stream"]["problem"], channel["rejected"]) == (None, 100)


def gauge_block(gauge, start, stop):
    return Block(np.arange(start, stop, dtype=float)[:, None], "a", start, gauge=gauge)


def test_what_waits_is_bounded(monkeypatch):
    monkeypatch.setattr(aligner_module, "MAX_HELD_SAMPLES", 100)
    aligner, rejected = Aligner(2, 10, lambda *_: False, []), 0
    for start in range(0, 1000, 10):
        rejected += sum(
            map(len, aligner.offer([gauge_block(0, start, start + 10)], Clock(0, True)))
        )
        assert aligner.held_samples < 100
    assert (rejected + aligner.held_samples, aligner.stalled) == (1000, [1])


@settings(max_examples=300)
@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 30), st.integers(1, 12)), max_size=25))
def test_just_the_samples_that_every_gauge_has_are_joined(spans):
    aligner = Aligner(3, 10, lambda *_: False, [])
    blocks = aligner.offer(
        [gauge_block(gauge, at, at + size) for gauge, at, size in spans], Clock(0)
    )
    for block in blocks:
        assert (block.values == np.arange(block.index, block.index + len(block))[:, None]).all()
    had = [
        {i for g, at, size in spans if g == gauge for i in range(at, at + size)}
        for gauge in range(3)
    ]
    assert {int(row[0]) for block in blocks for row in block.values} == set.intersection(*had)
    blocks += aligner.offer([], Clock(10))
    told = {block.index + i for block in blocks for i in range(len(block))}
    assert (told, aligner.held, aligner.buffer_fill) == (set.union(*had), [], 0)


def test_a_retained_copy_of_one_gauge_costs_a_new_run_none_of_its_samples():
    sequencer = Sequencer(losses := Losses())
    aligner, counted = Aligner(2, 10, sequencer.has_passed, []), 0

    def five(run, index, gauge, **flags):
        return Block(np.ones((5, 1)), run, index, gauge=gauge, **flags)

    restarted = [five("b", 0, 0), five("b", 0, 0, retained=True), five("b", 0, 1)]
    for clock, blocks in [
        (Clock(0), [five("a", 0, 0), five("a", 0, 1)]),
        (Clock(1, keep_waiting=True), [*restarted, five("b", 5, 0), five("b", 5, 1)]),
        (Clock(20), []),
    ]:
        counted += sum(map(len, sequencer.offer(aligner.offer(blocks, clock), clock)))
    assert (counted, losses) == (15, Losses())
