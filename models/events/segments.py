"""This module cuts an endless signal into segments, which are the candidates for events.

It cuts at the quietest moments, so that a bump stays in one segment. The cuts do not depend on how
the signal arrives in blocks.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from strainwatch.models.archive.compression import narrowed, widened
from strainwatch.models.jit.kernel import Floats, Integers, contiguous, kernel
from strainwatch.models.state import pack, unpack

_CELLS = 16  # in a full segment; a cut lies between two cells of its later half
_PAUSE_SECONDS, _PAUSE_STEPS = 2.0, 100  # a pause exceeds both these seconds and usual steps
_TIME_TOLERANCE = 0.01  # of a period, by which times that count as even may differ


class Segment(NamedTuple):
    """A stretch of a channel's raw samples, with the time of each."""

    position: int  # of its first sample
    rows: Floats  # raw: the gauges, and then the temperature if there is one
    times: Floats

    def between(self, start: int, stop: int) -> "Segment":
        return Segment(self.position + start, self.rows[start:stop], self.times[start:stop])

    def save(self) -> bytes:
        """Returns the stored form. Most events are soon displaced, so it is only narrowed."""
        times = self.times[[0, -1]] if _is_even(self.times) else self.times
        values, divisor = narrowed(contiguous(self.rows).ravel())
        return pack(divisor or None, {"rows": values.reshape(self.rows.shape), "times": times})

    @classmethod
    def restore(cls, position: int, data: bytes) -> Self:
        divisor, arrays = unpack(data)
        stored, times = arrays["rows"], arrays["times"]
        rows = widened(stored.ravel(), divisor or 0).reshape(stored.shape)
        if len(times) != len(rows):
            times = np.linspace(times[0], times[1], len(rows))
        return cls(position, rows, times)


def segment_edges(signal: Segment, gauges: int, size: int) -> Integers:
    """Returns the indexes at which the signal is cut, from 0 to its length.

    A segment has from half of `size` to all of it, unless a pause ends it. The last may still grow.
    """
    return _edges(signal.rows, signal.times, gauges, size)


@kernel
def _is_even(times: Floats) -> bool:
    period, strays = (times[-1] - times[0]) / max(len(times) - 1, 1), 0
    for i in range(len(times)):
        strays += abs(times[i] - times[0] - i * period) > _TIME_TOLERANCE * period
    return strays == 0


@kernel
def _edges(rows: Floats, times: Floats, gauges: int, size: int) -> Integers:
    edges = [0]
    while True:
        start = edges[-1]
        length = _before_a_pause(times[start : start + size])
        if length == size:
            length = _quietest(rows[start : start + size], gauges)
        edges.append(start + length)
        if edges[-1] == len(times):
            return np.array(edges)


@kernel
def _before_a_pause(times: Floats) -> int:
    """Returns the number of samples before the first jump of the clock."""
    usual = 0.0
    for i in range(1, len(times)):
        step = times[i] - times[i - 1]
        if step > usual:
            if usual > 0.0 and step > max(_PAUSE_SECONDS, _PAUSE_STEPS * usual):
                return i
            usual = step
    return len(times)


@kernel
def _quietest(rows: Floats, gauges: int) -> int:
    """Returns the index, in the later half, between the two cells with the least range."""
    width, best, least, before = len(rows) // _CELLS, 0, math.inf, 0.0
    for cell in range(_CELLS // 2 - 1, _CELLS):
        swing = 0.0
        for gauge in range(gauges):
            low, high = math.inf, -math.inf
            for i in range(cell * width, (cell + 1) * width):
                value = rows[i, gauge]
                low, high = value if value < low else low, value if value > high else high
            swing += high - low if high > low else 0.0
        if cell >= _CELLS // 2 and swing + before <= least:
            best, least = cell * width, swing + before
        before = swing
    return best
