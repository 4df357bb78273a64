"""This module reads one part's committed record for the queries, the charts and the report."""

import zlib
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import orjson

from strainwatch.models import StateError
from strainwatch.models.corrections.offsets import OffsetHistory
from strainwatch.models.counting.matrix import RainflowMatrix
from strainwatch.models.events.top_events import EventScore
from strainwatch.models.jit.kernel import StructArray
from strainwatch.monitor.common.errors import InputError
from strainwatch.monitor.files.writing.signals import Signal, SignalFormat, check_format_fits
from strainwatch.monitor.parts.analysis import PartAnalysis
from strainwatch.monitor.parts.counters import PartCounters
from strainwatch.monitor.parts.events import Waveform, offsets_of, score_of, waveform_of
from strainwatch.monitor.parts.history import matrix_of
from strainwatch.monitor.parts.plan import Plan
from strainwatch.monitor.parts.recent import RecentRecord
from strainwatch.monitor.views.events import (
    ScoredEvent,
    events_as_signal,
    score_event,
    shown_events,
)
from strainwatch.storage import events, history, queries
from strainwatch.storage.database import Database
from strainwatch.storage.rows import Interval, StoredEvent


class PartNotFoundError(InputError):
    """An error for a channel or a part that does not exist. The API answers it with 404."""


class PartView:
    """A read-only view of one part of a channel, as it was last committed.

    `name` is the channel's. `part` is the part's id, or None for the present part. If either is
    unknown, it raises PartNotFoundError. `recent` is what the channel has counted since its save.
    """

    def __init__(
        self,
        database: Database,
        name: str,
        part: str | None = None,
        recent: RecentRecord | None = None,
    ) -> None:
        found = queries.part_of(database, name, part) if name.isprintable() else None
        if found is None:
            if part:
                raise PartNotFoundError(f"channel {name!r} has no part {part!r}")
            raise PartNotFoundError(f"no channel is named {name!r}")
        self.database, self.name = database, name
        self.recent = recent if recent and recent.part.id == found[0].id else RecentRecord(*found)
        self.part, self.latest = self.recent.part, self.recent.latest

    def history(
        self,
        start: float | None = None,
        end: float | None = None,
        *,
        before: int | None = None,
        most: int | None = None,
        matrices: bool = False,
    ) -> list[Interval]:
        """Returns the part's history rows, chosen as by `history.within`."""
        stored = history.within(
            self.database, self.part.id, start, end, before=before, most=most, matrices=matrices
        )
        rows = {row.number: row for row in stored} | {
            number: row
            for number, row in self.recent.intervals.items()
            if (start is None or row.end >= start)
            and (end is None or row.start <= end)
            and (before is None or number < before)
        }
        return [rows[number] for number in sorted(rows)][-(most or 0) :]

    def _stored_events(self, *, data: bool) -> list[StoredEvent]:
        stored = events.of_part(self.database, self.part.id, data=data)
        found = {event.position: event for event in stored} | {**self.recent.events}
        return sorted(filter(None, found.values()), key=lambda event: event.order)

    @cached_property
    def counters(self) -> PartCounters:
        """The part's counters, as far as they can be read."""
        return PartCounters.salvage(self.part)

    @cached_property
    def offsets(self) -> OffsetHistory:
        return offsets_of(self.part)

    @cached_property
    def part_analysis(self) -> PartAnalysis | None:
        """The part's analysis, restored from its stored state, or None if that is corrupt."""
        with suppress(StateError):
            return PartAnalysis.resume(Plan.read(self.part.plan), 1.0, self.part, None)
        return None

    def events(self) -> list[ScoredEvent]:
        """Returns the events that are shown, the most damaging first."""
        checksum = zlib.crc32(orjson.dumps([self.part.plan, self.offsets]))
        stored = self._stored_events(data=False)
        keys = (
            _EventKey(self, self.part.id, checksum, e.position, e.count, score_of(e))
            for e in stored
        )
        return shown_events(map(_cached_event, keys), self.counters.max_events or 0)

    def event(self, position: int) -> tuple[ScoredEvent, Waveform] | None:
        """Returns the event that holds this sample, or None if it is gone or corrupt."""
        if event := self._event_at(position):
            with suppress(StateError):
                waveform = waveform_of(event, Plan.read(self.part.plan), self.offsets)
                if found := score_event(waveform, score_of(event), event.rate):
                    return found, waveform
        return None

    def _event_at(self, position: int) -> StoredEvent | None:
        for event in filter(None, self.recent.events.values()):
            if event.position <= position < event.position + event.count:
                return event
        part, stored = events.containing(self.database, self.name, position) or (None, None)
        is_current = stored and part == self.part.id and stored.position not in self.recent.events
        return stored if is_current else None

    def mission(self, formats: Iterable[SignalFormat]) -> Signal:
        """Returns the shown events joined into one signal for a rig.

        It raises InputError if there are none, or if one of `formats` cannot hold the signal.
        """
        shown = {event.position for event in self.events()}
        stored = self._stored_events(data=True)
        chosen = [event for event in stored if event.position in shown]
        signal = events_as_signal(chosen, self.part, self.name)
        for format_ in formats:
            remedy = "its events have none, or differ in it. Take CSV"
            check_format_fits(format_, len(signal.names), signal.rate, remedy)
        return signal

    def cells(self, start: float | None = None, end: float | None = None) -> StructArray:
        """Returns the cells of the rainflow matrix for a span of time, by default the whole life.

        They hold the cycles that closed in the span's history rows. If the span has no end, they
        also hold the cycles that are still open.
        """
        matrix, latest = RainflowMatrix(), self.latest
        if start is not None or end is not None:
            matrix.add_matrix(_sum_of_matrices(self.history(start, end, matrices=True)))
        elif latest:
            # Only the latest rows still change, and only a recomputation changes the others' sum.
            rows = list(self.recent.intervals.values()) or [latest]
            version = orjson.dumps(
                [self.part.plan, rows[0].start, self.counters.next_fill_position]
            )
            matrix.add_matrix(_cached_sum(self.database, self.part.id, rows[0].number, version))
            matrix.add_matrix(_sum_of_matrices(rows))
        reaches_now = end is None and (start is None or (latest and start <= latest.end))
        if reaches_now and self.part_analysis:
            matrix.add(self.part_analysis.result.pending.cycles)
        return matrix.cells()


@dataclass(unsafe_hash=True)
class _EventKey:
    """The key of `_cached_event`: all that an event's figures depend on."""

    view: PartView | None = field(compare=False)  # only to load the event on a cache miss
    part: str
    plan_checksum: int
    position: int
    count: int
    score: EventScore


@lru_cache(4096)
def _cached_event(key: _EventKey) -> ScoredEvent | None:
    view, key.view = key.view, None  # or the cache would keep the view alive
    found = view.event(key.position) if view else None
    return found[0] if found else None


@lru_cache(64)
def _cached_sum(database: Database, part: str, before: int, version: bytes) -> RainflowMatrix:
    """Returns the sum of the history rows before row `before`. `version` only keys the cache."""
    rows = history.within(database, part, None, None, before=before, matrices=True)
    return _sum_of_matrices(rows)


def _sum_of_matrices(rows: Iterable[Interval]) -> RainflowMatrix:
    matrix = RainflowMatrix()
    for row in rows:
        with suppress(StateError):
            matrix.add_matrix(matrix_of(row))
    return matrix
