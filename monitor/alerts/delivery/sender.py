"""Empties one target's outbox. Each target has its own courier, so none delays another."""

import asyncio
import logging
import math
import time
import traceback
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial

from strainwatch.monitor.alerts.errors import DeliveryError, RefusedError
from strainwatch.monitor.alerts.summary import summarise_alert
from strainwatch.monitor.alerts.targets import Send, Target
from strainwatch.monitor.tasks import set_within
from strainwatch.monitor.throttle import Throttle
from strainwatch.storage import fencing, outbox
from strainwatch.storage.database import Database
from strainwatch.storage.errors import FencedError, StorageError
from strainwatch.storage.records import Alert, Progress

log = logging.getLogger(__name__)

_FIRST_DELAY, _LONGEST_DELAY = 0.5, 60.0
_DATABASE_DELAY = 1.0

Entry = tuple[Alert, Progress]


class Courier(ABC):
    """Delivers at least once: a crash just after a delivery repeats it.

    It has the alerts of one writer's channels, and so none once that writer is fenced out.
    """

    def __init__(self, database: Database, token: int, target: Target) -> None:
        self._database, self._token, self._target = database, token, target
        self._throttle = Throttle(log)
        self._woken = asyncio.Event()
        self._closing = False
        self._unwritten: Callable[[], None] | None = None
        self._retry_at = 0.0  # by the monotonic clock, so that a start tries at once

    def wake(self, *, retry: bool = False) -> None:
        """With `retry`, the wait after a failure ends."""
        self._retry_at = 0.0 if retry else self._retry_at
        self._woken.set()

    def close(self) -> None:
        """Make `run` end after one more round."""
        self._closing = True
        self.wake()

    async def run(self) -> None:
        while True:
            last_round = self._closing
            self._woken.clear()
            try:
                await self._write(self._unwritten)
                seconds = await self._round()
            except FencedError:
                raise
            except StorageError as error:
                seconds = _DATABASE_DELAY
                self._complain(error)
            except Exception:  # a fault in a message must not end the counting
                seconds = _LONGEST_DELAY
                self._throttle.warn(
                    "bug", "alerts wait for %s: %s", self._target.name, traceback.format_exc()
                )
            if last_round:
                return
            await set_within(self._woken, seconds)

    @abstractmethod
    async def _round(self) -> float:
        """Deliver what is due. Gives the seconds until the next round, unless it is woken."""

    def _entries(self) -> list[Entry]:
        """Oldest first. Every alert enters every outbox, and the routing is applied here."""
        database, target = self._database, self._target
        owed = outbox.owed(database, target.name, self._token)
        progress = outbox.progress(database, target.name)
        outbox.settle(database, target.name, *(one for one in owed if not target.wants(one)))
        return [(one, progress[one.id]) for one in owed if one.id in progress and target.wants(one)]

    async def _write(self, change: Callable[[], None] | None) -> None:
        """It is kept until it succeeds, or a full disk would repeat a delivery without end."""
        self._unwritten = change
        if change:
            await asyncio.to_thread(change)
        self._unwritten = None

    async def _note_failure(self, entries: Sequence[Entry], error: DeliveryError) -> float:
        """Gives when to try again, by the monotonic clock."""
        self._complain(error)
        attempts = max(progress.attempts for _, progress in entries) + 1
        delay = min(_FIRST_DELAY * 2 ** min(attempts - 1, 32), _LONGEST_DELAY)
        alerts = [alert for alert, _ in entries]
        values = {"attempts": attempts, "error": str(error), "due": time.time() + delay}
        await self._write(
            partial(outbox.amend, self._database, self._target.name, alerts, **values)
        )
        return time.monotonic() + delay

    def _complain(self, error: Exception) -> None:
        name = self._target.name
        self._throttle.warn("", "an alert is waiting for %s: %s; trying again", name, error)


class MachineCourier(Courier):
    """One alert at a time and in order, except that a refused one lets the others pass."""

    def __init__(self, database: Database, token: int, target: Target, send: Send) -> None:
        super().__init__(database, token, target)
        self._send = send
        self._due: dict[str, float] = {}  # of each alert that the last round saw

    async def _round(self) -> float:
        entries = await asyncio.to_thread(self._entries)
        # A new alert must not sit out the back-off of a target that has recovered meanwhile.
        news = any(alert.id not in self._due for alert, _ in entries)
        self._due = {alert.id: self._due.get(alert.id, 0.0) for alert, _ in entries}
        if not news and time.monotonic() < self._retry_at:
            return self._retry_at - time.monotonic()
        self._retry_at = 0.0
        for place, (alert, progress) in enumerate(entries):
            if time.monotonic() < self._due[alert.id]:
                continue
            if place:  # it may have been frozen since it read the outbox
                await asyncio.to_thread(fencing.check_token, self._database, self._token)
            try:
                await self._send(summarise_alert(alert))
            except RefusedError as error:
                self._due[alert.id] = await self._note_failure([(alert, progress)], error)
            except DeliveryError as error:
                self._retry_at = await self._note_failure([(alert, progress)], error)
                return self._retry_at - time.monotonic()
            else:
                del self._due[alert.id]
                await self._write(partial(outbox.settle, self._database, self._target.name, alert))
        return min(self._due.values(), default=math.inf) - time.monotonic()
