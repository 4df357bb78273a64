"""The heart of the service: take messages, process them, commit, and only then acknowledge."""

import asyncio
import logging
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from strainwatch.monitor.broker.inbox import Inbox
from strainwatch.monitor.broker.link import Link
from strainwatch.monitor.channels.engine import Engine
from strainwatch.monitor.tasks import set_within
from strainwatch.monitor.throttle import Throttle
from strainwatch.storage.errors import FencedError, StorageError
from strainwatch.storage.records import Change

log = logging.getLogger(__name__)

_TICK_SECONDS, _BUSY_TICK_SECONDS = 0.25, 0.002
_LONGEST_DELAY = 5.0
_HANGING_SECONDS = 5.0
_STUCK_SECONDS = 600.0  # a small computer can take minutes to compile a kernel
_IDLE_SECONDS = 0.5  # without a message, after which the broker has none waiting
_NOTABLE_LAG = 10.0
_PAUSE_SECONDS, _MOST_PAUSES = 0.002, 10
_ENOUGH_MESSAGES = 20  # as many as Mosquitto has in flight by default, after which it waits for us

_Result = TypeVar("_Result")


class Pump:
    """There is no commit timer: it commits as soon as input pauses, or enough has arrived."""

    def __init__(
        self,
        engine: Engine,
        inbox: Inbox,
        link: Link,
        on_commit: Callable[[Sequence[Change]], None],
    ) -> None:
        self._engine, self._inbox, self._link, self._on_commit = engine, inbox, link, on_commit
        self._throttle = Throttle(log)
        # Always the same thread: each one would keep the memory of its largest batch.
        self._worker = ThreadPoolExecutor(1, "engine")
        self._closing = False
        self._failure: str | None = None
        self._committing_since: float | None = None
        self._processing_since: float | None = None
        self._heard_at = self._tend_at = 0.0

    @property
    def problem(self) -> str | None:
        since = self._committing_since
        if not self._failure and since and time.monotonic() - since > _HANGING_SECONDS:
            return f"a commit has not ended after {time.monotonic() - since:.0f} s"
        return self._failure

    @property
    def stuck(self) -> bool:
        """Whether counting, which waits for no other program, does not come to an end."""
        since = self._processing_since
        return since is not None and time.monotonic() - since > _STUCK_SECONDS

    def close(self) -> None:
        """Make `run` end once the messages that have arrived so far are committed."""
        self._closing = True
        self._inbox.arrived.set()

    async def run(self) -> None:
        try:
            await self._run()
        finally:
            self._worker.shutdown(wait=False)

    async def _work(self, job: Callable[..., _Result], *arguments: object) -> _Result:
        return await asyncio.wrap_future(self._worker.submit(job, *arguments))

    async def _run(self) -> None:
        while not self._closing:
            hurry = self._engine.busy and time.monotonic() >= self._tend_at
            await set_within(self._inbox.arrived, _BUSY_TICK_SECONDS if hurry else _TICK_SECONDS)
            await self._gather()
            await self._turn()
            await self._tend()
        left = len(self._inbox)
        while left > 0:
            left -= await self._turn()
        self._inbox.acknowledge()

    async def _gather(self) -> None:
        """Let a trickle of messages share a commit, which costs as much as several of them."""
        seen = 0
        for _ in range(_MOST_PAUSES):
            if not seen < len(self._inbox) < _ENOUGH_MESSAGES:
                return
            seen = len(self._inbox)
            await asyncio.sleep(_PAUSE_SECONDS)

    async def _turn(self) -> int:
        batch, clock = self._inbox.take(self._link.clock())
        behind, lag = bool(self._inbox), self._link.lag
        self._processing_since = time.monotonic()
        changes = await self._work(self._engine.process, batch, clock)
        self._processing_since = None
        await self._commit(changes)
        # Without acknowledgements the broker stops sending new blocks, but still redelivers
        # the old ones that the held blocks are waiting for. That must not prolong itself.
        if clock.prolonged or not (clock.settling and self._engine.crowded):
            self._inbox.acknowledge()
        for request in self._engine.take_requests():
            self._link.post(*request)
        if batch:
            self._heard_at = time.monotonic()
            lag.committed(batch, behind=behind)
        elif not self._inbox and time.monotonic() - self._heard_at > _IDLE_SECONDS:
            lag.idle()
        if lag.seconds > _NOTABLE_LAG:
            self._throttle.warn("lag", "the service is %.0f s behind the rigs", lag.seconds)
        return len(batch)

    async def _tend(self) -> None:
        if time.monotonic() < self._tend_at:
            return
        try:
            changes = await self._work(self._engine.tend, self._link.clock())
        except StorageError as error:
            if isinstance(error, FencedError):
                raise
            self._throttle.warn("tend", "corrections and upkeep must wait: %s", error)
            self._tend_at = time.monotonic() + _LONGEST_DELAY
        else:
            await self._commit(changes)
            self._tend_at = 0.0 if self._engine.busy else time.monotonic() + _TICK_SECONDS / 2

    async def _commit(self, changes: Sequence[Change]) -> None:
        delay = _TICK_SECONDS
        while changes:
            self._committing_since = time.monotonic()
            try:
                await self._work(self._engine.commit, changes)
                break
            except StorageError as error:
                if self._closing or isinstance(error, FencedError):
                    raise
                self._failure = f"cannot commit: {error}"
                self._throttle.warn("", "%s; messages wait at the broker meanwhile", self._failure)
                await asyncio.sleep(delay)
                delay = min(2 * delay, _LONGEST_DELAY)
        if self._failure:
            log.info("the database takes commits again")
        self._failure = self._committing_since = None
        self._on_commit(changes)
