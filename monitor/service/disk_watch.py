"""This module warns before a disk or the embedded broker's queue is full, and of a slow disk."""

import asyncio
import contextlib
import logging
import os
import shutil
import statistics
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from strainwatch.monitor.config.schema import Config
from strainwatch.monitor.mqtt.embedded.queue import QueueUsage
from strainwatch.monitor.service.service_faults import ServiceFaults
from strainwatch.storage.rows import Alert

log = logging.getLogger(__name__)

_DISK, _QUEUE, _SYNC = "short of disk space", "short of queue space", "held back by its disk"
_CHECK_SECONDS = 2.0
_LOW_BYTES, _LOW_SHARE = 10**9, 0.25  # a disk is low if less than both is free
_QUEUE_WARNING, _QUEUE_FULL = 0.5, 0.95  # as shares of its limit
_CLEAR_MARGIN = 1.25  # by which a figure must have recovered before its alert clears
# The broker is held back if it has spent this share of the time on syncing, in so many checks in a
# row. That clears after the third number of checks in a row without it.
_SYNC_SHARE, _SYNC_CHECKS, _SYNC_CLEAR_CHECKS = 0.5, 3, 30
_MIN_MESSAGES_PER_SECOND = 5.0  # below which the disk is not even timed


class DiskWatch:
    """Raises and clears the `service` alerts about the room and the speed of the local disk."""

    def __init__(
        self,
        config: Config,
        queue_folder: Path,
        queue_usage: Callable[[], QueueUsage | None],
        standing: Iterable[str],
    ) -> None:
        """`standing` has the faults whose alerts have not been cleared."""
        url, embedded = config.storage.url, config.mqtt.url is None
        self._folders = [Path(str(url.database)).parent] if url.drivername == "sqlite" else []
        self._folders += [queue_folder] * embedded
        self._queue_folder, self._queue_usage = queue_folder, queue_usage
        self._syncs_each_message = embedded and not config.mqtt.sync_interval
        self._standing = ServiceFaults(standing)
        self._last_stored: tuple[float, int] | None = None
        self._busy_checks = self._idle_checks = 0

    @property
    def problem(self) -> str | None:
        """Why the service cannot take new samples for want of room, or None."""
        usage = self._queue_usage()
        return "the broker's queue is full" if usage and usage.share >= _QUEUE_FULL else None

    async def run(self, raise_alerts: Callable[[Sequence[Alert]], None]) -> None:
        """Checks until it is cancelled."""
        while True:
            await asyncio.sleep(_CHECK_SECONDS)
            with contextlib.suppress(OSError):
                raise_alerts(await asyncio.to_thread(self.check))

    def check(self) -> list[Alert]:
        """Returns an alert for each fault that has appeared, and for each that has cleared."""
        found = {_DISK: self._low_disk(), _QUEUE: self._long_queue(), _SYNC: self._slow_syncs()}
        alerts = self._standing.update(found)
        for alert in alerts:  # since an alert may wait for a database that is down
            if (fault := alert.details["fault"]) != _SYNC and found[fault]:
                log.warning("the service is %s: %s", fault, found[fault])
        return alerts

    def _low_disk(self) -> str | None:
        margin = _CLEAR_MARGIN if _DISK in self._standing else 1.0
        for folder in self._folders:
            total, _, free = shutil.disk_usage(folder)
            if free < margin * min(_LOW_BYTES, _LOW_SHARE * total):
                return (
                    f"only {free / 1e6:,.0f} MB are free in {folder}. It stops counting when they "
                    "are gone. Make room, or lower archive_mb under [storage]"
                )
        return None

    def _long_queue(self) -> str | None:
        margin, usage = _CLEAR_MARGIN if _QUEUE in self._standing else 1.0, self._queue_usage()
        if not usage or usage.share * margin < _QUEUE_WARNING:
            return None
        return (
            f"the broker's queue in {self._queue_folder} is {usage.share:.0%} full. Once it is "
            "full, the broker turns the rigs away"
        )

    def _slow_syncs(self) -> str | None:
        if not (self._syncs_each_message and (usage := self._queue_usage())):
            return None
        now = time.monotonic()
        (then, before), self._last_stored = (
            self._last_stored or (0.0, usage.stored),
            (now, usage.stored),
        )
        rate = (usage.stored - before) / (now - then)
        seconds = self._sync_seconds() if rate >= _MIN_MESSAGES_PER_SECOND else 0.0
        is_busy = rate * seconds >= _SYNC_SHARE
        self._busy_checks = self._busy_checks + 1 if is_busy else 0
        self._idle_checks = 0 if is_busy else self._idle_checks + 1
        if _SYNC in self._standing:
            return "" if self._idle_checks < _SYNC_CLEAR_CHECKS else None
        if self._busy_checks < _SYNC_CHECKS:
            return None
        return (
            f"the broker syncs each message to the disk, which takes {1e3 * seconds:.1f} ms, and "
            f"it gets {rate:,.0f} a second. The rigs must wait for that. Send more samples in a "
            "message, or set sync_interval = 1 under [mqtt]"
        )

    def _sync_seconds(self) -> float:
        """Returns how long the queue's disk takes to sync a short append."""
        times = []
        with (self._queue_folder / "sync-probe").open("wb", buffering=0) as file:
            for _ in range(3):
                start = time.monotonic()
                file.write(b".")
                os.fsync(file.fileno())
                times.append(time.monotonic() - start)
        return statistics.median(times)
