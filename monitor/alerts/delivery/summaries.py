"""This module makes each target's daily or weekly summary when it is due.

A summary goes through its target's outbox, as an alert does, so it outlasts a crash or an outage.
"""

import asyncio
import logging
import time
import uuid
from collections.abc import Callable, Mapping
from datetime import datetime, timedelta

from strainwatch.monitor.alerts.delivery.summary_text import Totals, compose_summary, totals_of
from strainwatch.monitor.common.log_throttle import LogThrottle
from strainwatch.monitor.common.times import iso
from strainwatch.monitor.config.alerts import SummaryPeriod, TargetConfig
from strainwatch.monitor.config.schema import Config
from strainwatch.storage import alerting, corrections, fencing, outbox, queries
from strainwatch.storage.database import UPSERT_FACT, Database
from strainwatch.storage.errors import StorageError
from strainwatch.storage.rows import SUMMARY, Alert, Json
from strainwatch.storage.statements import as_json

log = logging.getLogger(__name__)

_HOUR = 6  # of the machine's own time zone
_CHECK_SECONDS = 60.0
_MAX_CORRECTIONS = 10_000


def last_due(period: SummaryPeriod, now: float) -> float:
    """Returns when the latest summary was due: today's or yesterday's, or that of a Monday."""
    moment = datetime.fromtimestamp(now)  # noqa: DTZ006, since the hour is by the local clock
    due = moment.replace(hour=_HOUR, minute=0, second=0, microsecond=0)
    due -= timedelta(days=due > moment)
    return (due - timedelta(days=due.weekday() if period == "weekly" else 0)).timestamp()


class SummaryScheduler:
    """Queues the summaries. Of several shards, only the first runs one."""

    def __init__(
        self, config: Config, database: Database, token: int, summaries: Callable[[], list[Json]]
    ) -> None:
        """`summaries` returns the committed summaries of all the channels."""
        self._config, self._database, self._token = config, database, token
        self._summaries = summaries

    async def run(self, on_queued: Callable[[], None]) -> None:
        """Runs until it is cancelled."""
        throttle = LogThrottle(log)
        while True:
            try:
                if await asyncio.to_thread(self.queue_due, time.time()):
                    on_queued()
            except StorageError as error:
                throttle.warn("", "a summary must wait: %s", error)
            except Exception:  # a fault in its text must not end the counting
                log.exception("a summary has failed")
            await asyncio.sleep(_CHECK_SECONDS)

    def queue_due(self, now: float) -> bool:
        """Queues the summaries that are due. Returns whether there were any."""
        targets = self._config.alerts.targets
        return sum(self._queue(one, one.summary, now) for one in targets if one.summary) > 0

    def _queue(self, target: TargetConfig, period: SummaryPeriod, now: float) -> bool:
        """A target's first call only notes the totals, from which its first summary counts."""
        last = self._database.read_fact(key := f"summary {target.name}")
        if last and last_due(period, last["time"]) == last_due(period, now):
            return False
        parts = queries.present_parts(self._database)
        channels = [
            c for c in self._summaries() if c and c["name"] in parts and target.has(c["name"])
        ]
        logged = corrections.latest(self._database, None, _MAX_CORRECTIONS)
        latest = {one.channel: one.number for one in logged if one.state in ("applied", "undone")}
        totals = {
            c["name"]: totals_of(c, parts[c["name"]], latest.get(c["name"], 0)) for c in channels
        }
        queued = []
        if last and last["time"] < now:  # and the clock has not been set back
            heading = f"From {_minute(last['time'])} to {_minute(now)} UTC."
            replaced = self._replaced(last["totals"], parts)
            text = compose_summary(
                channels, totals, last["totals"], replaced, self._config.link, now
            )
            # Its level is `cleared`, so that no rig stops because of it.
            fields = SUMMARY, "cleared", now, f"{heading}\n\n{text}", {"period": period}
            queued.append(Alert(uuid.uuid4().hex, None, "", *fields))
        with fencing.fenced(self._database, self._token) as connection:
            UPSERT_FACT.run(connection, [(key, as_json({"time": now, "totals": totals}))])
            alerting.add(connection, queued)
            outbox.add(connection, queued, [target.name])
        return bool(queued)

    def _replaced(self, before: Mapping[str, Totals], parts: Mapping[str, str]) -> dict[str, float]:
        """Returns the life used of each part in the last summary that has been replaced since."""
        return {
            name: found[0].summary.get("life_used") or 0.0
            for name, (part, *_) in before.items()
            if part != parts.get(name) and (found := queries.part_of(self._database, name, part))
        }


def _minute(seconds: float) -> str:
    return iso(seconds)[:16].replace("T", " ")
