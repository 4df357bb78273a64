"""These tests check a part's usage, and the usage that it has left.

The load is a sine, so that each kilometre uses the same life, and the right figures are arithmetic.
"""

from itertools import pairwise

import numpy as np
import pytest

from strainwatch.monitor.parts.usage_counter import CounterReading, UsageCounter
from support.corrections import RATE, STEEL, ChannelHarness, time_of
from support.databases import both_databases
from support.engine import EngineHarness
from support.protobuf import DOUBLE, metric, payload
from support.usage import APART, BLOCK, KEYS, life_per_km, sine


def drive(arm, readings, amplitude=2000, *, way="beside", sent=True, batch=1):
    """Sends a block for each of the odometer's readings."""
    for number, km in enumerate(readings, 1):
        message = {"run": "r", "index": arm.index, "time": time_of(arm.index), "rate": RATE}
        samples = sine(amplitude).tolist()
        if way == "series":
            samples = {"arm": samples, "odometer": np.linspace(km - 0.995, km, BLOCK).tolist()}
        message |= {"samples": samples} | ({"odometer": km} if way == "beside" else {})
        if sent:
            arm.queue("arm", message)
        if way == "apart":
            arm.queue("odometer", str(km))
        arm.index += BLOCK
        if number % batch == 0:
            arm.wait(0.1)
    return arm.wait(0)


def assert_usage(arm, total, rate=None, rel=0.01, unmeasured=0):
    channel, rate = arm.channel("arm"), rate or life_per_km()
    assert channel["usage"] == {
        "unit": "km",
        "total": pytest.approx(total, abs=0.01),
        "unmeasured": pytest.approx(unmeasured, abs=1.5),
        "unknown": None,
        "life_per_unit": pytest.approx(rate, rel=rel),
        "to_critical": pytest.approx((0.8 - channel["life_used"]) / rate, rel=rel),
        "to_failure": pytest.approx((1 - channel["life_used"]) / rate, rel=rel),
    }


@pytest.mark.parametrize("batch", [1, 7, 100])
@pytest.mark.parametrize(("way", "total"), [("beside", 99), ("series", 99.995), ("apart", 99)])
def test_the_usage_left_follows_from_the_counter_however_it_comes(database, way, total, batch):
    arm = ChannelHarness(database, prior_life=0.3, **APART if way == "apart" else KEYS)
    assert arm.channel()["usage"]["total"] is None
    assert_usage(drive(arm, range(50_001, 50_101), way=way, batch=batch), total)
    assert len(arm.engine._channels["arm"].counters.usage.marks) <= 34


