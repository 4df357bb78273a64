"""One part's committed record, as the queries and the charts read it."""

import zlib
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import orjson
from fastapi import HTTPException

from strainwatch.models import StateError
from strainwatch.models.counting.matrix import Matrix
from strainwatch.models.events.keeping import Rank
from strainwatch.models.kernel import Records
from strainwatch.monitor.channels.events import Judged, judged, mission_of, shown_events
from strainwatch.monitor.files.writing.signals import Format, Signal, check_fit
from strainwatch.monitor.record.course import Course
from strainwatch.monitor.record.events import Waveform, levels_of, rank_of, waveform_of
from strainwatch.monitor.record.history import matrix_of
from strainwatch.monitor.record.plan import Plan
from strainwatch.storage import events, history, queries
from strainwatch.storage.database import Database
from strainwatch.storage.records import Interval, Part


class Record:
    def __init__(self, database: Database, name: str, part: str | None = None) -> None:
        found = queries.part_of(database, name, part) if name.isprintable() else None
        if found is None:
            what = (
                f"channel {name!r} has no part {part!r}"
                if part
                else f"no channel is named {name!r}"
            )
            raise HTTPException(404, what)
        self.database, self.name = database, name
        self.part: Part = found[0]
        self.latest: Interval | None = found[1]

    @cached_property
    def course(self) -> Course | None:
        """None where its state is damaged."""
        with suppress(StateError):
            return Course.resume(Plan.read(self.part.plan), 1.0, self.part, None)
        return None

    def events(self) -> list[Judged]:
        """Those that are shown, the most damaging first."""
        plan = zlib.crc32(orjson.dumps([self.part.plan, levels_of(self.part)]))
        stored = events.of_part(self.database, self.part.id, data=False)
        asked = (_Asked(self, self.part.id, plan, e.position, e.count, rank_of(e)) for e in stored)
        return shown_events(map(_judged, asked), self.part.tally.get("events", 0))

    def event(self, position: int) -> tuple[Judged, Waveform] | None:
        """The one with this sample. None if it has gone meanwhile, or is damaged."""
        part, event = events.holding(self.database, self.name, position) or (None, None)
        if event and part == self.part.id:
            with suppress(StateError):
                waveform = waveform_of(event, Plan.read(self.part.plan), levels_of(self.part))
                if found := judged(waveform, rank_of(event), event.rate):
                    return found, waveform
        return None

    def mission(self, formats: Iterable[Format]) -> Signal:
        """Of its events, fit for these formats. Raises InputError."""
        shown = {event.position for event in self.events()}
        stored = events.of_part(self.database, self.part.id, data=True)
        chosen = [event for event in stored if event.position in shown]
        signal = mission_of(chosen, self.part, self.name)
        for format_ in formats:
            remedy = "its events have none, or differ in it. Take CSV"
            check_fit(format_, len(signal.names), signal.rate, remedy)
        return signal

    def cells(self, start: float | None = None, end: float | None = None) -> Records:
        """The cycles that closed in this span's history rows, and with no end the open ones."""
        matrix, latest = Matrix(), self.latest
        if start is not None or end is not None:
            matrix.add_matrix(_sum(self.database, self.part.id, None, start, end))
        elif latest:
            # Only the latest row changes with each commit, and only a correction changes the sum.
            version = orjson.dumps([self.part.plan, latest.start])
            matrix.add_matrix(_closed(self.database, self.part.id, latest.number, version))
            with suppress(StateError):
                matrix.add_matrix(matrix_of(latest))
        reaches_now = end is None and (start is None or (latest and start <= latest.end))
        if reaches_now and self.course:
            matrix.add(self.course.result.pending.cycles)
        return matrix.cells()


@dataclass(unsafe_hash=True)
class _Asked:
    """All that an event's figures depend on."""

    record: Record | None = field(compare=False)
    part: str
    plan: int
    position: int
    count: int
    rank: Rank


@lru_cache(4096)
def _judged(asked: _Asked) -> Judged | None:
    record, asked.record = asked.record, None  # or the cache would hold on to it
    found = record.event(asked.position) if record else None
    return found[0] if found else None


@lru_cache(64)
def _closed(database: Database, part: str, before: int, version: bytes) -> Matrix:
    return _sum(database, part, before, None, None)


def _sum(
    database: Database, part: str, before: int | None, start: float | None, end: float | None
) -> Matrix:
    matrix = Matrix()
    for row in history.within(database, part, start, end, before=before, matrices=True):
        with suppress(StateError):
            matrix.add_matrix(matrix_of(row))
    return matrix
