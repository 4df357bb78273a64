"""This module tracks how far one run of a rig has been read."""

import hashlib
from dataclasses import dataclass, field
from typing import Annotated, Any, Self

from strainwatch.models.stored_fields import StoredFields, stored_as
from strainwatch.monitor.ingest.block import Block
from strainwatch.storage.rows import Lateness

# A range of indexes that was given up: its start, its stop, and whether its samples were counted as
# missing. That is None where several were merged into one, together with the samples between them.
Skipped = tuple[int, int, bool | None]
DatedBlock = tuple[int, int, float]  # index, length and time
_BlockIdentity = tuple[int, int, int]  # index, length and digest

_MAX_SKIPPED, _MAX_SKIPPED_OF_EARLIER_RUN = 256, 4
_MAX_FIRST_BLOCKS = 16
_SPOT_CHECK_GROWTH = 1.25  # of the index, from one spot check to the next
_LATENESS: dict[bool | None, Lateness] = {True: "missing", False: "new", None: "unsure"}


@dataclass
class Run(StoredFields):
    """The sequencer's progress in one run, which lasts from one start of a rig to the next.

    A run has no name if the rig sends an index but no `run`. Unless its blocks are dated, a restart
    of such a rig is told from repeated messages by `first_blocks` and `repeated_up_to`.
    """

    name: str | None
    expected: int = 0  # the index whose turn it is
    # False in a channel's first run until a block is counted: what came before that is not missing.
    start_known: Annotated[bool, stored_as("joined")] = True
    skipped: Annotated[list[Skipped], stored_as("holes")] = field(default_factory=list)
    first_blocks: Annotated[list[_BlockIdentity], stored_as("openings")] = field(
        default_factory=list
    )
    # The index up to which the run's first blocks have come again, unchanged and in order.
    repeated_up_to: Annotated[int, stored_as("echo")] = 0
    generation: int = 0  # how many runs of the same name were seen before it
    # The blocks with the earliest and the latest time, whether counted yet or not.
    oldest: DatedBlock | None = None
    newest: DatedBlock | None = None
    modulus: int = 0  # at which the rig's index wraps, once it has done so
    counts_messages: bool = False  # with its index, and not samples
    # A few indexes with the first gauge's value there, which show whether a repeat is a true copy.
    spot_checks: list[tuple[int, float]] = field(default_factory=list)
    next_spot_check: int = 0

    @property
    def key(self) -> int:
        """The number by which the database knows the run."""
        identity = repr((self.name, self.generation)).encode()
        return int.from_bytes(hashlib.blake2b(identity, digest_size=7).digest())

    def extent(self, block: Block) -> int:
        """Returns how many indexes the block takes."""
        return min(len(block), 1) if self.counts_messages else len(block)

    def note_time(self, index: int, block: Block) -> None:
        """Widens the run's span of time, so that it includes the block."""
        if (time := block.time) is None or not len(block):
            return
        if self.oldest is None or time < self.oldest[2]:
            self.oldest = index, len(block), time
        if self.newest is None or (time, index) > (self.newest[2], self.newest[0]):
            self.newest = index, len(block), time

    def note_counted(self, index: int, block: Block) -> None:
        """Remembers what is needed to recognise the block if it comes again."""
        if self.name is None and len(self.first_blocks) < _MAX_FIRST_BLOCKS:
            self.first_blocks.append((index, len(block), block.digest))
        if index >= self.next_spot_check and len(block):
            self.next_spot_check = int(_SPOT_CHECK_GROWTH * index) + 1
            if abs(value := block.values.item(0)) < float("inf"):
                self.spot_checks.append((index, value))

    def differs_from_counted(self, index: int, block: Block) -> bool:
        """Returns whether a spot check shows that other samples were counted at these indexes."""
        stop = index + self.extent(block)
        return any(
            index <= at < stop and abs(block.values.item(at - index, 0) - value) > 1e-3 * abs(value)
            for at, value in self.spot_checks
        )

    def skip_to(self, index: int) -> None:
        """Gives up the indexes before this one."""
        self.skipped.append((self.expected, index, self.start_known))
        self.expected, self.repeated_up_to = index, 0
        self._merge_oldest_skipped(_MAX_SKIPPED)

    def has_skipped(self, start: int, stop: int, *, missing: bool = False) -> bool:
        """Returns whether any of these indexes was given up. With `missing`, surely as missing."""
        return any(
            low < stop and start < high and (is_missing or not missing)
            for low, high, is_missing in self.skipped
        )

    def take_skipped(self, start: int, stop: int) -> list[tuple[int, int, Lateness]]:
        """Returns the ranges among these indexes that were given up, and notes that they came."""
        found, left = [], list[Skipped]()
        for low, high, is_missing in self.skipped:
            if is_hit := max(start, low) < min(stop, high):
                found.append((max(start, low), min(stop, high), _LATENESS[is_missing]))
            rest = (
                [(low, start), (stop, high)] if is_hit and is_missing is not None else [(low, high)]
            )
            left += [(first, last, is_missing) for first, last in rest if first < last]
        self.skipped = left
        self._merge_oldest_skipped(_MAX_SKIPPED)
        return found

    def began_with(self, block: Block) -> bool:
        """Returns whether the block equals one of the first blocks of this unnamed run."""
        return (block.index, len(block), block.digest) in [
            (*opening,) for opening in self.first_blocks
        ]

    def note_repeat(self, block: Block) -> None:
        """Notes a block that equals an earlier one, and so may be the start of a new run."""
        if block.newly_sent and block.index in (0, self.repeated_up_to):
            self.repeated_up_to = (block.index or 0) + len(block)

    def restart_shown_by(self, block: Block) -> int | None:
        """Returns the new run's expected index, if an unseen block shows that the rig restarted.

        That is for a rig without run names.
        """
        if block.index is None or block.index >= self.expected:
            return None
        is_older = block.time is not None and self.oldest and block.time < self.oldest[2]
        if is_older and self.has_skipped(block.index, block.index + 1):
            return None
        # A rig at rest begins each run with the same blocks.
        if block.index in (0, self.repeated_up_to):
            return block.index
        if any((block.index, len(block)) == (index, size) for index, size, _ in self.first_blocks):
            return 0  # its first block is lost, or still to come
        return None

    def shrink(self) -> None:
        """Forgets the details, once two newer runs have begun."""
        self._merge_oldest_skipped(_MAX_SKIPPED_OF_EARLIER_RUN)

    def to_brief(self) -> list[Any]:
        """Returns the stored form of an earlier run. Saved-state format 1 has the first three."""
        habits = self.modulus, self.counts_messages
        times = self.oldest, self.newest
        return [self.name, self.expected, list(self.skipped), self.generation, *times, *habits]

    @classmethod
    def from_brief(cls, brief: list[Any]) -> Self:
        keys = ["name", "expected", "holes", "generation", "oldest", "newest"]
        keys += ["modulus", "counts_messages"]
        return cls.from_json(dict(zip(keys, brief, strict=False)))

    def _merge_oldest_skipped(self, most: int) -> None:
        """Keeps the list short. The database still has each hole."""
        if (extra := len(self.skipped) - most) > 0:
            self.skipped[: extra + 1] = [(self.skipped[0][0], self.skipped[extra][1], None)]