def test_a_whole_number_among_a_gateways_keys_is_no_second_source(database):
    arm = ChannelHarness(database, field="strain", **KEYS)
    for km in range(60):
        for value in (900, -900):
            arm.send(
                "arm", {"time": time_of(km // 2), "strain": value, "odometer": km, "n": arm.index}
            )
    assert (arm.channel()["usage"]["total"], arm.channel()["health"]) == (59, "ok")


@pytest.mark.parametrize(
    ("readings", "total"),
    [
        ([100, 101, 102, 0, 1, 2], 4),  # reset
        ([100, 101, 102, 1, 2, 3], 5),
        ([65_534, 65_535, 0, 1, 2], 3),  # wrapped
        ([100, 101, 0, 0, 0, 102, 103], 3),  # 0 while the controller starts
        ([100, 101, 65_535, 102, 103], 3),  # a corrupt reading
        ([0, 0, 81_000, 81_001, 81_002], 2),
        ([100, 100, 65_535, 101, 102], 2),
        ([100, 105, 65_535, 110, 115], 15),
        ([100, 101, 102, 166, 103, 104], 4),  # one wrong bit
        ([100, 101, 110, 120, 130], 30),  # faster
        ([100, 101, 103, 102, 104], 4),  # swapped
        ([100, 101, 102, 103, 101, 102, 103, 104], 4),  # sent again
        ([9000, 9001, 3000, 3001, 3002], 3),  # replaced by one that shows less
        ([100, 101, 9000, 9001, 9002], 3),  # or more
        ([9000, 9001, *range(8000, 8061)], 61),
        ([7, 7, 8, 8, 0, 0, 1, 1, 2], 3),  # whole repeats
    ],
)
def test_only_true_rises_of_a_counter_count(readings, total):
    counter = UsageCounter(["topic", None])
    rises = (counter.advance(CounterReading(0, one), 1, is_interrupted=False) for one in readings)
    assert sum(rises) == total


def test_a_backlog_of_older_readings_is_no_reset():
    counter = UsageCounter(["topic", None])
    readings = [CounterReading(0, km, time_of(km)) for km in (0, 1, 200, 201, *range(2, 200), 202)]
    assert sum(counter.advance(one, 1, is_interrupted=True) for one in readings) == 202


@both_databases
def test_it_survives_a_reset_of_the_counter_a_crash_and_a_new_part(database):
    arm = ChannelHarness(database, **KEYS)
    arm.saves_each_count = False
    drive(drive(arm.start(**KEYS), range(900, 941)), range(1, 21))
    assert_usage(drive(arm.start(**KEYS), range(21, 31)), 70)
    number = arm.order("reset", serial="A-17")
    assert arm.finish(number).state == "applied"
    assert (arm.channel()["serial"], arm.channel()["usage"]["total"]) == ("A-17", 0)
    assert_usage(drive(arm, range(31, 51)), 20)
    parts = [part["channel"] for part in arm.api()("parts").json()["parts"]]
    assert [(part["serial"], part["usage"]["total"]) for part in parts] == [
        (None, 70),
        ("A-17", 20),
    ]
    arm.correct("undo", correction=number)
    assert_usage(arm, 90)
    assert (arm.channel()["serial"], arm.api()("history").json()["history"][-1]["usage"]) == (
        None,
        90,
    )


@pytest.mark.parametrize("way", ["beside", "series", "apart"])
def test_kilometres_without_samples_do_not_make_a_part_last_longer(database, way):
    arm = drive(ChannelHarness(database, **APART if way == "apart" else KEYS), range(20), way=way)
    drive(arm, range(20, 300), way=way, sent=False)
    drive(arm, range(300, 320), way=way).settle()
    assert_usage(
        drive(arm, range(320, 330), way=way),
        329.995 if way == "series" else 329,
        rel=0.05,
        unmeasured=280,
    )


def test_neither_do_they_after_a_long_time_of_idling(database):
    arm = drive(drive(ChannelHarness(database, **KEYS), range(20)), [19] * 300, amplitude=3)
    drive(drive(arm, range(20, 300), sent=False), range(300, 320)).settle()
    assert_usage(drive(arm, range(320, 330)), 329, rel=0.05, unmeasured=280)


@pytest.mark.parametrize(("way", "on", "period"), [("beside", 1, 2), ("apart", 10, 50)])
def test_nor_do_gaps_between_all_of_the_counters_readings(database, way, on, period):
    arm = ChannelHarness(database, **APART if way == "apart" else KEYS)
    for km in range(401):
        timing = {"time": time_of(km * BLOCK), "rate": RATE}
        if way == "apart" and km % period == 0:
            arm.queue("odometer", str(km))
        if km % period < on:
            arm.queue("arm", timing | {"samples": sine(2000).tolist(), "odometer": km})
        arm.wait(2)
    usage = arm.channel()["usage"]
    assert usage["life_per_unit"] == pytest.approx(life_per_km(), rel=0.15)
    assert usage["unmeasured"] == pytest.approx(400 * (1 - on / period), rel=0.15)


def test_a_corrupt_reading_after_idling_adds_nothing(database):
    arm = drive(drive(ChannelHarness(database, **KEYS), range(1000, 1040)), [1039] * 400, 3)
    assert_usage(drive(arm, [2063, *range(1041, 1120)]), 119)


@pytest.mark.parametrize("reading", [None, 39])
def test_a_counter_that_has_stopped_under_load_gives_no_usage_left(database, reading):
    arm = drive(drive(ChannelHarness(database, **KEYS), range(40)), [reading] * 50, 3000)
    usage = arm.channel()["usage"]
    assert (usage["unknown"], usage["to_failure"]) == ("counter stopped", None)


def test_a_gauge_that_comes_off_an_intermittent_asset_shows_by_the_counter(database):
    arm = drive(ChannelHarness(database, intermittent=True, **KEYS), range(200), batch=10)
    assert drive(arm, [199] * 100, 3, batch=10).faults() == []
    channel = drive(drive(arm, range(200, 300), batch=10), range(300, 400), 3, batch=10).channel()
    assert (channel["faults"], channel["usage"]["to_failure"]) == (["weakened"], None)
    assert channel["forecast"]["to_failure"] is None


def test_an_intermittent_asset_is_not_parked_while_its_counter_rises(database):
    arm = drive(ChannelHarness(database, intermittent=True, **APART), range(40), way="apart")
    for km in [39] * 20 + list(range(40, 60)):
        assert km > 39 or arm.channel()["faults"] == []
        arm.queue("odometer", str(km)).wait(10)
    assert arm.channel()["faults"] == ["silent"]


def test_a_reading_waits_with_its_samples_for_a_rosettes_other_topics(database):
    rates = []
    for name, lag in (("a", 0), ("b", 20)):
        topics = [f"{name}/{gauge}" for gauge in range(3)]
        rig = EngineHarness(
            database, {"name": name, "topic": topics, "layout": "rosette-45", **STEEL, **KEYS}
        )
        for step in range(60 + lag):
            for topic, km, factor in zip(
                topics, (step, step - lag, step - lag), (1, 0.3, -0.3), strict=True
            ):
                if 0 <= km < 60:
                    message = {"run": "r", "index": km * BLOCK, "rate": RATE, "odometer": km}
                    rig.queue(topic, message | {"samples": (factor * sine(2000)).tolist()})
            rig.wait(0.1)
        rates.append(rig.channel(name)["usage"]["life_per_unit"])
    assert rates[1] == pytest.approx(rates[0])


def test_the_usage_of_adjacent_spans_adds_up_also_where_late_samples_have_filled_a_gap(database):
    arm = drive(ChannelHarness(database, **KEYS), range(100))
    drive(drive(arm, range(100, 220), sent=False), range(220, 330)).settle()
    arm.index = 100 * BLOCK
    drive(arm, range(100, 220)).settle()
    edges = [60 * (time_of(0) // 60 + minute) for minute in (2, 5, 9)]
    paths = (f"/dashboard/channels/arm/charts?start={a}&end={b}" for a, b in pairwise(edges))
    found = [arm.api()(path).json()["added"]["usage"] for path in paths]
    assert found == pytest.approx([90, 120], abs=1)


def test_late_samples_bring_their_kilometres_into_the_rate(database):
    arm = drive(ChannelHarness(database, **KEYS), range(20))
    drive(drive(arm, range(20, 60), sent=False), range(60, 80)).settle()
    arm.index = 20 * BLOCK
    drive(arm, range(20, 60)).settle()
    assert arm.channel()["missing"] == 0
    assert_usage(arm, 79, rel=0.03)


def test_parking_with_the_logger_on_changes_nothing(database):
    arm = drive(drive(ChannelHarness(database, **KEYS), range(40)), [39] * 200, amplitude=3)
    assert arm.channel()["forecast"]["unknown"] == "idle"
    assert_usage(arm, 39)


def test_a_counter_of_whole_repeats_is_first_read_within_one(database):
    arm = drive(ChannelHarness(database, **KEYS), np.repeat(range(1, 5), 10)[8:].tolist())
    assert_usage(arm, 3, rate=10 * life_per_km())


def test_a_harsher_route_shortens_it_at_once_and_a_milder_one_lengthens_it_in_time(database):
    arm = drive(drive(ChannelHarness(database, **KEYS), range(200), 1200), range(200, 220), 2400)
    assert_usage(arm, 219, life_per_km(2400), rel=0.35)
    assert_usage(drive(arm, range(220, 500), 1600), 499, life_per_km(1600), rel=0.05)


def test_it_follows_each_correction(database, tmp_path):
    arm = drive(ChannelHarness(database, **KEYS), range(30))
    drive(drive(arm, [30], 30_000), range(31, 60))
    arm.exclude(30 * BLOCK, 31 * BLOCK)
    assert_usage(arm, 59)
    arm.start(scale=0.8, **KEYS).correct("recompute")
    assert_usage(arm, 59, life_per_km(1600))
    np.savetxt(tmp_path / "before.txt", np.tile(sine(2000), 100))
    assert arm.import_file(tmp_path / "before.txt").state == "applied"
    assert_usage(arm, 59, life_per_km(1600))
    assert arm.api()("history").json()["history"][-1]["usage"] == 59


def test_changing_its_keys_halts_nothing_and_a_bad_reading_costs_no_sample(database):
    arm = drive(ChannelHarness(database, models=["swt"], despike="off"), range(20))
    drive(arm.start(asset="truck", tags={"a": 1}, intermittent=True, **KEYS), range(20, 40))
    assert_usage(arm, 19)
    assert_usage(drive(arm.start(**APART), range(7000, 7011), way="apart"), 29, rel=0.05)
    arm.send("odometer", "{no reading")
    drive(arm.start(**KEYS), ["n/a", None, 1e300])
    assert (arm.channel()["samples"], arm.channel()["health"]) == (arm.index, "ok")


def test_the_death_of_a_counters_own_sparkplug_device_does_not_silence_the_gauge(database):
    usage = {"topic": "spBv1.0/g/DDATA/n/can", "field": "km", "unit": "km"}
    keys = {"name": "arm", "topic": "spBv1.0/g/DDATA/n/d", "field": "s", "usage": usage}
    rig = EngineHarness(database, keys)
    rig.send("spBv1.0/g/NBIRTH/n", payload(metric("bdSeq", 0, 4), seq=0))
    rig.send("spBv1.0/g/DBIRTH/n/d", payload(metric("s", 1.0, DOUBLE), seq=1))
    rig.send("spBv1.0/g/DDEATH/n/can", payload(seq=2))
    assert rig.channel("arm")["faults"] == []
    assert rig.send("spBv1.0/g/DDEATH/n/d", payload(seq=3)).channel("arm")["faults"] == ["silent"]
