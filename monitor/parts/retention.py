"""Keeps a channel's share of the database bounded. Each step may be repeated, or left out."""

import logging
from collections.abc import Collection, Iterable

from strainwatch.monitor.record.history import merge, to_merge
from strainwatch.monitor.record.plan import Plan
from strainwatch.monitor.record.recorder import checkpoint_gap
from strainwatch.storage import archive, corrections, fencing, history
from strainwatch.storage.database import Database
from strainwatch.storage.errors import StorageError
from strainwatch.storage.records import LIVE, Change, Part

log = logging.getLogger(__name__)

_THIN_EVERY = 60  # intervals
_MOST_MERGES = 50  # in one transaction


class Upkeep:
    def __init__(self, database: Database, token: int, names: Iterable[str]) -> None:
        self._database, self._token = database, token
        self._untrimmed = dict.fromkeys(names)  # in their order, so that each gets its turn
        self._unthinned = dict(self._untrimmed)
        self._rounds: dict[str, int] = {}

    def note(self, change: Change) -> None:
        if change.checkpoints or change.rewrite:
            self._untrimmed[change.name] = None
        if change.intervals:
            round_ = change.intervals[-1].number // _THIN_EVERY
            if change.rewrite or self._rounds.get(change.name, 0) != round_:
                self._unthinned[change.name], self._rounds[change.name] = None, round_

    def due(self, but: Collection[str]) -> str | None:
        names = (name for due in (self._untrimmed, self._unthinned) for name in due)
        return next((name for name in names if name not in but), None)

    def tidy(self, name: str, part: Part, share: int) -> None:
        try:
            if name in self._untrimmed:
                _trim_archive(self._database, self._token, name, part, share)
            if name in self._unthinned and not _thin_history(self._database, self._token, part):
                return
        except StorageError:
            raise
        except Exception as error:
            log.error("the record of channel %r cannot be kept small: %r", name, error)
        self._untrimmed.pop(name, None)
        self._unthinned.pop(name, None)


def _trim_archive(database: Database, token: int, name: str, part: Part, share: int) -> None:
    """Drop the oldest samples, up to a checkpoint. Those of earlier parts go first."""
    plan = Plan.read(part.plan)
    entries = archive.entries(database, name)  # first, so that each upload in it is seen as one
    coming = {correction.number for correction in corrections.unfinished(database)}
    entries = [entry for entry in entries if entry.tape not in coming]
    marks = archive.marks(database, part.id)
    room = share - checkpoint_gap(share, part.state)  # for what comes before the next call
    if sum(entry.size for entry in entries) + sum(mark.size for mark in marks) <= room:
        return
    own = plan.locate(entries)

    def size_from(position: int) -> int:
        size = sum(entry.size for entry in own if entry.position + entry.length > position)
        return size + sum(mark.size for mark in marks if mark.position >= position)

    places = [plan.first, *(mark.position for mark in marks)]
    cut = next((position for position in places if size_from(position) <= room), places[-1])
    befores = {stretch.tape: cut - stretch.offset for stretch in plan.stretches()}
    befores[LIVE] = max(cut, plan.epochs[0].position)
    with fencing.fenced(database, token) as connection:
        for tape in {entry.tape for entry in entries}:
            archive.drop(connection, name, tape, befores.get(tape))
        archive.drop_checkpoints(connection, name, part.id, cut)


def _thin_history(database: Database, token: int, part: Part) -> bool:
    """Whether all is done. A checkpoint's place stays the end of a row, to go on from."""
    barriers = [mark.interval for mark in archive.marks(database, part.id)]
    runs = to_merge(history.numbers(database, part.id), barriers)
    merged = [
        (run[0], merge(history.between(database, part.id, run[0], run[-1])))
        for run in runs[:_MOST_MERGES]
    ]
    if merged:
        with fencing.fenced(database, token) as connection:
            history.replace(connection, part.id, merged)
    return len(runs) <= _MOST_MERGES
