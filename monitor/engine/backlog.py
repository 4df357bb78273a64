"""A channel's blocks in the database: those held for their turn, and those spooled in a halt."""

import logging
from collections import deque
from collections.abc import Iterable

from strainwatch.models import StateError
from strainwatch.monitor.ingest.block import Block

log = logging.getLogger(__name__)

MOST_BYTES = 256 * 2**20
_PAGE_BYTES = 2 * 2**20


class Backlog:
    """Tracks the stored rows, and says which to add and remove with the next commit."""

    def __init__(self, sizes: dict[int, int], samples: int) -> None:
        self._sizes = dict(sizes)
        self._bytes = sum(sizes.values())
        self._next = max(sizes, default=-1) + 1
        self.rewind(samples)

    @property
    def has_unread(self) -> bool:
        return bool(self._unread)

    @property
    def full(self) -> bool:
        return self._bytes >= MOST_BYTES

    def rewind(self, samples: int) -> None:
        """Forget the blocks in memory, so that all are read back. They have so many samples."""
        self._unread = deque(sorted(self._sizes))
        self.unread_samples = samples if self._unread else 0
        self._numbers: dict[Block, int] = {}  # of the stored blocks that are in memory too
        self._damaged: list[int] = []
        self._ends: dict[str, int] = {}

    def next_page(self) -> list[int]:
        """The numbers of the next stored blocks to read back."""
        page, size = [], 0
        for number in self._unread:
            page.append(number)
            if (size := size + self._sizes.get(number, 0)) >= _PAGE_BYTES:
                break
        return page

    def load(self, page: list[int], rows: dict[int, bytes]) -> list[Block]:
        """A damaged block is passed over, and so shows as a hole."""
        loaded = []
        for _ in page:
            if (number := self._unread.popleft()) not in self._sizes:
                continue  # a mark of a run's end, which a later one has replaced
            try:
                loaded.append(Block.restore(rows.get(number, b"")))
                self._numbers[loaded[-1]] = number
            except StateError as error:
                log.error("a waiting block is lost: %s", error)
                self._damaged.append(number)
        self._ends = {run: n for run, n in self._ends.items() if n > page[-1]}
        left = self.unread_samples - sum(map(len, loaded))
        self.unread_samples = max(left, 0) if self._unread else 0
        return loaded

    def keep_only(self, held: list[Block]) -> tuple[dict[int, bytes], list[int]]:
        """The rows to store and to release, so that of the blocks in memory just these remain."""
        if not (held or self._numbers or self._damaged):
            return {}, []
        stored: dict[int, bytes] = {}
        before = self._numbers
        self._numbers = {
            block: before.pop(block) if block in before else self._add(block, stored)
            for block in held
        }
        released, self._damaged = [*before.values(), *self._damaged], []
        self._bytes -= sum(map(self._sizes.pop, released))
        return stored, released

    def spool(self, blocks: Iterable[Block]) -> tuple[dict[int, bytes], list[int], list[Block]]:
        """The rows to store and to release, and the blocks for which there is no room."""
        stored: dict[int, bytes] = {}
        refused, ends = [], {}
        for block in blocks:
            if not self.full:
                self._add(block, stored)
                self.unread_samples += len(block)
                continue
            refused.append(block)
            if block.run is not None and block.index is not None:
                ends[block.run] = block.between(len(block))
        # An empty block marks how far each run got, so that the loss later shows as a hole.
        released = [self._ends.pop(run) for run in ends if run in self._ends]
        self._bytes -= sum(map(self._sizes.pop, released))
        self._ends |= {run: self._add(end, stored) for run, end in ends.items()}
        self._unread += stored
        return stored, released, refused

    def _add(self, block: Block, stored: dict[int, bytes]) -> int:
        number, self._next = self._next, self._next + 1
        stored[number] = block.save()
        self._sizes[number] = len(stored[number])
        self._bytes += self._sizes[number]
        return number
