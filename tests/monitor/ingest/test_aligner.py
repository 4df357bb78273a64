"""Gauges on separate topics, through the engine and a real database."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from strainwatch.monitor.broker.session import Delivery
from strainwatch.monitor.channels.engine import Engine
from strainwatch.monitor.config.schema import Config
from strainwatch.monitor.ingest import aligner
from strainwatch.monitor.ingest.aligner import Aligner
from strainwatch.monitor.ingest.block import Block
from strainwatch.monitor.ingest.runs import Losses
from strainwatch.monitor.ingest.sequencer import Clock, Sequencer
from strainwatch.storage import queries
from support.signals import analyse, noise

GAUGES = np.column_stack([noise(600, 900, seed) for seed in range(3)])
ROSETTE = {"unit": "microstrain", "material": "bs080a42", "layout": "rosette-45", "planes": 4}


class Monitor:
    def __init__(self, database):
        self.database, self.now = database, 0.0
        self.start()

    def start(self, **keys):
        channel = {"name": "r", "topic": ["g0", "g1", "g2"], **ROSETTE, **keys}
        self.engine = Engine(Config.model_validate({"channels": [channel]}), self.database, [])
        self.now = 0.0
        return self

    def deliver(self, *deliveries):
        self.engine.commit(self.engine.process(deliveries, Clock(self.now)))
        return self

    def send(self, gauges, start, stop, run="a"):
        for gauge in gauges:
            message = {"run": run, "index": start, "samples": GAUGES[start:stop, gauge].tolist()}
            self.deliver(Delivery(f"g{gauge}", json.dumps(message).encode()))
        return self

    def wait(self, seconds):
        self.now += seconds
        return self.deliver()

    def channel(self):
        return queries.summaries(self.database)[0]

    def alerts(self):
        found = queries.latest_alerts(self.database, None, 99)
        return [alert for alert in found if alert.details.get("fault") == "stalled"]


@pytest.fixture
def monitor(database):
    return Monitor(database)


def test_blocks_of_any_size_are_joined_across_a_restart(monitor):
    monitor.send([0], 0, 600).send([1], 300, 600).send([2], 0, 250).send([1], 0, 100)
    assert (monitor.channel()["samples"], monitor.channel()["stream"]["waiting"]) == (100, 500)
    channel = monitor.start().send([1], 0, 300).send([2], 250, 600).wait(99).channel()
    assert channel["life_used"] == analyse(GAUGES, **ROSETTE).life_used
    assert (channel["samples"], channel["rejected"], channel["stream"]["waiting"]) == (600, 0, 0)
    assert monitor.alerts() == []


def test_a_stalled_gauge_is_named_once_and_its_instants_are_rejected(monitor):
    monitor.send([0, 1, 2], 0, 100).wait(1).send([0, 2], 100, 200).wait(9.9)
    assert monitor.channel()["stream"]["stalled"] == []
    monitor.wait(0.2).start().send([0, 2], 200, 300).wait(11)
    assert (monitor.channel()["stream"]["stalled"], monitor.channel()["rejected"]) == ([2], 200)
    (alert,) = monitor.alerts()
    assert (alert.kind, "nothing on g1 has matched" in alert.message) == ("sensor", True)

    channel = monitor.send([1], 100, 300).send([0, 1, 2], 300, 600).wait(99).channel()
    holed = np.concatenate((GAUGES[:100], np.full((200, 3), np.nan), GAUGES[300:]))
    assert channel["life_used"] == analyse(holed, **ROSETTE).life_used
    assert (channel["samples"], channel["rejected"], channel["missing"]) == (400, 200, 0)
    assert (channel["stream"]["stalled"], monitor.alerts()[1].level) == ([], "cleared")


def test_one_lost_message_is_no_stall(monitor):
    monitor.send([0, 1, 2], 0, 100).send([0, 2], 100, 200).wait(1).send([0, 1, 2], 200, 300)
    channel = monitor.wait(6).wait(6).channel()
    assert (channel["samples"], channel["rejected"], channel["missing"]) == (200, 100, 0)
    assert monitor.alerts() == []


def test_gauges_of_different_runs_are_never_paired(monitor):
    channel = monitor.send([0, 1], 0, 100).send([2], 0, 100, run="b").wait(11).channel()
    assert (channel["samples"], channel["stream"]["stalled"]) == (0, [3])


def test_separate_topics_need_an_index(monitor, caplog):
    assert (
        monitor.deliver(Delivery("g0", b'{"samples": [1]}')).channel()["stream"]["malformed"] == 1
    )
    assert 'by "run" and "index"' in caplog.text


def test_one_message_needs_lists_of_one_length(monitor, caplog):
    monitor.start(topic="g", field=["c", "a", "b"])
    monitor.deliver(Delivery("g", b'{"samples": {"a": [1], "b": [1], "c": [1, 2]}}'))
    assert "differ in length" in caplog.text
    samples = dict(zip("cab", GAUGES.T.tolist(), strict=True))
    channel = monitor.deliver(Delivery("g", json.dumps({"samples": samples}).encode())).channel()
    assert channel["life_used"] == analyse(GAUGES, **ROSETTE).life_used


def test_blocks_spooled_for_another_layout_are_rejected(monitor):
    monitor.send([0, 1, 2], 0, 10).start(layout=None, topic="g0").send([0], 10, 110)
    channel = monitor.start().channel()
    assert (channel["stream"]["problem"], channel["rejected"]) == (None, 100)


def piece(gauge, start, stop):
    return Block(np.arange(start, stop, dtype=float)[:, None], "a", start, gauge=gauge)


def test_what_waits_is_bounded(monkeypatch):
    monkeypatch.setattr(aligner, "MOST_HELD_SAMPLES", 100)
    joiner, rejected = Aligner(2, 10, lambda *_: False, []), 0
    for start in range(0, 1000, 10):
        rejected += sum(map(len, joiner.offer([piece(0, start, start + 10)], Clock(0, True))))
        assert joiner.held_instants < 100
    assert (rejected + joiner.held_instants, joiner.stalled) == (1000, [1])


@settings(max_examples=300)
@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 30), st.integers(1, 12)), max_size=25))
def test_just_the_instants_that_every_gauge_has_are_joined(spans):
    joiner = Aligner(3, 10, lambda *_: False, [])
    blocks = joiner.offer([piece(gauge, at, at + size) for gauge, at, size in spans], Clock(0))
    for block in blocks:
        assert (block.values == np.arange(block.index, block.index + len(block))[:, None]).all()
    had = [
        {i for g, at, size in spans if g == gauge for i in range(at, at + size)}
        for gauge in range(3)
    ]
    assert {int(row[0]) for block in blocks for row in block.values} == set.intersection(*had)
    blocks += joiner.offer([], Clock(10))
    told = {block.index + i for block in blocks for i in range(len(block))}
    assert (told, joiner.held, joiner.fullness) == (set.union(*had), [], 0)


def test_a_retained_copy_of_one_gauge_costs_a_new_run_none_of_its_samples():
    sequencer = Sequencer(losses := Losses())
    aligner, counted = Aligner(2, 10, sequencer.has_passed, []), 0

    def five(run, index, gauge, **flags):
        return Block(np.ones((5, 1)), run, index, gauge=gauge, **flags)

    restarted = [five("b", 0, 0), five("b", 0, 0, retained=True), five("b", 0, 1)]
    for clock, blocks in [
        (Clock(0), [five("a", 0, 0), five("a", 0, 1)]),
        (Clock(1, settling=True), [*restarted, five("b", 5, 0), five("b", 5, 1)]),
        (Clock(20), []),
    ]:
        counted += sum(map(len, sequencer.offer(aligner.offer(blocks, clock), clock)))
    assert (counted, losses) == (15, Losses())
