"""Blocks of any size in, pieces of a good size out.

A call of the kernels costs as much as some thousand samples, and a very large block falls out of
the processor's cache. Blocks do not matter to the result, so small ones can wait for each other.
"""

import threading
import weakref
from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np

from strainwatch.models.kernel import Floats

PIECE = 2**15  # samples
_LARGE = PIECE // 8  # such a block is worth a call of its own
_UNTIMED = np.full(PIECE, np.nan)

Outcome = TypeVar("Outcome")


class Ticket(Generic[Outcome]):
    """What became of one block. While it is held, that block is not joined with others."""

    __slots__ = ("__weakref__", "_batcher", "_outcomes")
    _batcher: "Batcher[Outcome] | None"
    _outcomes: list[Outcome]

    @classmethod
    def of(cls, outcomes: list[Outcome]) -> "Ticket[Outcome]":
        ticket = cls()
        ticket._outcomes, ticket._batcher = outcomes, None
        return ticket

    @property
    def outcomes(self) -> list[Outcome]:
        """One for each piece of the block."""
        if batcher := self._batcher:
            batcher.flush(self)
        return self._outcomes

    def __reduce__(self) -> tuple[object, ...]:
        return self.of, (self.outcomes,)


class Batcher(Generic[Outcome]):
    def __init__(self, process: Callable[[Floats, Floats], Outcome]) -> None:
        """`process` takes samples and their times, and keeps no reference to the samples."""
        self._process = process
        self._samples = self._times = _UNTIMED[:0]  # held only while blocks wait
        self._timed = False
        self._start = self._stop = 0  # of the latest block. The tickets of those before are gone
        self._ticket: Callable[[], Ticket[Outcome] | None] = _nobody
        self._lock = threading.Lock()  # a ticket may be read in another thread

    def add(self, block: Floats, times: Floats | None) -> Ticket[Outcome]:
        """The caller may change both arrays afterwards."""
        size, timed = len(block), times is not None
        if size >= _LARGE:
            self.flush()
            return Ticket.of(self._in_pieces(block, times))
        if self._ticket() or self._stop + size > PIECE or timed is not self._timed:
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
            self._samples, self._times = block.copy(), _UNTIMED if times is None else times.copy()
        ticket: Ticket[Outcome] = Ticket()
        ticket._batcher, self._ticket = self, weakref.ref(ticket)
        return ticket

    def flush(self, only_for: Ticket[Outcome] | None = None) -> None:
        with self._lock:
            ticket, stop = self._ticket(), self._stop
            if only_for and only_for is not ticket:
                return  # another thread was first
            start = self._start if ticket else stop
            try:
                if start:
                    self._between(0, start)
                if ticket:
                    ticket._outcomes, ticket._batcher = [self._between(start, stop)], None
            finally:  # not before: while the ticket shows, `add` waits for the lock
                self._samples = self._times = _UNTIMED[:0]
                self._stop, self._ticket = 0, _nobody

    def _make_room(self) -> None:
        self._samples = _widened(self._samples)
        if self._timed:
            self._times = _widened(self._times)

    def _between(self, start: int, stop: int) -> Outcome:
        return self._process(self._samples[start:stop], self._times[start:stop])

    def _in_pieces(self, block: Floats, times: Floats | None) -> list[Outcome]:
        outcomes = []
        for start in range(0, len(block), PIECE):
            piece = block[start : start + PIECE]
            clock = _UNTIMED[: len(piece)] if times is None else times[start : start + PIECE].copy()
            outcomes.append(self._process(piece, clock))
        return outcomes


def _widened(block: Floats) -> Floats:
    piece = np.empty((PIECE, *block.shape[1:]))
    piece[: len(block)] = block
    return piece


def _nobody() -> None:
    return None
