"""These tests send examples of each message format through the engine and a real database."""

from typing import get_args

import pytest

from strainwatch.monitor.config.formats import BinaryLayout, MessageFormat
from strainwatch.monitor.ingest.formats.detect import decode
from strainwatch.monitor.ingest.formats.series import parse_timestamp
from support.engine import EngineHarness, intervals_of
from support.messages import FORMATS, T0
from support.signals import HISTORY_A, analyse

STEEL = {"unit": "microstrain", "material": "bs080a42"}


def one_channel(database, **keys):
    return EngineHarness(database, {"name": "a", "topic": "t", **STEEL, **keys})


@pytest.mark.parametrize("name", FORMATS)
def test_each_format_gives_the_history_across_a_restart(database, name):
    keys, (first, *rest) = FORMATS[name]
    channel = one_channel(database, **keys).send("t", first).restart().send("t", *rest).channel()
    assert (channel["samples"], channel["rejected"], channel["stream"]["malformed"]) == (11, 0, 0)
    assert channel["life_used"] == analyse(HISTORY_A, **STEEL).life_used


# The native format and Sparkplug B have tests of their own. "json" and "text" have many examples.
UNLISTED = ("auto", "native", "sparkplug")
EXAMPLE_OF = {"json": "nested", "text": "lines", "binary": "float32"}


@pytest.mark.parametrize("name", [name for name in get_args(MessageFormat) if name not in UNLISTED])
def test_each_format_has_an_example_that_is_detected_and_can_be_asked_for_by_name(name):
    keys, (payload, *_) = FORMATS[EXAMPLE_OF.get(name, name)]
    payload = payload if isinstance(payload, bytes) else payload.encode()
    layout = BinaryLayout(**keys["binary"]) if "binary" in keys else None
    assert [decode(payload, asked, layout).format for asked in ("auto", name)] == [name, name]


@pytest.mark.parametrize("name", ["pairs", "headed", "batch", "influx", "senml"])
def test_timestamps_give_the_time_and_the_rate(database, name):
    keys, payloads = FORMATS[name]
    one_channel(database, **keys).send("t", *payloads)
    (row,) = intervals_of(database, "a")
    assert (row.start, row.end - row.start) == (T0, pytest.approx(10 / 8, rel=1e-5))


@pytest.mark.parametrize(
    ("value", "in_ms", "expected"),
    [
        (T0, False, (T0, True, False)),
        (f"{T0}.25", False, (T0 + 0.25, True, True)),
        (T0 * 1000 + 250, False, (T0 + 0.25, True, True)),
        (T0 * 10**6, False, (T0, True, False)),
        (T0 * 10**9 + 250_000_000, False, (T0 + 0.25, True, True)),
        (81_250, False, (81.25, False, False)),
        (3 * 10**9, True, (3e6, False, True)),  # five weeks after the start
        (10**40, False, None),
    ],
)
def test_a_timestamps_size_tells_its_unit(value, in_ms, expected):
    found = parse_timestamp(value, in_ms=in_ms)
    assert (found and found[:3]) == (expected and pytest.approx(expected))


def test_a_clock_that_jumps_changes_no_damage(database):
    times = [T0, 5, 4e9, T0 - 1e8, "never", -1, 1e300, T0, T0, "0001-01-01", None]
    messages = [{"time": t, "value": v} for t, v in zip(times, HISTORY_A, strict=True)]
    channel = one_channel(database).send("t", *messages).channel()
    assert channel["life_used"] == analyse(HISTORY_A, **STEEL).life_used


def test_equal_readings_count_unless_a_fine_time_is_equal_too(database):
    coarse, fine = {"ts": 81, "value": 5}, {"millis": 81_250, "value": 5}
    assert one_channel(database).send("t", coarse, coarse, fine, fine).channel()["samples"] == 3


