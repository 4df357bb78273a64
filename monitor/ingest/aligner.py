"""This module joins the samples of gauges that come on separate topics."""

from bisect import bisect_right
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from strainwatch.monitor.common.clock import Clock
from strainwatch.monitor.ingest.block import Block
from strainwatch.monitor.ingest.sequencer import MAX_HELD_BLOCKS, MAX_HELD_SAMPLES


class _Span(NamedTuple):
    """A waiting block of one gauge, with the range of indexes that it covers in its run."""

    run: str
    start: int
    stop: int
    held_since: float
    block: Block

    def clipped(self, start: int, stop: int) -> "_Span":
        if (start, stop) == (self.start, self.stop):
            return self
        block = self.block.between(start - self.start, stop - self.start)
        return self._replace(start=start, stop=stop, block=block)


class Aligner:
    """Joins the blocks of single gauges into blocks of all gauges, where run and index are equal.

    If some gauge does not send an index in time, that sample goes on as NaN, and so counts as
    rejected. Blocks come out in any order, for the sequencer to sort. The aligner has no saved
    state: the caller stores the `held` blocks, and offers them again after a restart.
    """

    def __init__(
        self, gauges: int, wait: float, has_passed: Callable[[Block], bool], stalled: list[int]
    ) -> None:
        """`wait` is in seconds, and `has_passed` is the sequencer's method of that name."""
        # One queue for each gauge. Its spans are sorted by run and index, and never overlap.
        self._queues: list[list[_Span]] = [[] for _ in range(gauges)]
        self._wait, self._has_passed = wait, has_passed
        self._joined_at = -np.inf
        self._held_values = 0  # the samples of all gauges together
        self.stalled = stalled  # the gauges, from 0, that the others have waited for in vain

    @property
    def is_holding(self) -> bool:
        return self._held_values > 0

    @property
    def held(self) -> list[Block]:
        return [span.block for queue in self._queues for span in queue]

    @property
    def held_samples(self) -> int:
        """The number of samples that wait, in the gauge that has most."""
        return max(sum(span.stop - span.start for span in queue) for queue in self._queues)

    @property
    def buffer_fill(self) -> float:
        """What waits, as a share of the most that may. At 1, the oldest spans are given up."""
        spans = sum(map(len, self._queues))
        return max(self._held_values / MAX_HELD_SAMPLES, spans / MAX_HELD_BLOCKS)

    def offer(self, blocks: list[Block], clock: Clock) -> list[Block]:
        """Takes new blocks. Returns those that are now complete, and those that are given up."""
        ready = []
        for block in blocks:
            if block.gauge is None and block.values.shape[1] == len(self._queues):
                ready.append(block)
            elif (
                block.gauge is None
                or block.gauge >= len(self._queues)  # spooled under another configuration
                or block.run is None
                or block.index is None
                or not len(block)
                or self._has_passed(block)
            ):
                ready.append(self._as_rejected(block))
            else:
                span = _Span(block.run, block.index, block.index + len(block), clock.now, block)
                self._insert(self._queues[block.gauge], span)
                ready += self._join(span, clock.now)
        return ready + self._expire(clock) if self._held_values else ready

    def _insert(self, queue: list[_Span], span: _Span) -> None:
        at = _first_reaching(queue, span.run, span.start)
        overlaps = at < len(queue) and (queue[at].run, queue[at].start) < (span.run, span.stop)
        if overlaps and span.block.retained:
            return  # the sequencer may drop a retained copy, so it must not replace a live one
        self._remove(queue, span.run, span.start, span.stop)
        queue.insert(_first_reaching(queue, span.run, span.start), span)
        self._held_values += len(span.block)

    def _remove(self, queue: list[_Span], run: str, start: int, stop: int) -> bool:
        """Removes a range of indexes from a gauge's queue. Returns whether it had any of them."""
        first = last = _first_reaching(queue, run, start)
        remainders = []
        while last < len(queue) and queue[last].run == run and queue[last].start < stop:
            span = queue[last]
            if span.start < start:
                remainders.append(span.clipped(span.start, start))
            if span.stop > stop:
                remainders.append(span.clipped(stop, span.stop))
            self._held_values -= min(span.stop, stop) - max(span.start, start)
            last += 1
        queue[first:last] = remainders
        return last > first

    def _join(self, new: _Span, now: float) -> list[Block]:
        """Returns the blocks that a new span completes, and takes their samples off the queues."""
        joined, index = [], new.start
        while index < new.stop:
            heads = [(queue, _first_reaching(queue, new.run, index)) for queue in self._queues]
            if any(at == len(queue) or queue[at].run != new.run for queue, at in heads):
                break
            spans = [queue[at] for queue, at in heads]
            start, stop = max(span.start for span in spans), min(span.stop for span in spans)
            index = max(start, stop)
            if start < stop:
                columns = [span.clipped(start, stop).block for span in spans]
                values = np.hstack([column.values for column in columns])
                retained = all(column.retained for column in columns)
                joined.append(replace(columns[0], values=values, gauge=None, retained=retained))
                for queue in self._queues:
                    self._remove(queue, new.run, start, stop)
                self._joined_at, self.stalled = now, []
        return joined

    def _expire(self, clock: Clock) -> list[Block]:
        """Gives up the spans that have waited too long, or for which there is no room."""
        if clock.out_of_room:
            due = np.inf
        else:
            due = -np.inf if clock.keep_waiting else clock.now - self._wait
        spans = [(span, queue) for queue in self._queues for span in queue]
        if self.buffer_fill < 1:
            spans = [(span, queue) for span, queue in spans if span.held_since <= due]
        rejected = []
        for span, own_queue in sorted(spans, key=lambda pair: pair[0].held_since):
            if span.held_since > due and self.buffer_fill < 0.5:
                break
            extent = span.run, span.start, span.stop
            if not self._remove(own_queue, *extent):
                continue  # it went with another gauge's span of the same indexes
            lacking = [
                gauge
                for gauge, queue in enumerate(self._queues)
                if queue is not own_queue and not self._remove(queue, *extent)
            ]
            # One lost message is no stall: later samples have been joined since.
            if span.held_since > self._joined_at and not span.block.retained:
                self.stalled = self.stalled or lacking
            rejected.append(self._as_rejected(span.block))
        return rejected

    def _as_rejected(self, block: Block) -> Block:
        return replace(block, values=np.full((len(block), len(self._queues)), np.nan), gauge=None)


def _first_reaching(queue: list[_Span], run: str, index: int) -> int:
    """Returns where in the queue the first span is that ends after this index of the run."""
    return bisect_right(queue, (run, index), key=lambda span: (span.run, span.stop))
