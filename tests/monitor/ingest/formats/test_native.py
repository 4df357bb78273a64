"""These tests decode and encode the native message, in JSON and in binary."""

import re
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from strainwatch.monitor.ingest.formats import detect
from strainwatch.monitor.ingest.formats.native import NativeMessage, encode
from strainwatch.monitor.ingest.formats.series import MalformedError


def decode(payload):
    return detect.decode(payload, "native").series


def header_of(series):
    return (
        series.run,
        series.index,
        series.first_timestamp and series.first_timestamp.seconds,
        series.rate,
    )


def binary(kind=3, gauges=1, run=0, index=-1, time=0.0, rate=0.0, body=b""):
    return b"SWB1" + struct.pack("<HHQqdd", kind, gauges, run, index, time, rate) + body


def test_the_whole_message():
    (message,) = decode(
        b'{"run": "boot-17", "index": 4000, "time": 1766311204.0, "rate": 1000, "note": true,'
        b' "samples": [12.5, 13, null, NaN, -Infinity, 1e999]}'
    )
    assert header_of(message) == ("boot-17", 4000, 1766311204, 1000)
    np.testing.assert_array_equal(message.values, [12.5, 13] + [np.nan] * 4)


@pytest.mark.parametrize(
    ("time", "seconds"),
    [
        ('"2025-12-21T10:00:04.5Z"', 1766311204.5),
        ('"2025-12-21T11:00:04+01:00"', 1766311204),
        ('"2025-12-21 10:00:04"', 1766311204),
        ("1e300", None),
        ("-5", None),
        ('"noon"', None),
        ("{}", None),
        ("1766311204500", 1766311204.5),
        ("1766311204500000", 1766311204.5),
        ("1766311204000000000", 1766311204),
    ],
)
def test_times(time, seconds):
    found = decode(f'{{"time": {time}, "samples": [1]}}'.encode())[0].first_timestamp
    assert found == (seconds and (seconds, True, seconds % 1 != 0, None, False))


@pytest.mark.parametrize("index", [b"0.0", b'"0"', b"4.0"])
def test_an_index_is_an_int_however_it_is_spelt(index):
    (series,) = decode(b'{"index": %s, "samples": [1]}' % index)
    assert type(series.index) is int


@given(st.lists(st.floats(-1e300, 1e300)))
def test_json_gives_back_every_float_exactly(values):
    samples = np.array(values).repeat(2)[::2]
    assert decode(encode(NativeMessage(samples))).pop().values.tobytes() == samples.tobytes()


@pytest.mark.parametrize(("kind", "code"), [(1, "h"), (2, "i"), (3, "f"), (4, "d")])
def test_binary(kind, code):
    body = struct.pack(f"<4{code}", 1, -2, 3, -4)
    bare, full = decode(binary(kind, body=body)), decode(binary(kind, 2, 17, 40, 1.5, 50, body))
    assert (bare[0].values.tolist(), header_of(bare[0])) == ([1, -2, 3, -4], (None,) * 4)
    assert {one.name: one.values.tolist() for one in full} == {("1",): [1, 3], ("2",): [-2, -4]}
    assert header_of(full[1]) == ("17", 40, 1.5, 50)


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (b"", "not JSON"),
        (b"\xff\xfe\x00", "not JSON"),
        (b'{"samples": NaN, "x":' + b"[" * 100_000, "nested more than 32 deep"),
        (b"[1, 2]", 'expected "samples"'),
        (b'{"samples": 5}', "a list of numbers"),
        (b'{"samples": {"a": 5}}', "a list of numbers"),
        (b'{"samples": [[1], [2]]}', "a list of numbers"),
        (b'{"samples": [1], "index": 1.5}', '"index"'),
        (b'{"samples": [1], "index": NaN}', '"index"'),
        (b'{"samples": [1], "index": true}', '"index"'),
        (b'{"samples": [1], "run": []}', '"run"'),
        (b'{"samples": [1], "rate": 0}', '"rate"'),
        (b"SWB1\0\0", "too few"),
        (binary(kind=768), "little-endian"),
        (binary(gauges=0), "0 gauges"),
        (binary(gauges=2, body=bytes(12)), "whole float32 samples"),
        (binary(index=-2), '"index"'),
    ],
    ids=lambda value: repr(value)[:40],
)
def test_a_malformed_message_names_its_cause(payload, cause):
    with pytest.raises(MalformedError, match=re.escape(cause)):
        decode(payload)
