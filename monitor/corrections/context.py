"""A correction, together with what it needs to know of its channel."""

from dataclasses import dataclass
from functools import cached_property

from strainwatch.monitor.record.plan import Epoch, Exclusion, Plan
from strainwatch.monitor.times import iso
from strainwatch.storage import archive
from strainwatch.storage.archive import Entry
from strainwatch.storage.database import Database
from strainwatch.storage.records import LIVE, Correction, Json, Part


@dataclass
class Case:
    """A correction, and the channel as it stands."""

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
    def entries(self) -> list[Entry]:
        return self.plan.locate(archive.entries(self.database, self.name))

    @cached_property
    def position(self) -> int:
        """The archive tells, where the part's totals are damaged."""
        if facts := self.part.tally.get("course"):
            return int(facts["position"])
        live = [entry for entry in archive.entries(self.database, self.name) if entry.tape == LIVE]
        ends = [mark.position for mark in archive.marks(self.database, self.part.id)]
        return max([0, *ends, *(entry.position + entry.length for entry in live)])

    @property
    def whole(self) -> bool:
        """Whether the archive reaches back to the part's first sample."""
        return (self.entries[0].position if self.entries else self.position) == self.plan.first

    @property
    def reach(self) -> str:
        if not self.entries:
            return "the archive no longer has this part's samples"
        return f"the archive reaches back only to {iso(self.entries[0].start)}"

    def exclusion(self, start: float, end: float) -> Exclusion:
        live = [entry for entry in self.entries if entry.tape == LIVE]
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
