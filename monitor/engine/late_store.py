"""This module keeps track of a channel's stored late blocks, and decides when they are counted."""

import math
from collections.abc import Iterable

from strainwatch.monitor.ingest.known_runs import LateBlock
from strainwatch.storage.rows import LateBlockInfo, LateTotals

# A recomputation starts when no late block has come for a while. That is longer each time that more
# follow soon, so that a backlog which trickles in does not cost one for each message.
_QUIET_SECONDS, _SOON_SECONDS = (5.0, 15.0, 45.0), 120.0
# It also starts when the blocks have waited this long, or have become this many.
_MAX_WAIT_SECONDS, _DUE_BYTES, _DUE_BLOCKS = 900.0, 256 * 2**20, 100_000
MAX_BYTES = 4 * _DUE_BYTES
_RETRY_SECONDS = 600.0


class LateStore:
    """Decides which rows each commit adds to the table `late_blocks`, for one channel.

    Its times are the service's uptime.
    """

    def __init__(self, stored: LateTotals) -> None:
        self.totals = stored
        self._added: list[tuple[LateBlockInfo, bytes]] = []
        self._first_at = self._last_at = self._retry_at = 0.0
        self._counted_at, self._patience = -math.inf, 0
        self.problem: str | None = None  # why the last recomputation failed

    @property
    def has_changes(self) -> bool:
        return bool(self._added)

    @property
    def due_at(self) -> float:
        """When the blocks are to be counted. They must be committed by then."""
        totals = self.totals
        if not totals.blocks:
            return math.inf
        if totals.size >= _DUE_BYTES or totals.blocks >= _DUE_BLOCKS:
            return self._retry_at
        quiet_at = self._last_at + _QUIET_SECONDS[self._patience]
        return max(min(quiet_at, self._first_at + _MAX_WAIT_SECONDS), self._retry_at)

    def add(self, blocks: Iterable[LateBlock], now: float) -> int:
        """Stores the blocks with the next commit. Returns how many samples find no room."""
        number, count, samples, size = self.totals
        if not count:
            is_soon = now - self._counted_at < _SOON_SECONDS
            self._patience = min(self._patience + 1, len(_QUIET_SECONDS) - 1) if is_soon else 0
            self._first_at = now
        refused, self._last_at = 0, now
        for block, run, lateness in blocks:
            if size >= MAX_BYTES:
                refused += len(block)
            elif len(block):
                data = block.save()
                facts = run, block.index, len(block), block.time, block.rate, lateness
                self._added.append((LateBlockInfo(number, *facts), data))
                number, count, samples = number + 1, count + 1, samples + len(block)
                size += len(data)
        self.totals = LateTotals(number, count, samples, size)
        return refused

    def take_changes(self) -> list[tuple[LateBlockInfo, bytes]]:
        added, self._added = self._added, []
        return added

    def note_counted(self, taken: LateTotals, now: float) -> None:
        """Notes that the blocks which it had when its totals were `taken` are dealt with."""
        number, *sums = self.totals
        self.totals = LateTotals(number, *(a - b for a, b in zip(sums, taken[1:], strict=True)))
        self._first_at = self._counted_at = now
        self.problem = None

    def note_failure(self, problem: str, now: float) -> None:
        self.problem, self._retry_at = problem, now + _RETRY_SECONDS
