"""This module decides when each channel's waiting entries are counted.

A count has a large fixed cost. With few channels each is counted at once. With many, each waits for
its turn, so that several of its blocks share that cost. So do few channels while they are flooded.
"""

import heapq
import time
from collections.abc import Iterator

from strainwatch.monitor.parts.archive_writer import GOLDEN_RATIO

MAX_DELAY_SECONDS = 13.5
_COUNTS_PER_SECOND = 145  # of single gauges, at which their fixed cost takes a sixth of a core
_MIN_DELAY_SECONDS = 0.5  # a shorter one is not worth having
_FLOOD_MESSAGES, _FLOOD_PAUSE_SECONDS = 100, 0.05  # in one batch, and without one
_SLICE_SECONDS = 0.1  # after which new messages get their turn
# A batch this large shows that more messages wait. The turns then get only a share of their slice,
# so that the journal keeps up, and each count has more blocks to share its cost.
_BACKLOG_MESSAGES, _BACKLOG_SHARE = 700, 0.25
_MAX_WAITING_BYTES = 192 * 2**20


class Schedule:
    """The queue of channels that are to be counted. Its times are the service's uptime."""

    def __init__(self) -> None:
        self.delay = 0.0  # the most seconds that a channel waits for its turn
        self._is_flooded = self._has_backlog = False
        self._weight = 0.0
        self._phases: dict[str, float] = {}
        self._urgent: dict[str, None] = {}
        self._turns: list[tuple[float, str]] = []  # a heap
        self._queued: set[str] = set()  # those in `_turns`
        self._waiting_bytes: dict[str, int] = {}  # the longest waiting first
        self._total_bytes = 0

    def add_channel(self, name: str, weight: float) -> None:
        """Adds a channel, whose count has `weight` times the fixed cost of a single gauge's."""
        self._phases[name] = len(self._phases) * GOLDEN_RATIO % 1
        self._weight += weight
        delay = min(self._weight / _COUNTS_PER_SECOND, MAX_DELAY_SECONDS)
        self.delay = delay if delay >= _MIN_DELAY_SECONDS else 0.0

    @property
    def has_turns(self) -> bool:
        """Whether a channel that is not urgent waits."""
        return self._is_flooded or self.delay > 0

    def note_batch(self, messages: int) -> None:
        """Notes the size of a new batch. If a flood has ended, no channel waits any longer."""
        self._is_flooded = messages >= _FLOOD_MESSAGES
        self._has_backlog = messages >= _BACKLOG_MESSAGES
        if not self.has_turns and self._turns:
            self._urgent |= dict.fromkeys(self._waiting_bytes)
            self._turns, self._queued = [], set()

    def ask(self, name: str, now: float, *, urgent: bool = False, size: int = 0) -> None:
        """Queues a channel. `size` is the bytes of memory that counting it will free."""
        self._waiting_bytes[name] = self._waiting_bytes.get(name, 0) + size
        self._total_bytes += size
        if urgent or not self.has_turns:
            self._urgent[name] = None
        elif name not in self._queued:
            self._queued.add(name)
            period = self.delay or _MIN_DELAY_SECONDS
            wait = (self._phases[name] * period - now) % period
            heapq.heappush(self._turns, (now + wait, name))

    def done(self, name: str) -> None:
        """Notes that a channel has been counted."""
        self._urgent.pop(name, None)
        self._total_bytes -= self._waiting_bytes.pop(name, 0)

    def seconds_late(self, now: float) -> float:
        """Returns how long ago the earliest turn came. It is negative if that is still to come."""
        late = now - self._turns[0][0] if self._turns else -MAX_DELAY_SECONDS
        if self._urgent:
            return max(late, 0.0)
        return max(late, -_FLOOD_PAUSE_SECONDS) if self._is_flooded and not self.delay else late

    def overflowing(self) -> Iterator[str]:
        """Yields the longest waiting channels while too much waits. Each must be `done` at once."""
        while self._total_bytes > _MAX_WAITING_BYTES:
            yield next(iter(self._waiting_bytes))

    def due(self, now: float) -> Iterator[str]:
        """Yields the channels to count in one slice of time. Each must be `done` at once.

        The urgent ones come first, but for a limited time, so that they starve no other.
        """
        end = time.monotonic() + _SLICE_SECONDS / 2
        while self._urgent and (not self.delay or time.monotonic() < end):
            yield next(iter(self._urgent))
        share = _BACKLOG_SHARE if self._has_backlog and self.delay else 1.0
        end = time.monotonic() + share * _SLICE_SECONDS
        while self._turns and self._turns[0][0] <= now and time.monotonic() < end:
            _, name = heapq.heappop(self._turns)
            self._queued.remove(name)
            if name in self._waiting_bytes:
                yield name
        yield from self.overflowing()
