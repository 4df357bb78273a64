"""This module gives the readings of a usage counter their places among a channel's samples."""

from bisect import bisect_left
from collections.abc import Sequence
from itertools import accumulate

from strainwatch.monitor.ingest.block import USAGE, Block
from strainwatch.monitor.parts.usage_counter import CounterReading


class UsageReadings:
    """Places the readings of one channel's counter.

    One that comes in a message of its own goes after the samples that arrived before it, and so
    waits while those do. A crash loses it then, but the next reading includes its rise.
    """

    def __init__(self) -> None:
        self._waiting: list[CounterReading] = []

    def note_arrivals(self, arrived: Sequence[Block], first: int, held: Sequence[Block]) -> None:
        """Notes the readings among blocks. `first` is the position of those that were `held`."""
        position = first + sum(len(block) for block in held if not block.gauge)
        for block in arrived:
            if not block.gauge:
                position += len(block)
            elif block.gauge == USAGE:
                time, may_be_repeat = _time_of(block), block.redelivered or block.retained
                values = block.values[:, 0].tolist()
                self._waiting += [CounterReading(position, v, time, may_be_repeat) for v in values]

    def take(self, ready: Sequence[Block], first: int, *, is_holding: bool) -> list[CounterReading]:
        """Returns the readings that belong with the `ready` blocks, each at an edge of one."""
        edges, readings = list(accumulate(map(len, ready), initial=first)), []
        for block, start, stop in zip(ready, edges, edges[1:], strict=False):
            pairs = zip((start, stop)[2 - len(block.usage) :], block.usage, strict=True)
            readings += [CounterReading(*pair, _time_of(block)) for pair in pairs]
        waiting, self._waiting = self._waiting, []
        for reading in waiting:
            if self._waiting or (is_holding and reading.position > edges[-1]):
                self._waiting.append(reading)
            else:
                at = min(bisect_left(edges, reading.position), len(ready))
                readings.append(reading._replace(position=edges[at]))
        return sorted(readings, key=lambda reading: reading.position)


def _time_of(block: Block) -> float:
    return block.time or block.received
