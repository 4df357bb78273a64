"""A part's damage over time: its totals and its rainflow matrix for each interval."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np

from strainwatch.models import Increment, Result
from strainwatch.models.counting.matrix import Matrix
from strainwatch.models.kernel import Floats
from strainwatch.monitor.ingest.block import Block
from strainwatch.storage.records import Interval


class History:
    """Intervals follow the signal's time, so a drained backlog or a fast replay plots rightly."""

    def __init__(self, seconds: float, latest: Interval | None) -> None:
        self._seconds = seconds
        self._matrix = Matrix.restore(latest.matrix) if latest else Matrix()
        self.latest = latest

    def group(self, blocks: list[Block]) -> Iterator[list[Block]]:
        """Runs of blocks that start in one interval."""
        for _, group in groupby(blocks, lambda block: self._slot(_start_of(block))):
            yield list(group)

    def record(self, blocks: list[Block], added: Increment, result: Result) -> Interval:
        """The interval that one group of blocks falls in, as it stands after them."""
        latest = self.latest
        number, start = latest.number + 1 if latest else 0, _start_of(blocks[0])
        if latest and self._slot(latest.start) == self._slot(start):
            number, start = latest.number, latest.start
        else:
            self._matrix = Matrix()
        self._matrix.add(added.cycles)
        duration = latest.totals["duration"] if latest else 0.0
        totals = {
            "samples": result.samples,
            "duration": duration + sum(len(block) / block.rate for block in blocks if block.rate),
            "cycles": result.cycles,
            "life_used": result.life_used,
            "models": {
                id_: {"damage": reading.damage, "life_used": reading.life_used}
                for id_, reading in result.models.items()
            },
        }
        end = _start_of(blocks[-1]) + _span_of(blocks[-1])
        self.latest = Interval(number, start, end, totals, self._matrix.save())
        return self.latest

    def _slot(self, time: float) -> float:
        return time // self._seconds


def times_of(blocks: list[Block]) -> Floats:
    """The time of each sample. Without a rate, a block's samples share one."""
    lengths = [len(block) for block in blocks]
    steps = np.arange(sum(lengths)) - np.repeat(np.cumsum(lengths) - lengths, lengths)
    periods = np.repeat([1 / block.rate if block.rate else 0.0 for block in blocks], lengths)
    times: Floats = np.repeat([_start_of(block) for block in blocks], lengths) + steps * periods
    return times


def _span_of(block: Block) -> float:
    return (len(block) - 1) / block.rate if block.rate else 0.0


def _start_of(block: Block) -> float:
    return block.received - _span_of(block) if block.time is None else block.time
