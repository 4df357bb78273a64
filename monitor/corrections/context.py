"""This module gathers what a correction needs to know about its channel."""

from dataclasses import dataclass
from functools import cached_property

from strainwatch.monitor.common.times import iso
from strainwatch.monitor.parts.counters import PartCounters
from strainwatch.monitor.parts.plan import Epoch, Exclusion, Plan
from strainwatch.storage import archive
from strainwatch.storage.archive import ChunkInfo
from strainwatch.storage.database import Database
from strainwatch.storage.rows import LIVE, Correction, Json, Part


@dataclass
class CorrectionContext:
    """A correction, and its channel as that stood when work on it began."""

    database: Database
    name: str
    correction: Correction
    part: Part
    declared: Json  # the settings that the channel is to have
    halted: bool

    @cached_property
    def plan(self) -> Plan:
        return Plan.read(self.part.plan)

    @cached_property
    def chunks(self) -> list[ChunkInfo]:
        """The part's archived chunks, in order."""
        return self.plan.locate(archive.list_chunks(self.database, self.name))

    @cached_property
    def position(self) -> int:
        """The position of the next sample. If the counters are corrupt, the archive tells."""
        if progress := PartCounters.salvage(self.part).progress:
            return progress.position
        chunks = archive.list_chunks(self.database, self.name)
        ends = [chunk.position + chunk.length for chunk in chunks if chunk.origin == LIVE]
        checkpoints = archive.list_checkpoints(self.database, self.part.id)
        return max([0, *ends, *(checkpoint.position for checkpoint in checkpoints)])

    @property
    def archive_is_complete(self) -> bool:
        """Whether the archive reaches back to the part's first sample."""
        archived_from = self.chunks[0].position if self.chunks else self.position
        return archived_from == self.plan.first_position

    @property
    def archive_limit_message(self) -> str:
        if not self.chunks:
            return "the archive no longer has this part's samples"
        return f"the archive reaches back only to {iso(self.chunks[0].start)}"

    def exclusion(self, start: float, end: float) -> Exclusion:
        """Returns this correction's exclusion of a span of time."""
        live = [chunk for chunk in self.chunks if chunk.origin == LIVE]
        return Exclusion(
            number=self.correction.number,
            start=start,
            end=end,
            first=self.plan.epochs[0].position,
            stop=self.position,
            is_open=not live or live[-1].end <= end,
        )

    def new_epoch(self, position: int) -> Epoch:
        return Epoch.of(self.correction.number, position, self.declared)
