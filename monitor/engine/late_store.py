"""This module keeps track of a channel's stored late blocks, and decides when they are counted."""

import math
from collections.abc import Sequence

from strainwatch.monitor.ingest.block import is_live_pace
from strainwatch.monitor.ingest.known_runs import LateBlock
from strainwatch.storage.rows import LateBlockInfo, LateTotals

# A recomputation starts when no late block has come for a while. That is longer each time that more
# follow soon, so that a backlog which trickles in does not cost one for each message.
_QUIET_SECONDS, _SOON_SECONDS = (5.0, 15.0, 45.0), 120.0
# It also starts when the blocks have waited this long, or have become this many.
_MAX_WAIT_SECONDS, _DUE_BYTES, _DUE_BLOCKS = 900.0, 256 * 2**20, 100_000
MAX_BYTES = 4 * _DUE_BYTES
_RETRY_SECONDS = 600.0
# Late blocks that come alone for so long, and no faster than live ones, may be live ones. They then
# wait no longer than the second number of seconds.
_ALONE_SECONDS, _MAX_LIVE_WAIT_SECONDS = 10.0, 20.0
_MAY_BE_LIVE = (
    "nothing but late samples are coming, as fast as live ones would, and they count only with a "
    "delay. If they are live, the rig's clock or its index is wrong"
)


class LateStore:
    """Decides which rows each commit adds to the table `late_blocks`, for one channel.

    Its times are the service's uptime.
    """

    def __init__(self, stored: LateTotals) -> None:
        self.totals = stored
        self._added: list[tuple[LateBlockInfo, bytes]] = []
        self._first_at = self._last_at = self._retry_at = 0.0
        self._counted_at, self._patience = -math.inf, 0
        self._failure: str | None = None  # why the last recomputation failed
        # Since when late blocks have come and no live one, and their seconds of signal.
        self._alone_since: float | None = None
        self._alone_seconds, self._may_be_live = 0.0, False

    @property
    def problem(self) -> str | None:
        """Why the channel has the fault `backlogged`, or None."""
        if self._failure:
            return f"its late samples are kept, but not counted: {self._failure}"
        return _MAY_BE_LIVE if self._may_be_live else None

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
        most = _MAX_LIVE_WAIT_SECONDS if self._may_be_live else _MAX_WAIT_SECONDS
        return max(min(quiet_at, self._first_at + most), self._retry_at)

    def add(self, blocks: Sequence[LateBlock], now: float) -> int:
        """Stores the blocks with the next commit. Returns how many samples find no room."""
        number, count, samples, size = self.totals
        if not count:
            is_soon = now - self._counted_at < _SOON_SECONDS
            self._patience = min(self._patience + 1, len(_QUIET_SECONDS) - 1) if is_soon else 0
            self._first_at = now
        refused, self._last_at = 0, now
        self._note_pace(blocks, now)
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

    def note_live(self) -> None:
        """Notes that samples have come in their turn."""
        self._alone_since, self._may_be_live = None, False

    def _note_pace(self, blocks: Sequence[LateBlock], now: float) -> None:
        if self._alone_since is None:
            self._alone_since, self._alone_seconds = now, 0.0
            return
        self._alone_seconds += sum(len(one) / (one.rate or math.inf) for one, _, _ in blocks)
        if (elapsed := now - self._alone_since) >= _ALONE_SECONDS:
            self._may_be_live = not self._alone_seconds or is_live_pace(
                self._alone_seconds, elapsed
            )
            self._alone_since, self._alone_seconds = now, 0.0

    def take_changes(self) -> list[tuple[LateBlockInfo, bytes]]:
        added, self._added = self._added, []
        return added

    def note_counted(self, taken: LateTotals, now: float) -> None:
        """Notes that the blocks which it had when its totals were `taken` are dealt with."""
        number, *sums = self.totals
        self.totals = LateTotals(number, *(a - b for a, b in zip(sums, taken[1:], strict=True)))
        self._first_at = self._counted_at = now
        self._failure = None
        if now - self._last_at >= _QUIET_SECONDS[0]:
            self._may_be_live = False

    def note_failure(self, problem: str, now: float) -> None:
        self._failure, self._retry_at = problem, now + _RETRY_SECONDS
