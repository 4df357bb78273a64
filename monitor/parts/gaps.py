"""This module keeps the latest spans of time in which a channel had no samples, for the charts."""

from collections.abc import Sequence

from strainwatch.monitor.ingest.block import BlockTiming

_MAX_GAPS = 50
_MIN_SECONDS, _MIN_PERIODS = 2.0, 10


def with_gaps(
    gaps: list[list[float]],
    last: float | None,
    blocks: Sequence[BlockTiming],
    *,
    interrupted: bool,
) -> list[list[float]]:
    """Returns `gaps` together with any in these blocks. `last` is the time of the sample before.

    Only a block with both a time and a rate shows a gap by itself. If the stream is known to have
    been `interrupted` and no block shows where, the widest step in time is taken as the gap.
    """
    found, widest = [], None
    for count, start, rate, is_dated, _ in blocks:
        if last is not None and start > last:
            is_timed = is_dated and rate > 0
            if is_timed and start - last > max(_MIN_SECONDS, _MIN_PERIODS / rate):
                found.append([last, start])
            if widest is None or start - last > widest[1] - widest[0]:
                widest = [last, start]
        last = start + ((count - 1) / rate if rate > 0 else 0.0)
    if interrupted and widest and not found:
        found = [widest]
    return [*gaps, *found][-_MAX_GAPS:] if found else gaps
