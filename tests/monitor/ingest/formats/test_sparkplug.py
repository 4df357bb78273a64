"""These tests send Sparkplug B payloads, which pysparkplug encodes, through the engine."""

import pytest

from support.engine import EngineHarness
from support.signals import HISTORY_A, analyse
from support.sparkplug import encode, evaluate

STEEL = {"unit": "microstrain", "material": "bs080a42"}
NDATA, NBIRTH, NDEATH = (f"spBv1.0/plant/{kind}/edge" for kind in ("NDATA", "NBIRTH", "NDEATH"))
DDATA, DBIRTH, DDEATH = (f"spBv1.0/plant/{kind}/edge/daq" for kind in ("DDATA", "DBIRTH", "DDEATH"))
BORN = 'birth(3, M("Strain/1", T.INT16, 0, 7), M("Temp", T.INT16, 20, 8))'


def data(seq, value, alias=7):
    return f"NData(t, {seq}, (M(None, T.INT16, {value}, {alias}, at={seq}),))"


@pytest.fixture
def harness(database):
    return EngineHarness(database, {"name": "a", "topic": NDATA, "field": "Strain/1", **STEEL})


def test_aliases_negative_integers_and_a_restart(harness):
    born, *rest = encode(BORN, *(data(i, value) for i, value in enumerate(HISTORY_A[1:], 1)))
    channel = (
        harness.send(NBIRTH, born).send(NDATA, *rest[:4]).restart().send(NDATA, *rest[4:]).channel()
    )
    assert (channel["samples"], channel["life_used"]) == (11, analyse(HISTORY_A, **STEEL).life_used)
    assert (channel["missing"], harness.engine.take_requests()) == (0, [])


def test_seq_wraps_and_a_gap_is_missing_and_asks_for_one_rebirth(harness):
    born, *rest = encode(
        BORN, "*[NData(t, i % 256, (M(None, T.INT16, i, 7, at=i),)) for i in range(1, 300)]"
    )
    assert harness.send(NBIRTH, born).send(NDATA, *rest[:280]).channel()["missing"] == 0
    assert harness.engine.take_requests() == []
    channel = harness.send(NDATA, rest[283], rest[286]).channel()
    assert (channel["samples"], channel["missing"]) == (283, 5)
    ((topic, request),) = harness.engine.take_requests()
    metric = evaluate(f"[(m.name, m.value) for m in NCmd.decode({request!r}).metrics]")
    assert (topic, metric) == ("spBv1.0/plant/NCMD/edge", "[('Node Control/Rebirth', True)]\n")


def test_data_before_a_birth_asks_for_one(harness):
    early, born, late = encode(data(9, 500), BORN, data(1, 100))
    assert harness.send(NDATA, early).channel()["stream"]["malformed"] == 1
    assert len(harness.engine.take_requests()) == 1
    assert harness.send(NBIRTH, born).send(NDATA, late).channel()["max_range"] == 100


def test_old_aliases_are_not_trusted_after_a_restart_with_a_gap(harness):
    reborn = 'birth(4, M("Strain/1", T.INT16, 0, 8), M("Temp", T.INT16, 20, 7))'
    born, unsure, again, hot, strain = encode(
        BORN, data(40, 9000), reborn, data(1, 9000), data(2, 5, 8)
    )
    harness.send(NBIRTH, born).restart().send(NDATA, unsure)
    assert harness.send(NBIRTH, again).send(NDATA, hot, strain).channel()["max_range"] == 5


def test_only_the_death_of_the_present_birth_makes_the_channel_silent(harness):
    born, stale, dead, value = encode(BORN, "death(2)", "death(3)", data(1, 5))
    assert harness.send(NBIRTH, born).send(NDEATH, stale).faults() == []
    assert harness.send(NDEATH, dead).channel()["health"] == "faulty"
    assert harness.send(NBIRTH, born).send(NDATA, value).faults() == ["silent", "-silent"]


def test_historical_values_come_first_and_null_is_rejected(harness):
    old = "M(None, T.INT16, {}, 7, at={}, is_historical=True)"
    metrics = f"M(None, T.INT16, 900, 7), {old.format(300, -20)}, {old.format(600, -10)}"
    born, mixed, null = encode(BORN, f"NData(t, 1, ({metrics}))", data(2, None))
    channel = harness.send(NBIRTH, born).send(NDATA, mixed, null).channel()
    assert (channel["samples"], channel["rejected"], channel["cycles"]) == (4, 1, 0.5)


def test_a_devices_float_arrays_under_a_template(database):
    harness = EngineHarness(
        database, {"topic": "spBv1.0/plant/DDATA/+/+", "field": "wave", **STEEL}
    )
    head, tail = (tuple(map(float, part)) for part in (HISTORY_A[:4], HISTORY_A[4:]))
    born, device, between, wave, again, dead = encode(
        BORN,
        f'DBirth(t, 1, (M("wave", T.FLOAT_ARRAY, {head}, 9),))',
        data(2, 77),
        f"DData(t, 3, (M(None, T.FLOAT_ARRAY, {tail}, 9, at=5),))",
        f'DBirth(t, 4, (M("wave", T.FLOAT_ARRAY, {tail}, 9, at=9),))',
        "DDeath(t, 5)",
    )
    harness.send(NBIRTH, born).send(DBIRTH, device).send(NDATA, between).send(DDATA, wave)
    channel = (
        harness.send(DBIRTH, again).send(DDATA, b"\xff\xff").send(DDEATH, dead).channel("edge-daq")
    )
    assert channel["life_used"] == analyse(HISTORY_A, **STEEL).life_used
    assert (channel["missing"], channel["stream"]["malformed"], channel["faults"]) == (
        0,
        1,
        ["silent"],
    )


def test_aliases_end_with_the_node_and_an_overtaken_message_is_no_gap(harness):
    born, one, two, three, dead, stray = encode(
        BORN, *(data(i, i) for i in (1, 2, 3)), "death(3)", data(9, -900)
    )
    channel = (
        harness.send(NBIRTH, born)
        .send(NDATA, one, two, one, three)
        .send(NDEATH, dead)
        .send(NDATA, stray)
        .channel()
    )
    assert (channel["missing"], channel["max_range"]) == (0, 3)
