"""Arrays of binary numbers, laid out as the channel says."""

import functools
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from strainwatch.models.kernel import Floats
from strainwatch.models.schema import Table
from strainwatch.monitor.ingest.formats.bounds import check_count
from strainwatch.monitor.ingest.formats.series import Facts, MalformedError, Series
from strainwatch.monitor.ingest.limits import MOST_EMPTY_GAUGES, MOST_SAMPLES

SampleType = Literal[
    "int8", "int16", "int24", "int32", "int64", "uint8", "uint16", "uint32", "float32", "float64"
]


class Binary(Table):
    type: SampleType
    byte_order: Literal["little", "big"] = "little"
    header: Annotated[int, Field(ge=0)] = 0  # bytes to skip
    gauges: Annotated[int, Field(ge=1, le=65_535)] = 1
    interleaved: bool = True  # or else all of one gauge, then all of the next


def decode(payload: bytes, layout: Binary, facts: Facts = ((), None, None, None)) -> list[Series]:
    """Gauges are named by their number from 1. The only one is also nameless."""
    values, gauges = _numbers(payload, layout), layout.gauges
    if gauges == 1:
        return [Series(("1",), values, *facts), Series((), values, *facts)]
    count = len(values) // gauges
    rows = values.reshape(count, gauges).T if layout.interleaved else values.reshape(gauges, count)
    return [Series((str(number),), row, *facts) for number, row in enumerate(rows, 1)]


@np.errstate(invalid="ignore")  # a signalling NaN
def _numbers(payload: bytes, layout: Binary) -> Floats:
    """Of all gauges, in the order in which they come."""
    dtype, size = _dtype(layout.type, layout.byte_order), len(payload) - layout.header
    if size < 0 or size % (layout.gauges * dtype.itemsize):
        raise MalformedError(
            f"{len(payload)} bytes are not a header of {layout.header} and whole {layout.type} "
            f"samples of {layout.gauges} gauges"
        )
    check_count(size // dtype.itemsize, MOST_SAMPLES, "samples")
    if not size:
        check_count(layout.gauges, MOST_EMPTY_GAUGES, "gauges without a sample")
    numbers = np.frombuffer(payload, dtype, -1, layout.header)
    if numbers.ndim == 1:
        return numbers.astype(np.float64)
    low, middle, high = numbers.T[:: 1 if layout.byte_order == "little" else -1]
    values: Floats = high.astype(np.int8) * 65_536.0 + middle * 256.0 + low
    return values


@functools.cache
def _dtype(type_: SampleType, order: Literal["little", "big"]) -> np.dtype[Any]:
    """numpy has no int24, which is read as rows of three bytes."""
    return np.dtype((np.uint8, 3)) if type_ == "int24" else np.dtype(type_).newbyteorder(order)
