"""This module keeps the latest spans of time in which a channel had no samples, for the charts."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from strainwatch.monitor.ingest.block import MIN_GAP_SECONDS, BlockTiming
from strainwatch.storage.rows import Hole

_MAX_GAPS = 50
MIN_GAP_PERIODS = 10
_MIN_GAP_SECONDS_WITHOUT_RATE, _A_GREAT_MANY = 30.0, 1e12


class Gap(NamedTuple):
    """A time without samples between two blocks."""

    position: int  # of the sample after it
    samples: float  # about how many it lacks
    seconds: float


def with_gaps(
    gaps: list[list[float]],
    last: float | None,
    groups: Iterable[tuple[Sequence[BlockTiming], bool]],
) -> list[list[float]]:
    """Returns `gaps` together with any in these blocks. `last` is the time of the sample before.

    Each group has the blocks that came together, and whether the stream is known to have been
    interrupted there. Only a block with both a time and a rate shows a gap by itself. If none
    shows where a group was interrupted, its widest step in time is taken as the gap.
    """
    found: list[list[float]] = []
    for blocks, is_interrupted in groups:
        found_before, widest = len(found), None
        for count, start, rate, is_dated, _, _ in blocks:
            if last is not None and start > last:
                is_timed = is_dated and rate > 0
                if is_timed and start - last > max(MIN_GAP_SECONDS, MIN_GAP_PERIODS / rate):
                    found.append([last, start])
                if widest is None or start - last > widest[1] - widest[0]:
                    widest = [last, start]
            last = start + ((count - 1) / rate if rate > 0 else 0.0)
        if is_interrupted and widest and len(found) == found_before:
            found.append(widest)
    return [*gaps, *found][-_MAX_GAPS:] if found else gaps


def without_fills(gaps: list[list[float]], fills: Iterable[Hole]) -> list[list[float]]:
    """Returns what the fills leave of the gaps."""
    for fill in fills:
        least = MIN_GAP_PERIODS * (fill.end - fill.start) / max(fill.count - 1, 1)
        left = []
        for start, end in gaps:
            if start <= fill.end and fill.start <= end:
                rest = [start, fill.start], [fill.end, end]
                left += [gap for gap in rest if gap[1] - gap[0] > (least or MIN_GAP_SECONDS)]
            else:
                left.append([start, end])
        gaps = left
    return gaps[-_MAX_GAPS:]


def gap_edges(blocks: Sequence[BlockTiming], before: float | None = None) -> list[int]:
    """Returns the indexes of the samples before which others may yet be put.

    The first is among them only with `before`, which is the time of the sample before it.
    """
    edges, at, last = [], 0, before
    for count, start, rate, _, _, follows_hole in blocks:
        if last is not None and (follows_hole or start - last >= MIN_GAP_SECONDS):
            edges.append(at)
        at, last = at + count, start + ((count - 1) / rate if rate > 0 else 0.0)
    return edges


def gaps_among(blocks: Sequence[BlockTiming], position: int, before: float | None) -> list[Gap]:
    """Returns the gaps before any of the blocks, whose first sample has this `position`.

    `before` is the time of the sample before that. Without a rate, a short step in time may be the
    sampling itself, and a long one is taken to lack a great many.
    """
    found, at, last = [], position, before
    for count, start, rate, _, missing, follows_hole in blocks:
        seconds = 0.0 if last is None else start - last
        if rate > 0 and (follows_hole or seconds >= max(MIN_GAP_SECONDS, MIN_GAP_PERIODS / rate)):
            found.append(Gap(at, max(seconds * rate - 1, missing, 1.0), seconds))
        elif rate <= 0 and (follows_hole or seconds >= _MIN_GAP_SECONDS_WITHOUT_RATE):
            found.append(Gap(at, missing or _A_GREAT_MANY, seconds))
        at, last = at + count, start + ((count - 1) / rate if rate > 0 else 0.0)
    return found
