"""This module has the service's main loop: take messages, process, commit, then acknowledge."""

import asyncio
import functools
import logging
import math
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from strainwatch.monitor.common.backoff import Backoff
from strainwatch.monitor.common.log_throttle import LogThrottle
from strainwatch.monitor.common.tasks import wait_for_event
from strainwatch.monitor.engine.engine import Committed, Engine
from strainwatch.monitor.mqtt.inbox import Inbox
from strainwatch.monitor.service.commit_pace import COMMIT_INTERVAL_SECONDS, CommitPace
from strainwatch.monitor.service.subscriber import Subscriber
from strainwatch.storage.errors import FencedError, StorageError

log = logging.getLogger(__name__)

# The longest wait for a message, without and with background work to do.
_TICK_SECONDS, _BUSY_TICK_SECONDS = 0.25, 0.002
_MAX_RETRY_SECONDS = 5.0
_SLOW_COMMIT_SECONDS = 5.0  # a commit that takes longer makes the service unhealthy
_STUCK_SECONDS = 600.0  # a small computer can take minutes to compile a kernel
_IDLE_SECONDS = 0.5  # after so long without a message, the broker is taken to have none waiting
_LAG_WARNING_SECONDS = 10.0
# After so long without a batch, the broker may have held messages back for want of
# acknowledgements. It then gets a moment to send them, before any wait for one is given up.
_STALL_SECONDS, _CATCH_UP_SECONDS = 3.0, 1.0
_PAUSE_SECONDS, _MAX_PAUSES = 0.002, 10
_MIN_TURN_SECONDS = 0.05  # between two batches of one commit
_ENOUGH_MESSAGES = 20  # by default, Mosquitto sends no more until some are acknowledged

_Result = TypeVar("_Result")


