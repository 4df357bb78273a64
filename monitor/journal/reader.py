"""This module reads the entries that are in the journal, and not yet in a saved state."""

import logging
from collections.abc import Container, Iterable, Iterator

from strainwatch.models import StateError
from strainwatch.monitor.journal.entries import Entry, unpack_record
from strainwatch.storage import journal
from strainwatch.storage.database import Database
from strainwatch.storage.rows import ClaimedChannel, JournalPosition

log = logging.getLogger(__name__)


def unsaved_entries(database: Database, claims: Iterable[ClaimedChannel]) -> Iterator[Entry]:
    """Yields the entries that the channels' saved states lack, each channel's in order."""
    covered: dict[int, dict[str, int]] = {}  # by token, the last record that each channel covers
    for claim in claims:
        if claim.covers:
            covered.setdefault(claim.covers.token, {})[claim.name] = claim.covers.number
    for token, numbers in covered.items():
        waiting, names = sorted(numbers, key=numbers.__getitem__, reverse=True), set()
        start = JournalPosition(token, numbers[waiting[-1]])
        for number, record in journal.records_after(database, start):
            while waiting and numbers[waiting[-1]] < number:
                names.add(waiting.pop())
            yield from _readable_entries(record, names)


def first_unsaved_time(database: Database, name: str) -> float | None:
    """Returns the time of the first sample that a channel's saved state lacks, if there is one."""
    if covered := journal.covered_by(database, name):
        for _, record in journal.records_after(database, covered):
            for entry in _readable_entries(record, {name}):
                if entry.blocks:
                    return entry.blocks[0].start
    return None


def last_unsaved_entry(database: Database, name: str) -> Entry | None:
    """Returns a channel's latest entry, unless its saved state has that."""
    if covered := journal.covered_by(database, name):
        for _, record in journal.records_after(database, covered, newest_first=True):
            if entries := _readable_entries(record, {name}):
                return entries[-1]
    return None


def _readable_entries(record: bytes, names: Container[str]) -> list[Entry]:
    try:
        return list(unpack_record(record, names))
    except StateError as error:
        log.error("a record of the journal is lost, and its samples are missing: %s", error)
        return []
