"""Arrays of binary numbers, laid out as the channel says."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from strainwatch.models.kernel import Floats
from strainwatch.models.schema import Table
from strainwatch.monitor.ingest.formats.bounds import check_count
from strainwatch.monitor.ingest.formats.series import MalformedError, Series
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


def decode(payload: bytes, layout: Binary, **facts: Any) -> list[Series]:
    """Gauges are named by their number from 1. The only one is also nameless."""
    gauges = split(payload, layout)
    named = [Series((str(i + 1),), values, **facts) for i, values in enumerate(gauges)]
    return named if layout.gauges > 1 else [*named, Series((), gauges[0], **facts)]


def split(payload: bytes, layout: Binary) -> Floats:
    """Gauges × samples."""
    width = 3 if layout.type == "int24" else np.dtype(layout.type).itemsize
    size = len(payload) - layout.header
    if size < 0 or size % (layout.gauges * width):
        raise MalformedError(
            f"{len(payload)} bytes are not a header of {layout.header} and whole {layout.type} "
            f"samples of {layout.gauges} gauges"
        )
    check_count(size // width, MOST_SAMPLES, "samples")
    if not size:
        check_count(layout.gauges, MOST_EMPTY_GAUGES, "gauges without a sample")
    order = layout.byte_order
    values: Floats
    if layout.type == "int24":
        triples = np.frombuffer(payload, np.uint8, offset=layout.header).reshape(-1, 3)
        low, middle, high = triples.T[:: 1 if order == "little" else -1]
        values = high.astype(np.int8) * 65_536.0 + middle * 256.0 + low
    else:
        numbers = np.frombuffer(
            payload, np.dtype(layout.type).newbyteorder(order), offset=layout.header
        )
        with np.errstate(invalid="ignore"):  # a signalling NaN
            values = numbers.astype(np.float64)
    count = len(values) // layout.gauges
    return (
        values.reshape(count, layout.gauges).T
        if layout.interleaved
        else values.reshape(layout.gauges, count)
    )
