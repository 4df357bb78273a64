"""This module keeps a process's slot alive, and checks that the process is still a writer."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable

from strainwatch.storage import liveness
from strainwatch.storage.database import Database
from strainwatch.storage.errors import FencedError, StorageError

log = logging.getLogger(__name__)

_BEAT_SECONDS = 0.25
_MAX_BEAT_GAP_SECONDS = 5.0  # beyond this, the database is reported as not answering


class Heartbeat:
    """Holds a slot in the database, and answers the probes of other processes.

    Its regular beat also shows whether the database answers, and whether this process is fenced
    out.
    """

    def __init__(self, database: Database, slot_number: int) -> None:
        """Takes the slot, which blocks. Raises OccupiedError if its present holder answers."""
        self._database, self.slot_id = database, liveness.take_slot(database, slot_number)
        self._failure: str | None = None
        self._last_beat_at = time.monotonic()
        self._check_ownership: Callable[[], None] | None = None

    def watch_ownership(self, check: Callable[[], None]) -> None:
        """Makes each later beat call `check`, which raises FencedError after a takeover.

        A process takes its slot before it claims its channels, so at first there is no check.
        """
        self._check_ownership = check

    @property
    def problem(self) -> str | None:
        """Why the last beat failed or is overdue, or None."""
        if not self._failure and time.monotonic() - self._last_beat_at > _MAX_BEAT_GAP_SECONDS:
            return f"database {self._database.name} does not answer"
        return self._failure

    async def run(self) -> None:
        """Beats until it is cancelled. Raises FencedError."""
        while True:
            await self.beat()
            await asyncio.sleep(_BEAT_SECONDS)

    async def beat(self) -> None:
        """Beats once. Raises FencedError, and keeps any other storage error as the `problem`."""
        try:
            await asyncio.to_thread(self._beat)
            self._failure = None
        except FencedError:
            raise
        except StorageError as error:
            self._failure = str(error)
        self._last_beat_at = time.monotonic()

    async def confirm_ownership(self) -> None:
        """Returns once the database says that this is still the writer. Raises FencedError."""
        await self.beat()
        while self._failure:
            await asyncio.sleep(_BEAT_SECONDS)
            await self.beat()

    def release(self) -> None:
        """Releases the slot, unless the database is failing. It blocks."""
        with contextlib.suppress(StorageError):  # the next start then finds that nobody answers
            if not self.problem:
                liveness.release_slot(self._database, self.slot_id)

    def _beat(self) -> None:
        if self._check_ownership:
            self._check_ownership()
        liveness.answer_probe(self._database, self.slot_id)
