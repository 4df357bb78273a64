"""These tests check that the fast paths from JSON to arrays give the same bits as the slow one."""

import random
import struct
from decimal import Decimal

import numpy as np
import pytest

from strainwatch.monitor.ingest.formats import sample_lists
from strainwatch.monitor.ingest.formats.detect import decode
from strainwatch.monitor.ingest.formats.series import MalformedError, parse_sample, parse_samples

EDGES = ["0", "-0", "-0.0", "0e0", "1E5", "1e-999", "-1e-999", "4.9e-324", "1e308", "1.7e308"]
EDGES += [str(n + step) for n in (2**53, 2**63, 1 - 2**63, 2**64 - 2) for step in (-1, 0, 1)]
ODD = ["null", "NaN", "-Infinity", "nan", "true", "false", '"7"', '"x"', "[]", "[1]", "[1,2]", "{}"]
ODD += ["1e999", "01", "1.", "+1", "", str(2**64), str(-(2**63) - 1), "1" + "0" * 400]
MEMBERS = [
    *('"run": "a"', '"run": 7', '"run": 1.5', '"run": {}', '"run": "\\ud800"', '"run": "µ["'),
    *('"index": 4', '"index": "4"', '"index": -0', '"index": 1.5', f'"index": {2**64}'),
    *('"time": 1766311204.5', '"time": "2025-12-21T10:00:04Z"', '"time": {"a": 1}', '"time": [1]'),
    *('"rate": 100', '"rate": {}', '"ok": true', '"note": null', '"meta": {"samples": 1}'),
    *('"samples": 5', '"samples": [3]', '"samples": {}', '"sample\\u0073": [4]'),
]
NAMES = ["a", "b", "c", "", "µ", "a\\u0000b", "k" * 1025]


def any_number(rng):
    (value,) = struct.unpack("d", rng.randbytes(8))
    value = value if np.isfinite(value) else 0.0
    near = rng.gauss(0, 600)
    halfway = (Decimal(near) + Decimal(np.nextafter(near, 0))) / 2
    forms = [repr(value), f"{value:.25e}", f"{near:.2f}", repr(near), f"{halfway:f}"]
    return rng.choice([*forms, str(rng.getrandbits(rng.randrange(1, 65))), rng.choice(EDGES)])


def any_list(rng):
    values = [any_number(rng) for _ in range(rng.choice([0, 40, 40, 40]))]
    if rng.random() < 0.2:
        values.insert(rng.choice([0, 5, 40]), rng.choice(ODD))
    return f"[{', '.join(values)}]"


def any_message(rng):
    gauges = (f'"{name}": {any_list(rng)}' for name in rng.choices(NAMES, k=2))
    given = any_list(rng) if rng.random() < 0.6 else f"{{{', '.join(gauges)}}}"
    members = [f'"samples": {given}', *rng.choices(MEMBERS, k=rng.randrange(3))]
    rng.shuffle(members)
    return f"{{{', '.join(members)}}}".encode()


def outcome(payload):
    try:
        format_, found = decode(payload)
    except MalformedError as error:
        return str(error)
    return format_, [
        (s.name, s.values.tobytes(), s.timestamps, s.rate, s.run, s.index) for s in found
    ]


@pytest.mark.skipif(not sample_lists.simdjson, reason="pysimdjson has no wheel for this Python")
@pytest.mark.parametrize("count", [500, pytest.param(2000, marks=pytest.mark.slow)])
def test_both_parsers_read_a_message_alike(monkeypatch, count):
    rng, parse, taken = random.Random(1), sample_lists.parse, []
    messages = [any_message(rng) for _ in range(count)]
    monkeypatch.setattr(sample_lists, "parse", lambda *a: taken.append(parse(*a)) or taken[-1])
    quick = list(map(outcome, messages))
    assert 0.2 < sum(map(bool, taken)) / count < 0.8
    assert sum(not isinstance(found, str) for found in quick) > count / 2  # two refusals agree too
    monkeypatch.setattr(sample_lists, "simdjson", None)
    for message, found in zip(messages, quick, strict=True):
        assert outcome(message) == found, message


@pytest.mark.parametrize(
    "odd", [None, True, "7", [1], np.nan, -np.inf, 1e308, 2**64 + 1, 10**308 - 1, 10**400], ids=type
)
def test_a_long_list_is_read_like_its_values(odd):
    values = [1, -0.0, 2.5, None, 2**53 + 1] * 10 + [odd]
    np.testing.assert_array_equal(parse_samples(values)[:5], [1, 0, 2.5, np.nan, 2**53])
    assert (
        parse_samples(values).tobytes()
        == np.array(list(map(parse_sample, values)), float).tobytes()
    )
