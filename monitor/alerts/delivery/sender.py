"""This module empties a target's outbox. Each target has its own sender, so none delays another."""

import asyncio
import logging
import math
import time
import traceback
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial

from strainwatch.monitor.alerts.delivery.errors import DeliveryError, DeliveryRefusedError
from strainwatch.monitor.alerts.delivery.targets import Send, Target
from strainwatch.monitor.common.backoff import Backoff
from strainwatch.monitor.common.log_throttle import LogThrottle
from strainwatch.monitor.common.tasks import wait_for_event
from strainwatch.monitor.schemas.alert import summarise_alert
from strainwatch.storage import fencing, outbox
from strainwatch.storage.database import Database
from strainwatch.storage.errors import FencedError, StorageError
from strainwatch.storage.rows import Alert, DeliveryProgress

log = logging.getLogger(__name__)

_FIRST_RETRY_SECONDS, _MAX_RETRY_SECONDS = 0.5, 60.0
_DATABASE_RETRY_SECONDS = 1.0

PendingAlert = tuple[Alert, DeliveryProgress]


class Sender(ABC):
    """Delivers the alerts in one target's outbox, in rounds.

    Delivery is at least once: a crash just after a delivery repeats it. A sender has the alerts of
    one writer's channels, and so has none once that writer is fenced out.
    """

    def __init__(self, database: Database, token: int, target: Target) -> None:
        self._database, self._token, self._target = database, token, target
        self._throttle = LogThrottle(log)
        self._woken = asyncio.Event()
        self._closing = False
        self._unwritten: Callable[[], None] | None = None
        self._retry_at = 0.0  # by the monotonic clock, so that a start tries at once

    def wake(self, *, retry: bool = False) -> None:
        """Starts a round. With `retry`, it also ends the back-off after a failure."""
        self._retry_at = 0.0 if retry else self._retry_at
        self._woken.set()

    def close(self) -> None:
        """Makes `run` end after one more round."""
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
                seconds = _DATABASE_RETRY_SECONDS
                self._warn(error)
            except Exception:  # a fault in a message must not end the counting
                seconds = _MAX_RETRY_SECONDS
                self._throttle.warn(
                    "bug", "alerts wait for %s: %s", self._target.name, traceback.format_exc()
                )
            if last_round:
                return
            await wait_for_event(self._woken, seconds)

    @abstractmethod
    async def _round(self) -> float:
        """Delivers what is due. Returns the seconds until the next round, unless it is woken."""

    def _read_outbox(self) -> list[PendingAlert]:
        """Returns the target's pending alerts, oldest first.

        Every alert enters every outbox, so this also removes those that are not routed to the
        target.
        """
        database, target = self._database, self._target
        pending = outbox.pending_alerts(database, target.name, self._token)
        progress = outbox.progress(database, target.name)
        outbox.remove(database, target.name, *(one for one in pending if not target.wants(one)))
        return [
            (one, progress[one.id]) for one in pending if one.id in progress and target.wants(one)
        ]

    async def _write(self, change: Callable[[], None] | None) -> None:
        """Runs a change to the outbox. If that fails, `run` retries it before the next round.

        Otherwise a full disk would repeat a delivery without end.
        """
        self._unwritten = change
        if change:
            await asyncio.to_thread(change)
        self._unwritten = None

    async def _note_failure(self, pending: Sequence[PendingAlert], error: DeliveryError) -> float:
        """Logs and stores a failed attempt. Returns when to retry, by the monotonic clock."""
        self._warn(error)
        attempts = max(progress.attempts for _, progress in pending) + 1
        delay = Backoff(_FIRST_RETRY_SECONDS, _MAX_RETRY_SECONDS).delay_after(attempts)
        alerts = [alert for alert, _ in pending]
        values = {"attempts": attempts, "error": str(error), "due": time.time() + delay}
        await self._write(
            partial(outbox.update_progress, self._database, self._target.name, alerts, **values)
        )
        return time.monotonic() + delay

    def _warn(self, error: Exception) -> None:
        name = self._target.name
        self._throttle.warn("", "an alert is waiting for %s: %s; trying again", name, error)


class JsonSender(Sender):
    """A sender for programs, which get one alert at a time and in order.

    An alert that the target refuses is retried later, and lets the others pass.
    """

    def __init__(self, database: Database, token: int, target: Target, send: Send) -> None:
        super().__init__(database, token, target)
        self._send = send
        self._due: dict[str, float] = {}  # when to try each alert that the last round saw

    async def _round(self) -> float:
        pending = await asyncio.to_thread(self._read_outbox)
        # A new alert must not wait out the back-off of a target that has recovered meanwhile.
        any_new = any(alert.id not in self._due for alert, _ in pending)
        self._due = {alert.id: self._due.get(alert.id, 0.0) for alert, _ in pending}
        if not any_new and time.monotonic() < self._retry_at:
            return self._retry_at - time.monotonic()
        self._retry_at = 0.0
        for index, (alert, progress) in enumerate(pending):
            if time.monotonic() < self._due[alert.id]:
                continue
            if index:  # the process may have been frozen and replaced since it read the outbox
                await asyncio.to_thread(fencing.check_token, self._database, self._token)
            try:
                await self._send(summarise_alert(alert))
            except DeliveryRefusedError as error:
                self._due[alert.id] = await self._note_failure([(alert, progress)], error)
            except DeliveryError as error:
                self._retry_at = await self._note_failure([(alert, progress)], error)
                return self._retry_at - time.monotonic()
            else:
                del self._due[alert.id]
                await self._write(partial(outbox.remove, self._database, self._target.name, alert))
        return min(self._due.values(), default=math.inf) - time.monotonic()
