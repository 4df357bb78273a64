"""The latest spans of time for which a channel has no samples, to mark them in charts."""

from strainwatch.monitor.ingest.block import Block

Timed = tuple[Block, tuple[int, float, float]]  # with its ticks

_KEPT = 50
_SHORTEST_SECONDS, _SHORTEST_PERIODS = 2.0, 10


def with_gaps(
    gaps: list[list[float]], last: float | None, blocks: list[Timed], *, broken: bool
) -> list[list[float]]:
    """`last` is the time of the sample before. `broken` tells that samples are known to be lost.

    Only a block with both a time and a rate shows a gap by itself.
    """
    found, widest = [], None
    for block, (count, start, rate) in blocks:
        if last is not None and start > last:
            is_timed = block.time is not None and rate > 0
            if is_timed and start - last > max(_SHORTEST_SECONDS, _SHORTEST_PERIODS / rate):
                found.append([last, start])
            if widest is None or start - last > widest[1] - widest[0]:
                widest = [last, start]
        last = start + ((count - 1) / rate if rate > 0 else 0.0)
    if broken and widest and not found:
        found = [widest]
    return [*gaps, *found][-_KEPT:] if found else gaps
