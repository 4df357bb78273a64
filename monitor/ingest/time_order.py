"""This module tells by their times which blocks without an index are a rig's backlog."""

from dataclasses import dataclass, field

from strainwatch.models.stored_fields import StoredFields
from strainwatch.monitor.ingest.block import MIN_GAP_SECONDS, Block

MAX_CLOCK_LEAD = 60.0  # seconds, by which a rig's clock may differ from ours and count as right
_MAX_GAPS = 32  # the longest are kept


@dataclass
class TimeOrder(StoredFields):
    """Remembers the gaps in the times of a stream that has no index.

    A block that falls back into one is late. But a clock that was wrong for a while falls back too.
    So a gap is trusted only if the clock agreed with ours after it, or once a block has come that
    lies right at one of its ends.
    """

    last: float | None = None  # the time of the last block that was counted in its turn
    step: float = 0.0  # the usual seconds from one block to the next
    # The times of the blocks on both sides of each, and whether it is trusted.
    gaps: list[tuple[float, float, bool]] = field(default_factory=list)

    def is_late(self, time: float) -> bool:
        """Returns whether a block of this time belongs into a gap."""
        if self.last is None or time >= self.last:
            return False
        for at, (start, end, is_trusted) in enumerate(self.gaps):
            if start < time < end and (
                is_trusted or min(time - start, end - time) < 1.5 * self.step
            ):
                self.gaps[at] = start, end, True
                return True
        return False

    def note_counted(self, time: float, block: Block) -> bool:
        """Notes a block that is counted in its turn. Returns whether that changes the gaps."""
        last, self.last, before = self.last, time, self.gaps
        if last is None or time == last:
            self.step = self.step or len(block) / (block.rate or float("inf"))
            return False
        if (seconds := time - last) < 0:
            self.gaps = [gap for gap in before if gap[1] <= time + MIN_GAP_SECONDS]
        elif not self.step or seconds < self.step + max(MIN_GAP_SECONDS, 0.75 * self.step):
            self.step = 0.8 * self.step + 0.2 * seconds if self.step else seconds
        else:
            self.step *= 1.1  # so that it follows a rig that has become slower
            if (lead := time - block.received) < MAX_CLOCK_LEAD:
                gaps = [*before, (last, time, lead > -MAX_CLOCK_LEAD)]
                self.gaps = sorted(gaps, key=lambda gap: gap[0] - gap[1])[:_MAX_GAPS]
        return self.gaps is not before and self.gaps != before