@pytest.mark.parametrize(
    ("keys", "payload"),
    [
        ({"field": "sg"}, {"sg": [1, "ERR", None, True]}),
        ({}, {"samples": ["1", "ERR", True, None], "rate": "100", "index": "0"}),
        ({}, '{"v": [1, nan, -inf, ovf]}'),
        ({}, "1\nnan\nOVER\n-1000000"),
        (
            {"field": "S"},
            {
                "head": {"fields": [{"name": "S"}]},
                "data": [{"vals": [v]} for v in (1, "NAN", -7999, "-INF")],
            },
        ),
    ],
)
def test_what_is_no_reading_is_rejected(database, keys, payload):
    channel = one_channel(database, **keys).send("t", payload).channel()
    assert (channel["samples"], channel["rejected"]) == (1, 3)


def test_minus_7999_is_a_strain_outside_campbell_data(database):
    assert one_channel(database).send("t", "[0, -7999]").channel()["max_range"] == 7999


@pytest.mark.parametrize(
    ("keys", "payloads", "cause"),
    [
        ({}, ['{"temp": 20, "sg1": 5}'], "set the channel's field to one of ['temp', 'sg1']"),
        ({}, ["12,5"], "set the channel's field to one of ['1', '2']"),
        ({}, ["5000,100.5"], "set the channel's field to one of ['1', '2']"),
        ({}, ['{"sensor": "a", "value": 1}', '{"sensor": "b", "value": 2}'], "both 'a.value' and"),
        ({"field": "v"}, ['{"a": {"v": 1}, "b": {"v": 2}}'], "'v' fits several series"),
        ({"field": "ue"}, ["m,g=a ue=1", "m,g=b ue=2"], "both 'm.a.ue' and 'm.b.ue' fit"),
        ({}, [b"\x00\x00\x80\x3f"], "set the channel's binary"),
        ({}, ["hello world"], "it holds no number"),
        ({}, ["1,2\n3"], "rows differ in length"),
        ({"binary": {"type": "int16"}}, [b"abc"], "whole int16 samples"),
        ({"format": "influx"}, ["12.5"], "not line protocol"),
        ({"format": "senml"}, ['[{"n": "a", "v": 1, "x_": 1}]'], "demands that 'x_'"),
        (
            {},
            ['{"head": {"fields": [{"name": "a"}]}, "data": [{"vals": [1, 2]}]}'],
            "expected CSIJSON",
        ),
        ({}, ['{"a":' * 99 + "1" + "}" * 99], "nested more than 32 deep"),
    ],
)
def test_a_message_that_is_ambiguous_or_wrong_is_refused_with_its_cause(
    database, caplog, keys, payloads, cause
):
    channel = one_channel(database, **keys).send("t", *payloads).channel()
    assert (channel["samples"], channel["stream"]["malformed"]) == (len(payloads) - 1, 1)
    assert cause in caplog.text


def test_a_lone_surrogate_in_a_name_can_be_stored(database):
    assert one_channel(database).send("t", r'{"\ud800": {"v": 1}}').channel()["samples"] == 1


def test_a_stopped_clock_and_a_restarted_one_make_no_repeats(database):
    frozen = [{"ts": T0 * 1000 + 123, "v": value} for value in [0, 9] * 5]
    booted = [{"millis": 10 * i + 1, "v": i % 2} for i in range(5)]
    assert one_channel(database).send("t", *frozen, *booted, *booted).channel()["samples"] == 20


def records(numbers, day=5):
    data = [{"time": f"2026-01-0{day}T10:00:{n:02}", "no": n, "vals": [n % 7]} for n in numbers]
    return {"head": {"fields": [{"name": "value"}]}, "data": data}


def test_a_loggers_window_gap_and_reset(database):
    harness = one_channel(database).send(
        "t", *(records(range(max(i - 5, 0), i)) for i in range(1, 21))
    )
    assert harness.send("t", records([19])).channel()["samples"] == 20
    channel = harness.send("t", records([23]), records(range(1, 9), day=6)).channel()
    assert (channel["samples"], channel["missing"], channel["rejected"]) == (29, 3, 0)


def test_other_readings_on_the_topic_are_passed_over(database):
    channel = (
        one_channel(database, field="ue").send("t", "rig ue=1", "cpu load=3", "rig ue=2").channel()
    )
    assert (channel["samples"], channel["stream"]["malformed"]) == (2, 0)
