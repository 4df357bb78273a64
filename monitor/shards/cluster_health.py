"""This module lets each shard report its health to the database, and any process read it all."""

import asyncio
import contextlib
import time
from collections.abc import Callable
from typing import TypedDict

from strainwatch.monitor.alerts.channel_states import worst_level
from strainwatch.monitor.schemas.health import Health, ShardHealth
from strainwatch.monitor.shards.split import ShardSlot
from strainwatch.storage import liveness, queries
from strainwatch.storage.database import Database
from strainwatch.storage.errors import StorageError

_REPORT_SECONDS = 2.0  # between a shard's reports, while nothing changes
_POLL_SECONDS = 0.25  # between its checks for a change
_READ_SECONDS = 1.0
_MAX_REPORT_AGE_SECONDS = 10.0  # beyond this, a shard counts as silent
_MAX_HALTED = 1000  # names in a report


class ChannelStatus(TypedDict, total=False):
    """The keys that a shard's status has only once the shard has claimed its channels."""

    level: str | None  # the worst among its channels
    health: str | None  # likewise; None if it has none
    channels: int


class _ShardStatus(ChannelStatus):
    """The JSON that a shard stores in its slot. Most keys are fields of `ShardHealth`."""

    healthy: bool
    problems: list[str]
    halted: list[str]
    lag: float
    lag_includes_queue: bool
    among: int  # the number of shards in its split
    cpu_seconds: float


class ClusterHealth:
    """Keeps reading the reports of `count` shards, and combines them into one health."""

    def __init__(self, database: Database, count: int) -> None:
        self._database, self._count = database, count
        self._reports: dict[int, liveness.StatusReport] = {}
        self._levels: list[str | None] = [None] * count
        self.healths: list[str | None] = [None] * count  # the worst among each shard's channels
        self._looked_up: set[int] = set()  # absent shards, whose level was read from storage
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
        """The worst alert level among the channels of all shards, running or not."""
        return worst_level(set(self._levels))

    def health(self) -> Health:
        shards = [self._health_of(number) for number in range(self._count)]
        problems = [f"shard {one.shard}: {problem}" for one in shards for problem in one.problems]
        return Health(
            healthy=not (problems or self._failure),
            problems=[self._failure] if self._failure else problems,
            halted=[name for one in shards for name in one.halted],
            lag=max(one.lag for one in shards),
            lag_includes_queue=all(one.lag_includes_queue for one in shards),
            shards=shards,
        )

    def _read(self) -> None:
        self._reports = liveness.read_statuses(self._database)
        for number in range(self._count):
            status = report.status if (report := self._reports.get(number)) else {}
            if "level" in status and status["among"] == self._count:
                self._levels[number] = status["level"]
                self.healths[number] = status.get("health")
                self._looked_up.discard(number)
            elif number not in self._looked_up:
                stored = queries.damage_levels(self._database, number)
                self._levels[number] = worst_level(stored)
                self.healths[number] = "halted" if stored else None  # since nothing counts them
                self._looked_up.add(number)

    def _health_of(self, number: int) -> ShardHealth:
        report, problem = self._reports.get(number), "not running"
        if report and report.status.get("among") == self._count:
            age = report.age + time.monotonic() - self._read_at
            if age < _MAX_REPORT_AGE_SECONDS:
                return ShardHealth(shard=number, host=report.host, **report.status)
            problem = f"silent for {age:.0f} s, on {report.host}"
        return ShardHealth(shard=number, healthy=False, problems=[problem], halted=[], lag=0.0)


async def keep_reporting(
    database: Database,
    slot_id: str,
    slot: ShardSlot,
    own_status: Callable[[], tuple[Health, ChannelStatus]],
) -> None:
    """Stores a shard's status every few seconds, and at once when it changes, until cancelled."""
    reported, reported_at = None, 0.0
    while True:
        health, channels = own_status()
        essentials = health.healthy, len(health.halted), channels
        if essentials != reported or time.monotonic() - reported_at >= _REPORT_SECONDS:
            status: _ShardStatus = {
                "healthy": health.healthy,
                "problems": health.problems,
                "halted": health.halted[:_MAX_HALTED],
                "lag": health.lag,
                "lag_includes_queue": health.lag_includes_queue,
                **channels,
                "among": slot.shard_count,
                "cpu_seconds": round(time.process_time(), 2),
            }
            with contextlib.suppress(StorageError):  # the others then find this shard silent
                await asyncio.to_thread(liveness.write_status, database, slot_id, status)
                reported, reported_at = essentials, time.monotonic()
        await asyncio.sleep(_POLL_SECONDS)
