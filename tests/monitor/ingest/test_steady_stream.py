"""These tests check that the short cut for steady binary streams changes no result."""

import random
import struct
from contextlib import closing

import numpy as np
import pytest

from strainwatch.monitor.engine.intake import Intake
from strainwatch.monitor.ingest.steady_stream import SteadyStream
from strainwatch.storage import queries
from strainwatch.storage.database import Database, parse_url
from support.corrections import RATE, ChannelHarness, damage_of, time_of
from support.engine import intervals_of
from support.signals import noise

TYPES = {"<i2": 1, "<i4": 2, "<f4": 3, "<f8": 4}
SIZE = 50


def binary(values, index, *, run=1, time=None, rate=RATE):
    gauges = values.shape[1] if values.ndim == 2 else 1
    facts = TYPES[values.dtype.str], gauges, run, index, time_of(index) if time is None else time
    return struct.pack("<4sHHQqdd", b"SWB1", *facts, rate) + values.tobytes()


def stream_of(signal):
    return [binary(signal[at : at + SIZE], at) for at in range(0, len(signal), SIZE)]


@pytest.fixture
def short_cuts(monkeypatch):
    """The entries that the short cut has made."""
    made, take_in_packed = [], Intake.take_in_packed

    def watched(*arguments):
        if entry := take_in_packed(*arguments):
            made.append(entry)
        return entry

    monkeypatch.setattr(Intake, "take_in_packed", watched)
    return made


class Unsaved(ChannelHarness):
    saves_each_count = False


@pytest.mark.slow_variants
@pytest.mark.parametrize("dtype", ["<i2", "<i4", "<f4"])
@pytest.mark.parametrize("keys", [{}, {"field": ["1", "2"], "weights": [1, -0.5]}])
def test_a_steady_stream_takes_it_and_counts_as_its_file_after_a_crash(
    database, short_cuts, dtype, keys
):
    signal = noise(20_000, 900).astype(dtype)
    signal = signal.reshape(-1, 2) if keys else signal
    arm = Unsaved(database, **keys)
    for message in stream_of(signal):
        arm.send("arm", message)
    assert len(short_cuts) > 0.85 * len(signal) / SIZE
    settings = {"weights": keys["weights"]} if keys else {}
    assert arm.start(**keys).damage() == damage_of(signal.astype(float), **settings)


@pytest.mark.parametrize(
    ("keys", "columns"),
    [({"field": "2"}, 1), ({"field": ["2", "1"], "weights": [1, -0.5]}, [1, 0])],
)
def test_a_channel_that_picks_or_reorders_gauges_gets_its_own(database, keys, columns):
    signal, arm = noise(8000, 900).astype("<f4").reshape(-1, 2), ChannelHarness(database, **keys)
    for message in stream_of(signal):
        arm.send("arm", message)
    settings = {key: keys[key] for key in keys if key != "field"}
    assert arm.damage() == damage_of(signal[:, columns].astype(float), **settings)


def test_a_signalling_nan_is_a_rejected_sample(database, short_cuts):
    signal, arm = noise(4000, 900).astype("<f4"), ChannelHarness(database)
    signal.view("<u4")[3000::100] = 0x7F800001
    for message in stream_of(signal):
        arm.send("arm", message)
    assert (arm.channel()["rejected"], bool(short_cuts)) == (10, True)


def test_a_slow_rig_that_sends_in_bursts_is_not_taken_for_silent(database):
    arm, messages = ChannelHarness(database), stream_of(noise(6000, 900).astype("<f4"))
    for burst in range(0, len(messages), 4):
        arm.send("arm", *messages[burst : burst + 4]).wait(59)
    alerts = queries.latest_alerts(database, "arm", 99)
    assert sum("is silent" in one.message for one in alerts) == 2  # until it has learnt the pace


def careless_messages(chance):
    """Returns a stream in which now and then a message is odd, lost, repeated or late."""
    signal = noise(15_000, 900).astype(chance.choice(["<i2", "<i4", "<f4"]))
    found, run, first = [], 1, 0
    for at in range(0, len(signal), SIZE):
        values, time = signal[at : at + SIZE], time_of(at)
        if chance.random() < 0.005:
            run, first = run + chance.randrange(2), at
        usual = binary(values, at - first, run=run, time=time)
        oddities = [
            [],
            [usual, usual],
            [usual[:-1]],
            [usual[:40], usual],
            [b"12.5", usual],
            [binary(values.astype("<f8"), at - first, run=run, time=time)],
            [binary(values, at - first, run=run, time=time, rate=2 * RATE)],
            [binary(values, at - first, run=run, time=time, rate=-1.0)],
            [binary(values, at - first, run=run, time=time * 1e3)],
            [binary(values, at - first, run=run, time=time - 500)],
            [binary(values, at - first, run=run, time=0.0)],
            [binary(values, at - first, run=run, time=np.nan)],
            [binary(values, -1, run=run, time=time)],
            [binary(values, at - first, run=0, time=time)],
        ]
        found += chance.choice(oddities) if chance.random() < 0.04 else [usual]
    for _ in range(2):
        at = chance.randrange(len(found))
        found.insert(at + chance.choice([1, 40]), found.pop(at))
    return found


def record_after(folder, seed):
    chance = random.Random(seed)
    with closing(Database(parse_url("sqlite:///test.db", folder))) as database:
        arm, messages = Unsaved(database, overload=2500), careless_messages(chance)
        while messages:
            size = chance.choice([1, 1, 3, 20])
            arm.queue("arm", *messages[:size], retained=chance.random() < 0.02)
            arm.wait(chance.choices([0, 1, 6, 40], [20, 20, 4, 1])[0])
            messages = messages[size:]
            if chance.random() < 0.03:
                arm.start(overload=2500)
        summary = arm.settle().start(overload=2500).channel()
        alerts = queries.latest_alerts(database, "arm", 999)
        rows = [(row.start, row.end, row.totals) for row in intervals_of(database, "arm")]
        # The share in that alert's text goes by where in a batch the loss is put, and the short
        # cut divides a batch.
        texts = ["losing" if "is losing" in one.message else one.message for one in alerts]
        return summary, texts, rows


@pytest.mark.slow_variants
@pytest.mark.parametrize("seed", range(40))
def test_a_careless_stream_has_the_same_record_without_it(tmp_path, monkeypatch, short_cuts, seed):
    with_it = record_after(tmp_path / "with", seed)
    taken = len(short_cuts)
    monkeypatch.setattr(SteadyStream, "read", lambda *_: None)
    assert record_after(tmp_path / "without", seed) == with_it
    assert len(short_cuts) == taken > 0
