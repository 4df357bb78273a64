"""This module keeps the latest spans of time in which a channel had no samples, for the charts."""

from collections.abc import Iterable, Sequence

from strainwatch.monitor.ingest.block import BlockTiming

_MAX_GAPS = 50
_MIN_SECONDS, _MIN_PERIODS = 2.0, 10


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
        for count, start, rate, is_dated, _ in blocks:
            if last is not None and start > last:
                is_timed = is_dated and rate > 0
                if is_timed and start - last > max(_MIN_SECONDS, _MIN_PERIODS / rate):
                    found.append([last, start])
                if widest is None or start - last > widest[1] - widest[0]:
                    widest = [last, start]
            last = start + ((count - 1) / rate if rate > 0 else 0.0)
        if is_interrupted and widest and len(found) == found_before:
            found.append(widest)
    return [*gaps, *found][-_MAX_GAPS:] if found else gaps
