"""How all the shards stand. Each reports to the database, and any process can read that."""

import asyncio
import contextlib
import time
from collections.abc import Callable

from strainwatch.monitor.alerts.states import worst_of
from strainwatch.monitor.shards.split import Place
from strainwatch.monitor.web.common import Health, ShardHealth
from strainwatch.storage import presence, queries
from strainwatch.storage.database import Database
from strainwatch.storage.errors import StorageError
from strainwatch.storage.records import Json

_REPORT_SECONDS, _LOOK_SECONDS = 2.0, 0.25
_READ_SECONDS = 1.0
_SILENT_SECONDS = 10.0
_MOST_HALTED = 1000  # names in a report


class Roster:
    def __init__(self, database: Database, count: int) -> None:
        self._database, self._count = database, count
        self._reports: dict[int, presence.Report] = {}
        self._levels: list[str | None] = [None] * count
        self._looked_up: set[int] = set()  # absent shards whose level is from their channels
        self._read_at = time.monotonic()
        self._failure: str | None = None

    async def run(self) -> None:
        while True:
            try:
                started = time.monotonic()
                await asyncio.to_thread(self._read)
                self._read_at, self._failure = started, None
            except StorageError as error:
                self._failure = str(error)
            await asyncio.sleep(_READ_SECONDS)

    @property
    def level(self) -> str | None:
        """The worst of all shards, running or not."""
        return worst_of(set(self._levels))

    def health(self) -> Health:
        shards = [self._health_of(number) for number in range(self._count)]
        problems = [f"shard {one.shard}: {problem}" for one in shards for problem in one.problems]
        return Health(
            healthy=not (problems or self._failure),
            problems=[self._failure] if self._failure else problems,
            halted=[name for one in shards for name in one.halted],
            lag=max(one.lag for one in shards),
            shards=shards,
        )

    def _read(self) -> None:
        self._reports = presence.reports(self._database)
        for number in range(self._count):
            status = report.status if (report := self._reports.get(number)) else {}
            if "level" in status and status["among"] == self._count:
                self._levels[number] = status["level"]
                self._looked_up.discard(number)
            elif number not in self._looked_up:
                self._levels[number] = worst_of(queries.levels(self._database, number))
                self._looked_up.add(number)

    def _health_of(self, number: int) -> ShardHealth:
        report, problem = self._reports.get(number), "not running"
        if report and report.status.get("among") == self._count:
            age = report.age + time.monotonic() - self._read_at
            if age < _SILENT_SECONDS:
                return ShardHealth(shard=number, host=report.host, **report.status)
            problem = f"silent for {age:.0f} s, on {report.host}"
        return ShardHealth(shard=number, healthy=False, problems=[problem], halted=[], lag=0.0)


async def keep_reporting(
    database: Database, seat: str, place: Place, standing: Callable[[], tuple[Health, Json]]
) -> None:
    """`standing` gives the shard's own health, and its `level` and `channels`."""
    told, told_at = None, 0.0
    while True:
        health, facts = standing()
        gist = health.healthy, len(health.halted), facts
        if gist != told or time.monotonic() - told_at >= _REPORT_SECONDS:
            status = health.model_dump(exclude={"shards"}) | facts
            status |= {"halted": health.halted[:_MOST_HALTED], "among": place.among}
            status |= {"cpu_seconds": round(time.process_time(), 2)}
            with contextlib.suppress(StorageError):  # the others then find it silent
                await asyncio.to_thread(presence.report, database, seat, status)
                told, told_at = gist, time.monotonic()
        await asyncio.sleep(_LOOK_SECONDS)
