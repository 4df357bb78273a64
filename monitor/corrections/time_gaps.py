"""This module finds the spans of time for which a part's archive has no samples."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from strainwatch.monitor.corrections.context import CorrectionContext
from strainwatch.monitor.ingest.block import MIN_GAP_SECONDS
from strainwatch.monitor.parts.fills import read_chunk
from strainwatch.monitor.parts.gaps import MIN_GAP_PERIODS
from strainwatch.storage.archive import ChunkInfo
from strainwatch.storage.rows import LIVE


class TimeGap(NamedTuple):
    """The time between two samples, with the position at which others would go between them."""

    start: float  # -inf before the first archived sample
    end: float  # inf after the last
    position: int
    period: float  # of the samples after it, or else before it; 0 if they have no rate
    is_evident: bool  # because it is long, or indexes were skipped; else it may be jitter


class _Covered(NamedTuple):
    """Samples that follow each other evenly, and the positions before and after them."""

    start: float
    end: float
    first: int
    stop: int
    period: float
    spacing: float  # the usual seconds between such stretches, where they have no rate


def gaps_around(context: CorrectionContext, start: float, end: float) -> list[TimeGap]:
    """Returns the gaps that meet a span of time, in order of time. Raises StateError."""
    live = [chunk for chunk in context.chunks if chunk.origin == LIVE]
    chosen = [chunk for chunk in live if chunk.start <= end and start <= chunk.end]
    chosen += sorted((one for one in live if one.end < start), key=lambda one: one.end)[-1:]
    chosen += sorted((one for one in live if end < one.start), key=lambda one: one.start)[:1]
    covered = [one for chunk in chosen for one in _covered_by(context, chunk)]
    for fill in context.fills:
        period = (fill.end - fill.start) / max(fill.count - 1, 1)
        covered.append(_Covered(fill.start, fill.end, fill.position, fill.position, period, 0.0))
    if not covered:
        return [TimeGap(-math.inf, math.inf, context.position, 0.0, True)]
    covered.sort()
    last = covered[0]
    gaps = [TimeGap(-math.inf, last.start, last.first, last.period, True)]
    for one in covered[1:]:
        if (seconds := one.start - last.end) > 1.5 * min(one.period, last.period):
            usual = max(last.period, last.spacing)
            is_long = seconds >= max(MIN_GAP_SECONDS, MIN_GAP_PERIODS * usual)
            is_evident = is_long or context.holes.has_open(last.stop)
            gaps.append(TimeGap(last.end, one.start, last.stop, one.period, is_evident))
        last = one if one.end >= last.end else last
    gaps.append(TimeGap(last.end, math.inf, last.stop, last.period, True))
    return [gap for gap in gaps if gap.start < end and start < gap.end]


def _covered_by(context: CorrectionContext, info: ChunkInfo) -> Iterator[_Covered]:
    axis, first = read_chunk(context.database, context.name, info).time_axis, info.position
    steps = np.diff(axis["start"])
    spacing = float(np.sort(steps)[(len(steps) - 1) // 2]) if len(steps) > 1 else 0.0
    for count, start, rate in axis.tolist():
        period = 1 / rate if rate > 0 else 0.0
        end, stop = start + (count - 1) * period, first + count
        yield _Covered(start, end, first, stop, period, 0.0 if period else spacing)
        first = stop
