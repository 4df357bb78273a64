"""This module works out which of an uploaded file's samples fall into the stream's gaps."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from strainwatch.models.archive.chunk import TIME_AXIS, Chunk
from strainwatch.monitor.corrections.context import CorrectionContext
from strainwatch.monitor.corrections.new_samples import FillSource, RawSamples
from strainwatch.monitor.corrections.recomputation import CorruptArchiveError
from strainwatch.monitor.corrections.time_gaps import gaps_around
from strainwatch.monitor.parts.analysis import PartAnalysis
from strainwatch.storage import archive
from strainwatch.storage.rows import Hole

_MAX_CLOCK_LEAD = 5.0  # seconds; a logger cannot have samples from further in the future


@dataclass
class GapFills:
    """The fills that one file makes."""

    fills: list[Hole] = field(default_factory=list)
    sources: dict[int, FillSource] = field(default_factory=dict)
    were_missing: int = 0  # samples of the stream
    last: Hole | None = None  # the fill that comes after the stream's latest sample


def fill_gaps(
    context: CorrectionContext, first: int, count: int, start: float, rate: float
) -> GapFills:
    """Puts the import's uploaded samples from the position `first` on into the context's holes.

    `start` is the time of the first of them. Raises StateError.
    """
    found, number = GapFills(), context.correction.number
    for gap in gaps_around(context, start, start + (count - 1) / rate):
        if not (
            gap.is_evident
            and gap.start > -math.inf
            and context.reaches_gap(gap.start, gap.position)
        ):
            continue
        slack = min(1 / rate, gap.period or math.inf) / 2
        low = max(math.floor((gap.start + slack - start) * rate) + 1, 0)
        end = gap.end if gap.end < math.inf else time.time() + _MAX_CLOCK_LEAD
        high = math.ceil(min((end - slack - start) * rate, count))
        if low >= high:
            continue
        fill = context.holes.new_fill(
            high - low, start + low / rate, start + (high - 1) / rate, number
        )
        is_last = gap.position == context.position
        found.were_missing += context.holes.put_by_time(
            fill, gap.position, gap[:2], gap.period, is_last=is_last
        )
        found.fills.append(fill)
        found.last = fill if is_last else found.last
        found.sources[fill.archived_at or 0] = partial(_read, context, number, first + low, rate)
    return found


def _read(
    context: CorrectionContext, origin: int, first: int, rate: float, fill: Hole, _: PartAnalysis
) -> Iterator[RawSamples]:
    position, stop = first, first + fill.count
    while position < stop:
        if not (rows := archive.read_chunks(context.database, context.name, origin, position, 1)):
            raise CorruptArchiveError(fill.position)
        samples = Chunk.restore(rows[0].data).rows[
            position - rows[0].position : stop - rows[0].position
        ]
        start = fill.start + (position - first) / rate
        yield RawSamples(samples, np.array([(len(samples), start, rate)], TIME_AXIS))
        position += len(samples)
