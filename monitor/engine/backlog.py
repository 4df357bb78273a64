"""This module tracks the blocks of a channel that are stored but not yet counted."""

import logging
from collections import deque
from collections.abc import Iterable, Sequence

from strainwatch.models import StateError
from strainwatch.monitor.ingest.block import Block

log = logging.getLogger(__name__)

MAX_BYTES = 256 * 2**20
_PAGE_BYTES = 2 * 2**20


class Backlog:
    """Decides which rows of the table `backlog` each commit adds and removes, for one channel.

    The rows are the blocks that are held for their turn, and those that are spooled during a halt.
    """

    def __init__(self, sizes: dict[int, int], samples: int) -> None:
        """`sizes` has the bytes of each stored block by number, and `samples` their total."""
        self._sizes = dict(sizes)
        self._bytes = sum(sizes.values())
        self._first, self._next = min(sizes, default=0), max(sizes, default=-1) + 1
        # The rows that the next commit adds and removes.
        self._added: dict[int, bytes] = {}
        self._removed: list[int] = []
        self.rewind(samples)

    @property
    def has_unread(self) -> bool:
        return bool(self._unread)

    @property
    def has_changes(self) -> bool:
        return bool(self._added or self._removed)

    @property
    def full(self) -> bool:
        return self._bytes >= MAX_BYTES

    def take_changes(self) -> tuple[dict[int, bytes], list[int]]:
        """Returns the rows to add, by number, and the numbers of those to remove."""
        changes, self._added, self._removed = (self._added, self._removed), {}, []
        return changes

    def rewind(self, samples: int) -> None:
        """Forgets the blocks in memory, so that all are read back. They hold `samples` samples."""
        self._unread = deque(sorted(self._sizes))
        self.unread_samples = samples if self._unread else 0
        self._numbers: dict[Block, int] = {}  # of the stored blocks that are in memory too
        self._corrupt: list[int] = []
        self._ends: dict[str, int] = {}  # by run, the number of the empty block that marks its end

    def next_page(self) -> list[int]:
        """Returns the numbers of the next stored blocks to read back."""
        page, size = [], 0
        for number in self._unread:
            page.append(number)
            if (size := size + self._sizes.get(number, 0)) >= _PAGE_BYTES:
                break
        return page

    def load(self, page: list[int], rows: dict[int, bytes]) -> list[Block]:
        """Returns the blocks of a page. A corrupt one is skipped, and so shows as a hole."""
        loaded = []
        for _ in page:
            if (number := self._unread.popleft()) not in self._sizes:
                continue  # a mark of a run's end, which a later one has replaced
            try:
                loaded.append(Block.restore(rows.get(number, b"")))
                self._numbers[loaded[-1]] = number
            except StateError as error:
                log.error("a waiting block is lost: %s", error)
                self._corrupt.append(number)
        self._ends = {run: n for run, n in self._ends.items() if n > page[-1]}
        left = self.unread_samples - sum(map(len, loaded))
        self.unread_samples = max(left, 0) if self._unread else 0
        return loaded

    def keep_only(self, held: Sequence[Block]) -> None:
        """Stores the `held` blocks, and removes the other blocks that are in memory."""
        if not (held or self._numbers or self._corrupt):
            return
        before = self._numbers
        self._numbers = {
            block: before.pop(block) if block in before else self._append(block) for block in held
        }
        self._remove([*before.values(), *self._corrupt])
        self._corrupt = []

    def spool(self, blocks: Iterable[Block]) -> list[Block]:
        """Stores blocks to be read back later. Returns those for which there is no room."""
        refused, ends = [], {}
        for block in blocks:
            if not self.full:
                self._unread.append(self._append(block))
                self.unread_samples += len(block)
                continue
            refused.append(block)
            if block.run is not None and block.index is not None:
                ends[block.run] = block.between(len(block))
        # An empty block marks how far each run got, so that the loss later shows as a hole.
        self._remove([self._ends.pop(run) for run in ends if run in self._ends])
        for run, end in ends.items():
            self._ends[run] = self._append(end)
            self._unread.append(self._ends[run])
        return refused

    def spool_first(self, blocks: Sequence[Block]) -> None:
        """Stores blocks to be read back before all others. They are kept even if it is full."""
        for block in reversed(blocks):
            self._first -= 1
            self._add(self._first, block)
            self._unread.appendleft(self._first)
            self.unread_samples += len(block)

    def _append(self, block: Block) -> int:
        self._add(self._next, block)
        self._next += 1
        return self._next - 1

    def _add(self, number: int, block: Block) -> None:
        self._added[number] = data = block.save()
        self._sizes[number] = len(data)
        self._bytes += len(data)

    def _remove(self, numbers: list[int]) -> None:
        self._bytes -= sum(map(self._sizes.pop, numbers))
        self._removed += [number for number in numbers if self._added.pop(number, None) is None]
