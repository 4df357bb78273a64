"""The courier of a target for people: it groups, reminds, and keeps silences."""

import asyncio
import math
import time
from collections.abc import Sequence
from functools import partial

from strainwatch.monitor.alerts.courier import Courier, Entry
from strainwatch.monitor.alerts.errors import DeliveryError
from strainwatch.monitor.alerts.notifier import Notifier
from strainwatch.monitor.alerts.pacing import Pacing
from strainwatch.monitor.alerts.targets import Target
from strainwatch.monitor.alerts.wording import compose
from strainwatch.monitor.config.schema import Config
from strainwatch.storage import outbox, queries
from strainwatch.storage.database import Database
from strainwatch.storage.records import Alert

_LOOK_SECONDS = 1.0  # a command in another process can end a silence, and wakes nobody


class PeopleCourier(Courier):
    """When one alert is due, all that waits goes along in the same message."""

    def __init__(
        self, database: Database, token: int, target: Target, send: Notifier, config: Config
    ) -> None:
        super().__init__(database, token, target)
        self._send, self._alerts, self._link = send, config.alerts, config.link
        self._pacing = Pacing()
        self._silenced: set[str] = set()
        self._seen: dict[str, float] = {}  # when each waiting alert was first found here
        self._next_at = 0.0  # both by the monotonic clock

    def wake(self, *, retry: bool = False) -> None:
        self._next_at = 0.0
        super().wake(retry=retry)

    async def _round(self) -> float:
        silenced = set(await asyncio.to_thread(queries.silences, self._database))
        if silenced != self._silenced or time.monotonic() >= self._next_at:
            self._silenced, self._next_at = silenced, 0.0
            next_at = await self._deliver()
            self._next_at = 0.0 if self._woken.is_set() else next_at
        return min(self._next_at - time.monotonic(), _LOOK_SECONDS)

    async def _deliver(self) -> float:
        """Gives when there is next something to do."""
        waiting, reminder_in = await asyncio.to_thread(self._sort_out)
        now = time.monotonic()
        self._seen = {alert.id: self._seen.get(alert.id, now) for alert, _ in waiting}
        if not waiting:
            return now + reminder_in
        due = max(now if self._closing else min(map(self._due, waiting)), self._retry_at)
        if due > time.monotonic():
            return min(due, now + reminder_in)
        alerts = [alert for alert, _ in waiting]
        channels = await asyncio.to_thread(queries.summaries, self._database, token=self._token)
        reminder = all(progress.sent for _, progress in waiting)
        try:
            await self._send(compose(alerts, channels, self._link, reminder=reminder))
        except DeliveryError as error:
            self._retry_at = await self._note_failure(waiting, error)
            return self._retry_at
        self._pacing.note(alerts, time.monotonic())
        await self._write(partial(self._note_success, alerts))
        return 0.0

    def _due(self, entry: Entry) -> float:
        alert, progress = entry
        if progress.sent or progress.attempts:
            return -math.inf
        # From when it was raised, so that a service that keeps crashing still gets it out.
        age = max(time.time() - alert.time, time.monotonic() - self._seen[alert.id])
        return max(time.monotonic() - age + self._alerts.group_wait, self._pacing.free_at(alert))

    def _sort_out(self) -> tuple[list[Entry], float]:
        """Gives what waits to be sent, and the seconds until a reminder joins it."""
        entries, done = [], []
        watched = queries.channel_names(self._database, self._token)
        for alert, progress in self._entries():
            if progress.sent:
                needed = self._repeats(alert) and alert.channel in watched
            else:
                needed = alert.open or not (progress.resting or alert.channel in self._silenced)
            if needed:
                entries.append((alert, progress))
            else:
                done.append(alert)
        heard = [entry for entry in entries if entry[0].channel not in self._silenced]
        # Reminders all go together. A clock that was set back must not put them off.
        ages = [abs(time.time() - progress.sent) for _, progress in heard if progress.sent]
        reminder_in = self._alerts.repeat - max(ages, default=-math.inf)
        waiting = [entry for entry in heard if reminder_in <= 0 or not entry[1].sent]

        awake, name = {alert.id for alert, _ in waiting}, self._target.name
        outbox.settle(self._database, name, *done)
        woken = [alert for alert, progress in waiting if progress.resting]
        outbox.amend(self._database, name, woken, resting=False)
        tired = [alert for alert, was in entries if alert.id not in awake and not was.resting]
        outbox.amend(self._database, name, tired, resting=True)
        return waiting, reminder_in if reminder_in > 0 else math.inf

    def _repeats(self, alert: Alert) -> bool:
        return alert.urgent and alert.open and self._alerts.repeat > 0

    def _note_success(self, alerts: Sequence[Alert]) -> None:
        name, again = self._target.name, filter(self._repeats, alerts)
        afresh = {"attempts": 0, "error": None, "due": None}
        outbox.amend(self._database, name, again, sent=time.time(), resting=True, **afresh)
        outbox.settle(self._database, name, *(one for one in alerts if not self._repeats(one)))
