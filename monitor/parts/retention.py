"""This module keeps each channel's archive and history within their limits."""

import logging
from collections.abc import Collection, Iterable

from strainwatch.monitor.parts.archive_writer import checkpoint_spacing
from strainwatch.monitor.parts.history import merge_rows, rows_to_merge
from strainwatch.monitor.parts.plan import Plan
from strainwatch.storage import archive, corrections, fencing, history
from strainwatch.storage.database import Database
from strainwatch.storage.errors import StorageError
from strainwatch.storage.rows import LIVE, ChannelChange, Part

log = logging.getLogger(__name__)

_MERGE_EVERY = 60  # intervals
_MAX_MERGES = 50  # in one transaction


class Retention:
    """Trims archives and merges old history rows, for one channel at a time.

    Each step may be repeated or left out, so a crash does no harm.
    """

    def __init__(self, database: Database, token: int, names: Iterable[str]) -> None:
        self._database, self._token = database, token
        self._untrimmed = dict.fromkeys(names)  # in their order, so that each gets its turn
        self._unmerged = dict(self._untrimmed)
        self._rounds: dict[str, int] = {}

    def note_change(self, change: ChannelChange) -> None:
        """Notes whether a commit has made its channel due."""
        if change.checkpoints or change.correction_effects:
            self._untrimmed[change.name] = None
        if change.intervals:
            round_ = change.intervals[-1].number // _MERGE_EVERY
            if change.correction_effects or self._rounds.get(change.name, 0) != round_:
                self._unmerged[change.name], self._rounds[change.name] = None, round_

    def next_due(self, but: Collection[str]) -> str | None:
        """Returns a channel that is due and not in `but`, if there is one."""
        names = (name for due in (self._untrimmed, self._unmerged) for name in due)
        return next((name for name in names if name not in but), None)

    def trim(self, name: str, part: Part, quota: int) -> None:
        """Does what is due for a channel whose archive may take `quota` bytes."""
        try:
            if name in self._untrimmed:
                _trim_archive(self._database, self._token, name, part, quota)
            if name in self._unmerged and not _merge_history(self._database, self._token, part):
                return
        except StorageError:
            raise
        except Exception as error:
            log.error("the record of channel %r cannot be kept small: %r", name, error)
        self._untrimmed.pop(name, None)
        self._unmerged.pop(name, None)


def _trim_archive(database: Database, token: int, name: str, part: Part, quota: int) -> None:
    """Drops the oldest samples, up to a checkpoint. Those of earlier parts go first."""
    plan = Plan.read(part.plan)
    # The chunks are listed first, so that those of an import that starts now are not taken for
    # leftovers.
    chunks = archive.list_chunks(database, name)
    unfinished = {correction.number for correction in corrections.unfinished(database)}
    chunks = [chunk for chunk in chunks if chunk.origin not in unfinished]
    checkpoints = archive.list_checkpoints(database, part.id)
    room = quota - checkpoint_spacing(quota, part.state)  # for what comes before the next call
    if sum(chunk.size for chunk in chunks) + sum(one.size for one in checkpoints) <= room:
        return
    own = plan.locate(chunks)

    def size_from(position: int) -> int:
        size = sum(chunk.size for chunk in own if chunk.position + chunk.length > position)
        return size + sum(one.size for one in checkpoints if one.position >= position)

    positions = [plan.first_position, *(checkpoint.position for checkpoint in checkpoints)]
    cut = next((position for position in positions if size_from(position) <= room), positions[-1])
    keep_from = {one.origin: cut - one.offset for one in plan.sample_ranges()}
    keep_from[LIVE] = max(cut, plan.epochs[0].position)
    with fencing.fenced(database, token) as connection:
        for origin in {chunk.origin for chunk in chunks}:
            archive.delete_chunks(connection, name, origin, keep_from.get(origin))
        archive.delete_checkpoints(connection, name, part.id, cut)


def _merge_history(database: Database, token: int, part: Part) -> bool:
    """Merges some old rows, and returns whether all are done.

    No row is merged across a checkpoint, because a recomputation continues from there.
    """
    barriers = [checkpoint.interval for checkpoint in archive.list_checkpoints(database, part.id)]
    groups = rows_to_merge(history.numbers(database, part.id), barriers)
    merged = [
        (group[0], merge_rows(history.between(database, part.id, group[0], group[-1])))
        for group in groups[:_MAX_MERGES]
    ]
    if merged:
        with fencing.fenced(database, token) as connection:
            history.replace(connection, part.id, merged)
    return len(groups) <= _MAX_MERGES
