"""The native message, in JSON and in binary. docs/messages.md is their specification."""

import struct
from dataclasses import dataclass
from typing import Any

import numpy as np
import orjson

from strainwatch.models.kernel import Floats
from strainwatch.monitor.ingest.block import HIGHEST_RATE, LOWEST_RATE
from strainwatch.monitor.ingest.formats import raw
from strainwatch.monitor.ingest.formats.bounds import check_count
from strainwatch.monitor.ingest.formats.series import (
    MalformedError,
    Name,
    Series,
    Stamp,
    check_series,
    is_number,
    sample,
    samples,
    stamp,
)
from strainwatch.monitor.ingest.limits import LONGEST_RUN, MOST_SAMPLES

MAGIC = b"SWB1"
_HEADER = struct.Struct("<4sHHQqdd")  # magic, sample type, gauges, run, index, time, rate
_SAMPLE_TYPES: dict[int, raw.SampleType] = {1: "int16", 2: "int32", 3: "float32", 4: "float64"}


@dataclass(frozen=True)
class Message:
    """A message to send."""

    samples: Floats | dict[str, Floats]  # one gauge, or several by name
    run: str | None = None
    index: int | None = None
    time: float | None = None
    rate: float | None = None


def encode(message: Message) -> bytes:
    """As JSON, which gives back every float exactly. NaN becomes null."""
    given = {key: value for key, value in vars(message).items() if value is not None}
    return orjson.dumps(given, default=np.ndarray.tolist, option=orjson.OPT_SERIALIZE_NUMPY)


def decode_binary(payload: bytes) -> list[Series]:
    if len(payload) < _HEADER.size:
        raise MalformedError(f"{len(payload)} bytes are too few for the header of {_HEADER.size}")
    _, code, gauges, run, index, time, rate = _HEADER.unpack_from(payload)
    if code not in _SAMPLE_TYPES:
        raise MalformedError(f"the sample type is {code}, not 1 to 4; is it little-endian?")
    if gauges == 0:
        raise MalformedError("it has 0 gauges")
    layout = raw.Binary(type=_SAMPLE_TYPES[code], header=_HEADER.size, gauges=gauges)
    facts = _facts(run or None, None if index == -1 else index, time or None, rate or None)
    return raw.decode(payload, layout, **facts)


def is_native(document: Any) -> bool:
    """Gateways use "samples" too, for a count or for records."""
    given = document.get("samples") if isinstance(document, dict) else None
    lists = list(given.values()) if isinstance(given, dict) else [given]
    return all(isinstance(v, list) and not (v and isinstance(v[0], dict | list)) for v in lists)


def decode_json(document: Any, *, may_hold_booleans: bool) -> list[Series]:
    if not is_native(document):
        raise MalformedError('expected "samples": a list of numbers, or an object of such lists')
    given, get = document["samples"], document.get
    lists: dict[Name, Any] = (
        {(): given} if isinstance(given, list) else {(k,): given[k] for k in given}
    )
    check_count(sum(map(len, lists.values())), MOST_SAMPLES, "samples")
    for before, name in enumerate(lists):
        check_series(name, before)
    facts = _facts(get("run"), _unquoted(get("index")), get("time"), _unquoted(get("rate")))
    return [
        Series(name, samples(values, may_hold_booleans=may_hold_booleans), **facts)
        for name, values in lists.items()
    ]


def _unquoted(value: Any) -> Any:
    return value if not isinstance(value, str) or (number := sample(value)) is None else number


def _facts(run: Any, index: Any, time: Any, rate: Any) -> dict[str, Any]:
    if run is not None:
        if not (is_number(run) or isinstance(run, str)) or len(str(run)) > LONGEST_RUN:
            raise MalformedError(f'"run" should be a number, or up to {LONGEST_RUN} letters')
        run = str(run).encode(errors="backslashreplace").decode()  # JSON can spell half a character
    if index is not None and not (is_number(index) and 0 <= index < 2**62 and index == int(index)):
        raise MalformedError('"index" should be a whole number, 0 or more')
    if rate is not None and not (is_number(rate) and LOWEST_RATE <= rate <= HIGHEST_RATE):
        raise MalformedError('"rate" should be a number of Hz above 0')
    when = stamp(time)
    if when and not when.dated and is_number(time):  # Unix seconds, from a clock that is not set
        when = Stamp(float(time), True, time % 1 != 0)
    return {
        "run": run,
        "index": index and int(index),
        "stamps": [when],
        "rate": rate and float(rate),
    }
