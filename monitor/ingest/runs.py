"""This module tracks how far one run of a rig has been read."""

from dataclasses import dataclass, field
from typing import Annotated

from strainwatch.models.stored_fields import StoredFields, stored_as
from strainwatch.monitor.common.losses import Losses
from strainwatch.monitor.ingest.block import Block

Hole = tuple[int, int, bool]  # start, stop, and whether its samples were counted as missing
_BlockIdentity = tuple[int, int, int]  # index, length and digest

_MAX_HOLES = 256  # remembered, so that a late block can be told from a repeated one
_MAX_FIRST_BLOCKS = 16
_MAX_MISSING = 2**62  # so that no index, however wrong, makes a number that cannot be stored


@dataclass
class Run(StoredFields):
    """The sequencer's progress in one run, which lasts from one start of a rig to the next.

    A run has no name if the rig sends an index but no `run`. A restart of such a rig must be told
    from repeated messages, which is what `first_blocks` and `repeated_up_to` are for.
    """

    name: str | None
    expected: int = 0  # the index whose turn it is
    # False in a channel's first run until a block is counted: what came before that is not missing.
    start_known: Annotated[bool, stored_as("joined")] = True
    holes: list[Hole] = field(default_factory=list)  # the ranges of indexes that were given up
    first_blocks: Annotated[list[_BlockIdentity], stored_as("openings")] = field(
        default_factory=list
    )
    # The index up to which the run's first blocks have come again, unchanged and in order.
    repeated_up_to: Annotated[int, stored_as("echo")] = 0

    def advance(self, index: int, block: Block, losses: Losses) -> int:
        """Moves past a block and any hole before it, and updates `losses`.

        Returns how many of the block's leading samples are old: repeated, or too late.
        """
        if index > self.expected:
            if self.start_known:
                losses.missing = min(losses.missing + index - self.expected, _MAX_MISSING)
            self.holes = [*self.holes, (self.expected, index, self.start_known)][-_MAX_HOLES:]
        old = min(max(self.expected - index, 0), len(block))
        if old:
            self._count_old(index, index + old, losses)
        elif self.name is None and len(self.first_blocks) < _MAX_FIRST_BLOCKS:
            self.first_blocks.append((index, len(block), block.digest))
        if index + len(block) > self.expected:
            self.expected, self.repeated_up_to = index + len(block), 0
        self.start_known = True
        return old

    def began_with(self, block: Block) -> bool:
        """Returns whether the block equals one of the first blocks of this unnamed run."""
        return (block.index, len(block), block.digest) in [
            (*opening,) for opening in self.first_blocks
        ]

    def note_repeat(self, block: Block) -> None:
        """Notes a block that equals an earlier one, and so may be the start of a new run."""
        if block.newly_sent and block.index in (0, self.repeated_up_to):
            self.repeated_up_to = (block.index or 0) + len(block)

    def restart_shown_by(self, block: Block) -> "Run | None":
        """Returns a new run, if an unseen block shows that a rig without run names restarted."""
        if block.index is None or block.index >= self.expected:
            return None
        # A rig at rest begins each run with the same blocks.
        if block.index in (0, self.repeated_up_to):
            return Run(None, expected=block.index)
        if any((block.index, len(block)) == (index, size) for index, size, _ in self.first_blocks):
            return Run(None)  # its first block is lost, or still to come
        return None

    def _count_old(self, start: int, stop: int, losses: Losses) -> None:
        """Counts old samples as late where they fall into a hole, and else as repeated."""
        losses.repeated += stop - start
        holes = []
        for low, high, is_missing in self.holes:
            late = max(min(stop, high) - max(start, low), 0)
            losses.late += late
            losses.repeated -= late
            losses.missing -= late if is_missing else 0
            remainders = [(low, start), (stop, high)] if late else [(low, high)]
            holes += [(left, right, is_missing) for left, right in remainders if left < right]
        self.holes = holes[-_MAX_HOLES:]
