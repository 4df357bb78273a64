"""This module decides what each commit adds to the journal and deletes."""

from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from strainwatch.monitor.journal.entries import Entry, pack_record
from strainwatch.storage.rows import JournalPosition, JournalUpdate

# A channel is saved once a record with its samples is this old, or has so many bytes after it. That
# bounds the work of a restart.
SAVE_AFTER_SECONDS, _SAVE_AFTER_BYTES = 60.0, 384 * 2**20


class _RecordInfo(NamedTuple):
    number: int
    uptime: float
    size: int


class JournalWriter:
    """Collects the entries for the next record, and knows which channels need the earlier ones."""

    def __init__(self, token: int) -> None:
        self._token, self._number = token, 1  # of the next record
        self._entries: list[Entry] = []
        # The first record that each unsaved channel needs. The oldest come first.
        self._first_needed: dict[str, int] = {}
        self._young: deque[_RecordInfo] = deque()  # the records that call for no save yet
        self._young_bytes = self._deleted_up_to = 0

    @property
    def has_entries(self) -> bool:
        return bool(self._entries)

    @property
    def next_position(self) -> JournalPosition:
        """The record of the next commit, which a channel that is saved in that commit covers."""
        return JournalPosition(self._token, self._number)

    @property
    def unsaved_channels(self) -> list[str]:
        return list(self._first_needed)

    def add(self, entry: Entry) -> None:
        self._entries.append(entry)
        self._first_needed.setdefault(entry.name, self._number)

    def channels_to_save(self, uptime: float) -> list[str]:
        """Returns the channels that need a record which has become too old since the last call."""
        young, last_old = self._young, 0
        while young and (
            young[0].uptime + SAVE_AFTER_SECONDS <= uptime or self._young_bytes > _SAVE_AFTER_BYTES
        ):
            last_old, _, size = young.popleft()
            self._young_bytes -= size
        found = []
        for name, number in self._first_needed.items():
            if number > last_old:
                break
            found.append(name)
        return found

    def take_update(self, saved: Iterable[str], uptime: float) -> JournalUpdate:
        """Returns the next commit's update. The `saved` channels need nothing of the journal."""
        needed, update = self._first_needed, JournalUpdate(self._number)
        for name in saved:
            needed.pop(name, None)
        obsolete = next(iter(needed.values()), self._number) - 1
        if obsolete > self._deleted_up_to:
            update.obsolete_up_to = self._deleted_up_to = obsolete
        if entries := [entry for entry in self._entries if entry.name in needed]:
            update.record = pack_record(entries)
            self._young.append(_RecordInfo(self._number, uptime, len(update.record)))
            self._young_bytes += len(update.record)
        elif not needed:
            self._deleted_up_to = self._number
        self._entries, self._number = [], self._number + 1
        return update
