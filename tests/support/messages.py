"""This module has one load history in every message format.

Each entry of `FORMATS` is a channel's keys, and payloads that together hold the 11 samples of
`HISTORY_A`.
"""

import json
import struct

import numpy as np
from influxdb_client import Point

from support.signals import HISTORY_A as A

T0 = 1_766_311_204
TIMED = [(T0 + i / 8, value) for i, value in enumerate(A)]


def each(make):
    """Returns a JSON message for each sample, which `make` builds from its time and value."""
    return [json.dumps(make(time, value)) for time, value in TIMED]


def _point(gauge, time, value):
    point = Point("rig 1,a").tag("gauge", gauge).tag("host", "a=b c").time(round(time * 1e9))
    return point.field("note", 'say "1,b=2 3"').field("strain x", value).field("ok", True)


def _csijson(records, numbered):
    fields = [{"name": "Batt", "type": "xsd:float"}, {"name": "Strain(1)", "units": "ue"}]
    data = [
        {"time": f"2026-01-05T10:00:{i:02}", "vals": ["NAN", A[i]]}
        | ({"no": i} if numbered else {})
        for i in records
    ]
    return json.dumps({"head": {"signature": 1, "fields": fields}, "data": data})


def _telegraf(time, value, gauge="a"):
    return {
        "name": "rig",
        "tags": {"gauge": gauge},
        "fields": {"ue": value},
        "timestamp": int(time),
    }


_INT24 = b"".join(value.to_bytes(3, "big", signed=True) for value in A)

FORMATS = {
    "number": ({}, [f"{value}\r\n\0" for value in A]),
    "array": ({}, [json.dumps(A[:4]), json.dumps([str(value) for value in A[4:]])]),
    "pairs": ({}, [json.dumps([[round(time * 1000), value] for time, value in TIMED])]),
    "lines": ({}, ["\n".join(map(str, A))]),
    "one-line": ({}, [", ".join(map(str, A))]),
    "timed-lines": ({}, [f"{time},{value}" for time, value in TIMED]),
    "columns": ({"field": 2}, [f"20,5;{value},0;" for value in A]),
    "headed": ({"field": "sg"}, ["time\tt2\tsg\n" + "".join(f"{t}\t20\t{v}\n" for t, v in TIMED)]),
    "flat": (
        {},
        each(lambda t, v: {"millis": round((t - T0) * 1e3), "strain": str(v), "rssi": -60}),
    ),
    "nested": (
        {"field": "ch.1.v"},
        each(lambda t, v: {"ts": t * 1e3, "samples": 1, "ch": {"1": {"v": v}, "2": {"v": 9}}}),
    ),
    "records": (
        {"field": "sg1.value"},
        each(lambda t, v: {"data": [{"name": "sg2", "value": 9}, {"name": "sg1", "value": v}]}),
    ),
    "pair": ({}, each(lambda t, v: [round(t * 1000), v])),
    "kepware": (
        {"field": "Ch.Dev.SG1"},
        each(
            lambda t, v: {
                "values": [
                    {"id": f"Ch.Dev.{n}", "v": x, "q": True, "t": t * 1e3}
                    for n, x in [("SG1", v), ("T", 9)]
                ]
            }
        ),
    ),
    "position": ({"field": "sg.1.v"}, each(lambda t, v: {"ts": t, "sg": [{"v": 9}, {"v": [v]}]})),
    "element": ({"field": "ch.0"}, each(lambda t, v: {"ch": [v, 9]})),
    "row": ({"field": 1}, each(lambda t, v: [v, 9, 8])),
    "batch": ({"field": "ue"}, [json.dumps([{"time": t, "ue": v} for t, v in TIMED])]),
    "json-lines": ({"field": "ue"}, ["\n".join(each(lambda t, v: {"time": t, "ue": v}))]),
    "telegraf": ({"field": "ue"}, each(_telegraf)),
    "telegraf-batch": (
        {"field": "a.ue"},
        [
            json.dumps(
                {"metrics": [_telegraf(t, x, g) for t, v in TIMED for g, x in [("a", v), ("b", 9)]]}
            )
        ],
    ),
    "influx": (
        {"field": "a.strain x"},
        [
            "\n".join(
                _point(g, t, x).to_line_protocol()
                for t, v in TIMED
                for g, x in [("a", v), ("b", 0.5)]
            )
        ],
    ),
    "senml": (
        {"field": "urn:dev:1:sg"},
        [
            json.dumps(
                [{"bn": "urn:dev:1:", "bt": T0, "bv": 100, "n": "door", "vb": True}]
                + [{"n": "sg", "t": t - T0, "v": v - 100} for t, v in TIMED]
                + [{"bn": "urn:dev:2:", "n": "sg", "v": 9}]
            )
        ],
    ),
    "csijson": ({"field": "Strain(1)"}, [_csijson(range(6), True), _csijson(range(4, 11), True)]),
    "csijson-window": (
        {"field": "Strain(1)"},
        [_csijson(range(i, i + 5), False) for i in (0, 2, 6)],
    ),
    "geojson": (
        {"field": "S"},
        [
            json.dumps(
                {
                    "properties": {
                        "observationNames": ["S"],
                        "observations": {f"2026-01-05T10:00:{i:02}Z": [v] for i, v in enumerate(A)},
                    }
                }
            )
        ],
    ),
    "float32": ({"binary": {"type": "float32"}}, [struct.pack("<11f", *A)]),
    "int24": ({"binary": {"type": "int24", "byte_order": "big", "header": 2}}, [b"hi" + _INT24]),
    "interleaved": (
        {"binary": {"type": "int16", "byte_order": "big", "gauges": 2}, "field": 2},
        [np.column_stack([[9] * 11, A]).astype(">i2").tobytes()],
    ),
    "planar": (
        {"binary": {"type": "int32", "gauges": 2, "interleaved": False}, "field": 2},
        [struct.pack("<22i", *[9] * 11, *A)],
    ),
}
