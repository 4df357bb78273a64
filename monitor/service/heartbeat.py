"""Keeps an eye on the database: that it answers, and that this service is still its writer."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable
from typing import TypeVar

from strainwatch.monitor.errors import InputError
from strainwatch.monitor.tasks import set_within
from strainwatch.monitor.throttle import Throttle
from strainwatch.storage import presence
from strainwatch.storage.database import Database
from strainwatch.storage.errors import FencedError, StorageError, UnavailableError

log = logging.getLogger(__name__)

_LOOK_SECONDS = 0.25
_HANGING_SECONDS = 5.0
_RETRY_SECONDS = 1.0

_Result = TypeVar("_Result")


class StoppedError(Exception):
    """The service was told to stop while it waited."""


async def pause(seconds: float, stop: asyncio.Event) -> None:
    """Raises StoppedError."""
    await set_within(stop, seconds)
    if stop.is_set():
        raise StoppedError


async def patiently(work: Callable[[], _Result], stop: asyncio.Event) -> _Result:
    """After a power cut, the database may well come up later than the service."""
    throttle = Throttle(log)
    while not stop.is_set():
        try:
            return await asyncio.to_thread(work)
        except UnavailableError as error:
            throttle.warn("", "%s; trying again", error)
        await pause(_RETRY_SECONDS, stop)
    raise StoppedError


async def patiently_or_refuse(work: Callable[[], _Result], stop: asyncio.Event) -> _Result:
    """For a start, where a fault that waiting cannot cure is the user's to put right."""
    try:
        return await patiently(work, stop)
    except StorageError as error:
        raise InputError(str(error)) from None


class Sentry:
    def __init__(self, database: Database, seat: int) -> None:
        """Raises OccupiedError if a process on that seat answers. It blocks."""
        self._database, self.id = database, presence.sit(database, seat)
        self._failure: str | None = None
        self._looked_at = time.monotonic()
        self.check_ownership: Callable[[], None] = lambda: None

    @property
    def problem(self) -> str | None:
        if not self._failure and time.monotonic() - self._looked_at > _HANGING_SECONDS:
            return f"database {self._database.name} does not answer"
        return self._failure

    async def run(self) -> None:
        """Raises FencedError."""
        while True:
            await self.look()
            await asyncio.sleep(_LOOK_SECONDS)

    async def look(self) -> None:
        try:
            await asyncio.to_thread(self._look)
            self._failure = None
        except FencedError:
            raise
        except StorageError as error:
            self._failure = str(error)
        self._looked_at = time.monotonic()

    async def confirm(self) -> None:
        """Returns once the database says that this is still the writer. Raises FencedError."""
        await self.look()
        while self._failure:
            await asyncio.sleep(_LOOK_SECONDS)
            await self.look()

    def leave(self) -> None:
        with contextlib.suppress(StorageError):  # the next start then finds that nobody answers
            if not self.problem:
                presence.leave(self._database, self.id)

    def _look(self) -> None:
        self.check_ownership()
        presence.answer(self._database, self.id)
