"""This module turns blocks of any size into batches of a size that runs fast.

A call of the kernels costs as much as some thousand samples, so small blocks wait and are joined. A
very large block would fall out of the processor's cache, so it is split. Neither changes the
result.
"""

import threading
import weakref
from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np

from strainwatch.models.jit.kernel import Floats

MAX_BATCH_SAMPLES = 2**15
_MIN_UNJOINED_SAMPLES = MAX_BATCH_SAMPLES // 8  # a block this large is a batch of its own
_NO_TIMES = np.full(MAX_BATCH_SAMPLES, np.nan)

T = TypeVar("T")


class DeferredResult(Generic[T]):
    """The results of one block, which are computed no later than when they are first read.

    While the caller holds this object, its block is not joined with others, so that the results are
    that block's alone.
    """

    __slots__ = ("__weakref__", "_batcher", "_results")
    _batcher: "Batcher[T] | None"
    _results: list[T]

    @classmethod
    def completed(cls, results: list[T]) -> "DeferredResult[T]":
        """Wraps results that are already computed."""
        deferred = cls()
        deferred._results, deferred._batcher = results, None
        return deferred

    @property
    def results(self) -> list[T]:
        """One result for each batch of the block."""
        if batcher := self._batcher:
            batcher.flush(self)
        return self._results

    def __reduce__(self) -> tuple[object, ...]:
        return self.completed, (self.results,)


class Batcher(Generic[T]):
    """Joins small blocks and splits large ones, and passes each batch to a function."""

    def __init__(self, process: Callable[[Floats, Floats], T]) -> None:
        """`process` takes samples and their times, and must keep no reference to the samples."""
        self._process = process
        self._samples = self._times = _NO_TIMES[:0]  # held only while blocks wait
        self._timed = False
        # The bounds of the latest block. Nobody holds the results of the blocks before it.
        self._start = self._stop = 0
        self._latest: Callable[[], DeferredResult[T] | None] = _dead_reference
        self._lock = threading.Lock()  # a result may be read in another thread

    def add(self, block: Floats, times: Floats | None) -> DeferredResult[T]:
        """Queues or processes a block. The caller may change both arrays afterwards."""
        size, timed = len(block), times is not None
        if size >= _MIN_UNJOINED_SAMPLES:
            self.flush()
            return DeferredResult.completed(self._process_in_batches(block, times))
        if self._latest() or self._stop + size > MAX_BATCH_SAMPLES or timed is not self._timed:
            self.flush()
            self._timed = timed
        self._start = start = self._stop
        self._stop = stop = start + size
        if start:
            if len(self._samples) < stop:
                self._make_room()
            self._samples[start:stop] = block
            if timed:
                self._times[start:stop] = times
        else:
            self._samples, self._times = block.copy(), _NO_TIMES if times is None else times.copy()
        deferred: DeferredResult[T] = DeferredResult()
        deferred._batcher, self._latest = self, weakref.ref(deferred)
        return deferred

    def flush(self, only_for: DeferredResult[T] | None = None) -> None:
        """Processes the waiting samples. With `only_for`, does so only if that block waits."""
        with self._lock:
            deferred, stop = self._latest(), self._stop
            if only_for and only_for is not deferred:
                return  # another thread was first
            start = self._start if deferred else stop
            try:
                if start:
                    self._process_slice(0, start)
                if deferred:
                    deferred._results, deferred._batcher = [self._process_slice(start, stop)], None
            finally:  # only now, because `add` waits for the lock only while `_latest` is set
                self._samples = self._times = _NO_TIMES[:0]
                self._stop, self._latest = 0, _dead_reference

    def _make_room(self) -> None:
        self._samples = _in_full_size_buffer(self._samples)
        if self._timed:
            self._times = _in_full_size_buffer(self._times)

    def _process_slice(self, start: int, stop: int) -> T:
        return self._process(self._samples[start:stop], self._times[start:stop])

    def _process_in_batches(self, block: Floats, times: Floats | None) -> list[T]:
        results = []
        for start in range(0, len(block), MAX_BATCH_SAMPLES):
            batch = block[start : start + MAX_BATCH_SAMPLES]
            batch_times = (
                _NO_TIMES[: len(batch)]
                if times is None
                else times[start : start + MAX_BATCH_SAMPLES].copy()
            )
            results.append(self._process(batch, batch_times))
        return results


def _in_full_size_buffer(block: Floats) -> Floats:
    batch = np.empty((MAX_BATCH_SAMPLES, *block.shape[1:]))
    batch[: len(block)] = block
    return batch


def _dead_reference() -> None:
    return None