class CommitLoop:
    """Runs the engine on batches of messages, and acknowledges them after their commit.

    It commits at once for an alert or a correction, and otherwise when the `CommitPace` allows.
    Between batches it runs a slice of the engine's background work.
    """

    def __init__(
        self,
        engine: Engine,
        inbox: Inbox,
        subscriber: Subscriber,
        on_commit: Callable[[Committed], None],
    ) -> None:
        self._engine, self._inbox = engine, inbox
        self._subscriber, self._on_commit = subscriber, on_commit
        self._throttle = LogThrottle(log)
        self._worker = ThreadPoolExecutor(1, "engine")
        self._closing = False
        self._failure: str | None = None
        self._committing_since: float | None = None
        self._processing_since: float | None = None
        self._last_batch_at = self._processed_at = self._background_due_at = 0.0
        self._caught_up_at = 0.0
        self._pace = CommitPace()

    @property
    def lag(self) -> float:
        """How many seconds the service is behind, apart from the waits that it plans."""
        overdue = self._inbox.commit_wait - COMMIT_INTERVAL_SECONDS
        waiting = max(self._subscriber.lag.seconds, self._inbox.oldest_wait, overdue)
        return waiting + max(self._engine.seconds_late, 0.0)

    @property
    def problem(self) -> str | None:
        """Why commits are failing or hanging, or None."""
        since = self._committing_since
        if not self._failure and since and time.monotonic() - since > _SLOW_COMMIT_SECONDS:
            return f"a commit has not ended after {time.monotonic() - since:.0f} s"
        return self._failure

    @property
    def stuck(self) -> bool:
        """Whether the engine is taking so long over one batch that it will probably never finish.

        Processing waits for no other program, so an outage cannot cause this.
        """
        since = self._processing_since
        return since is not None and time.monotonic() - since > _STUCK_SECONDS

    def close(self) -> None:
        """Makes `run` end once the messages that have arrived so far are committed."""
        self._closing = True
        self._inbox.arrived.set()

    async def run(self) -> None:
        try:
            await self._run()
        finally:
            self._worker.shutdown(wait=False)

    async def _in_worker(self, job: Callable[..., _Result], *arguments: object) -> _Result:
        return await asyncio.wrap_future(self._worker.submit(job, *arguments))

    async def _run(self) -> None:
        while not self._closing:
            await wait_for_event(self._inbox.arrived, self._seconds_to_wait())
            await self._wait_for_more()
            await self._process_batch()
            if self._commit_due_at() <= time.monotonic():
                await self._commit()
            await self._run_background_work()
        left = len(self._inbox)
        while left > 0:
            left -= await self._process_batch()
            await self._commit()
        await self._commit()
        while self._engine.save_some():  # so that no journal is left
            await self._commit()

    def _commit_due_at(self) -> float:
        inbox = self._inbox
        if self._engine.needs_commit or inbox.has_taken_much:
            return 0.0
        if not (self._engine.has_changes or inbox.has_taken):
            return math.inf
        return self._pace.due_at(inbox.in_flight, inbox.last_arrival)

    def _seconds_to_wait(self) -> float:
        """Returns how long nothing is due, unless a message arrives."""
        now, engine = time.monotonic(), self._engine
        busy = engine.has_background_work and now >= self._background_due_at
        tick = _BUSY_TICK_SECONDS if busy else _TICK_SECONDS
        return max(min(tick, self._commit_due_at() - now, -engine.seconds_late), 0.0)

    async def _wait_for_more(self) -> None:
        """Lets a trickle of messages share a batch, which costs as much as several of them."""
        seen = 0
        for _ in range(_MAX_PAUSES):
            if len(self._inbox) <= seen or len(self._inbox) >= _ENOUGH_MESSAGES:
                break
            seen = len(self._inbox)
            await asyncio.sleep(_PAUSE_SECONDS)
        # While the commit is not due anyway, larger batches cost nothing but a little delay.
        while not self._inbox.has_batch and self._engine.seconds_late < _MIN_TURN_SECONDS:
            due = min(self._processed_at + _MIN_TURN_SECONDS, self._commit_due_at())
            if not self._inbox.has_taken or (left := due - time.monotonic()) <= 0:
                break
            await asyncio.sleep(min(left, _MIN_TURN_SECONDS / 5))

    async def _process_batch(self) -> int:
        """Has the engine process one batch. Returns its number of messages."""
        batch, clock = self._inbox.take(self._subscriber.clock())
        behind, lag = bool(self._inbox), self._subscriber.lag
        if self._processed_at and (now := time.monotonic()) - self._processed_at > _STALL_SECONDS:
            self._caught_up_at = now + _CATCH_UP_SECONDS
        self._processing_since = self._processed_at = time.monotonic()
        if self._processed_at < self._caught_up_at:
            clock = clock._replace(keep_waiting=True)
        await self._in_worker(self._engine.process, batch, clock)
        self._processing_since = None
        for request in self._engine.take_requests():
            self._subscriber.post(*request)
        if batch:
            self._last_batch_at = time.monotonic()
            lag.processed(batch, behind=behind)
        elif not self._inbox.in_flight and time.monotonic() - self._last_batch_at > _IDLE_SECONDS:
            lag.idle()
        if self.lag > _LAG_WARNING_SECONDS:
            self._throttle.warn("lag", "the service is %.0f s behind the rigs", self.lag)
        return len(batch)

    async def _run_background_work(self) -> None:
        if time.monotonic() < self._background_due_at:
            return
        try:
            await self._in_worker(self._engine.run_background_work, self._subscriber.clock())
        except StorageError as error:
            if isinstance(error, FencedError):
                raise
            self._throttle.warn("background", "corrections and upkeep must wait: %s", error)
            self._background_due_at = time.monotonic() + _MAX_RETRY_SECONDS
        else:
            if self._engine.needs_commit:
                await self._commit()
            self._background_due_at = (
                0.0 if self._engine.has_background_work else time.monotonic() + _TICK_SECONDS / 2
            )

    async def _commit(self) -> None:
        """Commits and acknowledges. It retries for as long as the database fails."""
        inbox, backoff = self._inbox, Backoff(_TICK_SECONDS, _MAX_RETRY_SECONDS)
        commit = functools.partial(self._engine.commit, queue_position=inbox.queue_position)
        while True:
            self._committing_since = time.monotonic()
            try:
                committed = await self._in_worker(commit)
                break
            except StorageError as error:
                if self._closing or isinstance(error, FencedError):
                    raise
                self._failure = f"cannot commit: {error}"
                self._throttle.warn("", "%s; messages wait at the broker meanwhile", self._failure)
                await backoff.wait()
        if self._failure:
            log.info("the database takes commits again")
        self._failure = self._committing_since = None
        self._pace.note_commit(time.monotonic(), inbox.in_flight, inbox.last_arrival)
        inbox.acknowledge()
        self._on_commit(committed)
