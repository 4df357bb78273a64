"""Takes a recording's blocks through their analyses, on every core, while more are read."""

import os
import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from strainwatch.models import Analysis, Increment
from strainwatch.models.kernel import Floats
from strainwatch.monitor.files.columns import Column
from strainwatch.monitor.files.recording import Recording
from strainwatch.monitor.files.timing import Timing

_PIECE = 2**16  # rows at a time, which stay in the processor's cache, and keep Ctrl-C prompt
_FEWEST_FOR_A_THREAD = 2**12  # rows; with fewer, threads would mostly wait for the interpreter
_MOST_WAITING = 2**22  # values that have been read, and not yet analysed

Sink = Callable[[Increment], None]


class Channel(NamedTuple):
    name: str
    columns: list[Column]
    analysis: Analysis
    timing: Timing


class _Job(NamedTuple):
    channel: int
    size: int
    added: Future[list[Increment]]


def play(
    recording: Recording,
    channels: Sequence[Channel],
    show: Callable[[float], None],
    then: Sink | None = None,
) -> None:
    """`then` gets what each piece added, on this thread and in the order of reading."""
    _keep_freed_memory()
    crew = _Crew(channels, then)
    try:
        for i, samples in recording.streams([channel.columns for channel in channels]):
            crew.give(i, samples)
            show(recording.progress)
    except Exception:
        crew.finish()  # a fault in an earlier block comes first
        raise
    else:
        crew.finish()
    finally:
        crew.dismiss()


class _Crew:
    """Each channel has at most one block in hand, so its blocks keep their order."""

    def __init__(self, channels: Sequence[Channel], then: Sink | None) -> None:
        self._channels, self._then = channels, then
        self._pool = ThreadPoolExecutor(_cores(), "analysis")
        self._stopped = threading.Event()
        self._jobs: deque[_Job] = deque()
        self._busy: set[int] = set()
        self._waiting = 0
        self._given = [0] * len(channels)

    def give(self, i: int, samples: Floats) -> None:
        first = self._given[i]
        self._given[i] += len(samples)
        while i in self._busy or self._waiting > _MOST_WAITING:
            self._collect()
        # The very first block may compile, and only on this thread can Ctrl-C interrupt that.
        if len(samples) < _FEWEST_FOR_A_THREAD or (i, first) == (0, 0):
            self.finish()
            self._pass_on(self._analyse(self._channels[i], samples, first))
            return
        added = self._pool.submit(self._analyse, self._channels[i], samples, first)
        self._jobs.append(_Job(i, samples.size, added))
        self._busy.add(i)
        self._waiting += samples.size

    def finish(self) -> None:
        while self._jobs:
            self._collect()

    def dismiss(self) -> None:
        self._stopped.set()
        self._pool.shutdown(cancel_futures=True)

    def _collect(self) -> None:
        job = self._jobs.popleft()
        self._busy.remove(job.channel)
        self._waiting -= job.size
        try:
            self._pass_on(job.added.result())
        except Exception:
            self._jobs.clear()  # no later block's fault may take the place of this one
            raise

    def _pass_on(self, increments: list[Increment]) -> None:
        if self._then:
            for added in increments:
                self._then(added)

    def _analyse(self, channel: Channel, samples: Floats, first: int) -> list[Increment]:
        increments = []
        for at in range(0, len(samples), _PIECE):
            if self._stopped.is_set():
                break
            piece = samples[at : at + _PIECE]
            added = channel.analysis.update(piece, times_of(channel.timing, first + at, len(piece)))
            if self._then:
                increments.append(added)
        return increments


def times_of(timing: Timing, first: int, count: int) -> Floats | None:
    if not timing.rate:
        return None
    times = np.arange(first, first + count, dtype=np.float64)
    times /= timing.rate
    times += timing.start or 0.0
    return times


def _keep_freed_memory() -> None:
    """glibc would return each block's memory to the system, and fault it in again for the next.

    It keeps twice the largest allocation that it has seen freed, up to 32 MiB (see mallopt(3)).
    """
    np.empty(30 * 2**20, np.uint8)


def _cores() -> int:
    """Those that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
