"""This module keeps each channel's archive and history within their limits."""

import logging
import math
from collections.abc import Collection, Iterable

from strainwatch.monitor.parts.fills import chunks_of_fills
from strainwatch.monitor.parts.history import merge_rows, rows_to_merge
from strainwatch.monitor.parts.plan import Plan
from strainwatch.storage import archive, corrections, fencing, history, holes
from strainwatch.storage.database import Database
from strainwatch.storage.errors import StorageError
from strainwatch.storage.rows import FILLS, LIVE, ChannelChange, Part

log = logging.getLogger(__name__)

_MERGE_EVERY = 60  # intervals
_MAX_MERGES = 50  # in one transaction


class Retention:
    """Trims archives and merges old history rows, for one channel at a time.

    The channels share one limit for their archives. None is trimmed until they reach it together,
    and then only the largest are, down to a common size. Each step may be repeated or left out, so
    a crash does no harm.
    """

    def __init__(self, database: Database, token: int, names: Iterable[str], limit: int) -> None:
        """`limit` is in bytes."""
        self._database, self._token, self._limit = database, token, limit
        stored = archive.sizes(database)
        self._sizes = {name: stored[name] for name in names}
        self._total = sum(self._sizes.values())
        # Each channel is looked at once after the start, since a crash may have left work undone.
        self._untrimmed = dict.fromkeys(self._sizes)  # in their order, so that each gets its turn
        self._unmerged = dict(self._untrimmed)
        self._rounds: dict[str, int] = {}
        self._corrected: set[str] = set()  # their sizes must be measured again
        self._exhausted: set[str] = set()  # they can lose no more until their next checkpoint
        self._max_size = self._common_size()

    def add_channel(self, name: str) -> None:
        self._sizes[name] = 0

    def quota(self, name: str) -> int:
        """Returns the bytes that a channel can count on: an equal share, or what it has."""
        return max(self._limit // len(self._sizes), min(self._sizes[name], self._limit))

    def note_change(self, change: ChannelChange) -> None:
        """Notes whether a commit has made any channel due."""
        name = change.name
        self._resize(name, self._sizes[name] + change.archive_growth)
        if change.checkpoints or change.correction_effects:
            self._exhausted.discard(name)
        if change.correction_effects:
            self._corrected.add(name)
            self._untrimmed[name] = None
        if change.archive_growth and (change.checkpoints or not self._untrimmed):
            self._queue_the_largest()
        if change.intervals:
            round_ = change.intervals[-1].number // _MERGE_EVERY
            if change.correction_effects or self._rounds.get(name, 0) != round_:
                self._unmerged[name], self._rounds[name] = None, round_

    def next_due(self, but: Collection[str]) -> str | None:
        """Returns a channel that is due and not in `but`, if there is one."""
        names = (name for due in (self._untrimmed, self._unmerged) for name in due)
        return next((name for name in names if name not in but), None)

    def trim(self, name: str, part: Part) -> float | None:
        """Does what is due for a channel.

        If it has looked at the archive, it returns the time from which that allows a correction.
        """
        since = None
        try:
            if name in self._untrimmed:
                since = self._trim(name, part)
                del self._untrimmed[name]
            if name in self._unmerged:
                _forget_oldest_holes(self._database, self._token, name)
                if not _merge_history(self._database, self._token, part):
                    return since
        except StorageError:
            raise
        except Exception as error:
            log.error("the record of channel %r cannot be kept small: %r", name, error)
            self._exhausted.add(name)
        self._untrimmed.pop(name, None)
        self._unmerged.pop(name, None)
        return since

    def _trim(self, name: str, part: Part) -> float | None:
        if name in self._corrected:
            self._resize(name, archive.sizes(self._database, name)[name])
            self._corrected.remove(name)
            self._queue_the_largest()
        room = self._max_size if self._sizes[name] > self._max_size else math.inf
        since = _trim_archive(self._database, self._token, name, part, room)
        if room < math.inf:
            self._resize(name, archive.sizes(self._database, name)[name])
            if self._sizes[name] > room:
                self._exhausted.add(name)
        return since

    def _resize(self, name: str, size: int) -> None:
        self._total += size - self._sizes[name]
        self._sizes[name] = size

    def _queue_the_largest(self) -> None:
        self._max_size = self._common_size()
        if self._total > self._limit:
            too_large = (name for name, size in self._sizes.items() if size > self._max_size)
            self._untrimmed |= {name: None for name in too_large if name not in self._exhausted}

    def _common_size(self) -> float:
        """Returns the size to which the largest archives must be cut, or else infinity."""
        if self._total <= self._limit:
            return math.inf
        sizes, left = sorted(self._sizes.values(), reverse=True), self._limit
        while sizes[-1] * len(sizes) <= left:
            left -= sizes.pop()
        return left / len(sizes)


def _trim_archive(
    database: Database, token: int, name: str, part: Part, room: float
) -> float | None:
    """Drops the oldest samples, up to a checkpoint, until the rest fits into `room` bytes.

    Those of earlier parts go first. Returns the time of the oldest sample that a recomputation can
    then start from, or None if there is no telling.
    """
    plan = Plan.read(part.plan)
    # The chunks are listed first, so that those of an import that starts now are not taken for
    # leftovers.
    chunks = archive.list_chunks(database, name)
    unfinished = {correction.number for correction in corrections.unfinished(database)}
    chunks = [chunk for chunk in chunks if chunk.origin not in unfinished]
    checkpoints = archive.list_checkpoints(database, part.id)
    own = plan.locate(chunks)
    has_fills = any(chunk.origin == FILLS for chunk in chunks)
    fills = (
        holes.of_channel(database, name, filled_from=plan.epochs[0].position) if has_fills else []
    )
    filled = chunks_of_fills(chunks, fills)

    def size_from(position: int) -> int:
        size = sum(chunk.size for chunk in own if chunk.position + chunk.length > position)
        size += sum(chunk.size for fill, chunk in filled if fill.position >= position)
        return size + sum(one.size for one in checkpoints if one.position >= position)

    positions = [plan.first_position, *(checkpoint.position for checkpoint in checkpoints)]
    cut = positions[0]
    if sum(chunk.size for chunk in chunks) + sum(one.size for one in checkpoints) > room:
        cut = next((one for one in positions if size_from(one) <= room), positions[-1])
        keep_from = {one.origin: cut - one.offset for one in plan.sample_ranges()}
        keep_from[LIVE] = max(cut, plan.epochs[0].position)
        with fencing.fenced(database, token) as connection:
            for origin in {chunk.origin for chunk in chunks} - {FILLS}:
                archive.delete_chunks(connection, name, origin, keep_from.get(origin))
            holes.delete_fills_before(connection, name, keep_from[LIVE])
            archive.delete_checkpoints(connection, name, part.id, cut)
    if not own:
        return None
    first = next((one for one in positions if one >= max(cut, own[0].position)), math.inf)
    return next((chunk.start for chunk in own if chunk.position >= first), own[-1].end)


def _forget_oldest_holes(database: Database, token: int, name: str) -> None:
    if (position := holes.oldest_to_keep(database, name)) is not None:
        with fencing.fenced(database, token) as connection:
            holes.delete_open_before(connection, name, position)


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
