"""This module gets a starting service its slot and its MQTT session.

If the database holds another split than the configuration asks for, a handover comes first.
"""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator
from typing import NamedTuple

import aiomqtt

from strainwatch.monitor.common.errors import InputError
from strainwatch.monitor.common.log_throttle import LogThrottle
from strainwatch.monitor.common.tasks import background_tasks, wait_for_first
from strainwatch.monitor.config.schema import Config
from strainwatch.monitor.mqtt.identity import stored_broker_url
from strainwatch.monitor.service.heartbeat import Heartbeat
from strainwatch.monitor.service.retry import StoppedError, retry_or_refuse, sleep_unless_stopped
from strainwatch.monitor.shards.assignment import split_of
from strainwatch.monitor.shards.handover import hand_over
from strainwatch.monitor.shards.limits import MAX_SHARDS
from strainwatch.monitor.shards.split import Shard, ShardSlot, Split
from strainwatch.storage import liveness, shards
from strainwatch.storage.database import Database
from strainwatch.storage.errors import FencedError, OccupiedError, UnavailableError

log = logging.getLogger(__name__)

_RETRY_SECONDS = 1.0
_OTHER_SHARDS = range(1, MAX_SHARDS)


def require_own_broker(config: Config) -> None:
    """Raises InputError if the broker is the embedded one, which shards cannot share."""
    if config.mqtt.url is None:
        raise InputError("shards need a broker of your own; set url under [mqtt]")


class RunningShard(NamedTuple):
    """A shard whose split is the stored one, and whose slot this process holds."""

    shard: Shard
    heartbeat: Heartbeat
    heartbeat_task: asyncio.Task[None]  # ends with FencedError if another process takes over


class ShardStartup:
    """Waits until the stored split is the configured one, and takes the shard's slot.

    Of the shards that start with a new split, one does the handover and the others wait.
    `problem` says what it is waiting for.
    """

    def __init__(
        self, config: Config, database: Database, slot: ShardSlot | None, stop: asyncio.Event
    ) -> None:
        """Without `slot`, this is to be the only service, which waits for no other."""
        self._config, self._database, self._stop = config, database, stop
        self._slot, self._is_only_service = slot or ShardSlot(0, 1), slot is None
        self._stack = contextlib.AsyncExitStack()
        self._heartbeat: tuple[Heartbeat, asyncio.Task[None]] | None = None  # once it has the slot
        self._throttle = LogThrottle(log)
        self.problem = "starting"

    @contextlib.asynccontextmanager
    async def holding_slot(self) -> AsyncIterator[None]:
        """Releases the slot when the `with` block ends.

        The only service takes its slot on entering. A shard takes its slot later, in `start`.
        """
        async with self._stack:
            if self._is_only_service:
                await self._take_slot()
            yield

    async def start(self) -> RunningShard:
        """Returns the shard once it may claim its channels. Raises StoppedError."""
        split = await asyncio.to_thread(split_of, self._config, self._slot.shard_count)
        while True:
            try:
                if shard := await self._try_to_start(split):
                    self.problem = "starting"
                    assert self._heartbeat, "`start` must be called within `holding_slot`"
                    return RunningShard(shard, *self._heartbeat)
            except aiomqtt.MqttError as error:
                self._report_waiting(f"cannot split the channels anew: {error}")
            except (UnavailableError, FencedError) as error:
                self._report_waiting(str(error))
            await sleep_unless_stopped(_RETRY_SECONDS, self._stop)

    async def _take_slot(self) -> None:
        def take() -> Heartbeat:
            if self._is_only_service:
                liveness.check_vacant(self._database, _OTHER_SHARDS)
            return Heartbeat(self._database, self._slot.number)

        heartbeat = await retry_or_refuse(take, self._stop)
        self._stack.callback(heartbeat.release)
        (task,) = await self._stack.enter_async_context(background_tasks(heartbeat.run()))
        self._heartbeat = heartbeat, task

    async def _try_to_start(self, split: Split) -> Shard | None:
        """Returns the shard, after a handover if one is needed, or None if it must wait."""
        if await self._is_held([liveness.HANDOVER_SLOT], "to finish its handover"):
            return None
        async with contextlib.AsyncExitStack() as handover_stack:
            if not (shard := await self._stored_shard(split)):
                await asyncio.to_thread(self._refuse_another_broker)
                if await self._others_run() or not await self._take_handover_slot(handover_stack):
                    return None
                if not await self._stored_shard(split):  # another shard may have been quicker
                    await self._hand_over(split)
                shard = await self._stored_shard(split)
            # The shard takes its own slot before it releases the handover's. Otherwise a shard of
            # the old split could change the split back.
            if shard and not self._is_only_service:
                await self._take_slot()
            return shard

    def _refuse_another_broker(self) -> None:
        """Refuses a handover at another broker, which would leave the real queues behind."""
        stored = shards.read(self._database)
        brokers = {shard.broker for shard in stored} - {None}
        if brokers and stored_broker_url(self._config.mqtt) not in brokers:
            raise InputError(
                f"the queues of the present {len(stored)} shard(s) are at {brokers.pop()}. Change "
                "the split with that url under [mqtt], and the broker in a start of its own"
            )

    async def _others_run(self) -> bool:
        slots = _OTHER_SHARDS if self._is_only_service else range(MAX_SHARDS)
        return await self._is_held(slots, "to stop, since it splits the channels otherwise")

    async def _take_handover_slot(self, stack: contextlib.AsyncExitStack) -> bool:
        try:
            heartbeat = await asyncio.to_thread(Heartbeat, self._database, liveness.HANDOVER_SLOT)
        except OccupiedError:
            return False
        stack.push_async_callback(asyncio.to_thread, heartbeat.release)
        await stack.enter_async_context(background_tasks(heartbeat.run()))
        return True

    async def _stored_shard(self, split: Split) -> Shard | None:
        """Returns this shard if the stored sessions can serve `split`, and otherwise None."""

        def read() -> Shard | None:
            stored, number = shards.read(self._database), self._slot.number
            fits = split.follows_from(Split.stored(stored))
            return Shard(number, split, stored[number].session) if fits else None

        return await asyncio.to_thread(read)

    async def _is_held(self, slots: range | list[int], until: str) -> bool:
        if other := await asyncio.to_thread(liveness.running_service, self._database, slots):
            self._report_waiting(f"waiting for {other} {until}")
        return other is not None

    async def _hand_over(self, split: Split) -> None:
        self.problem = "handing the queued messages over to the new shards"
        async with background_tasks(
            hand_over(self._config, self._database, split), self._stop.wait()
        ) as tasks:
            await wait_for_first(tasks)
        if self._stop.is_set():
            raise StoppedError

    def _report_waiting(self, problem: str) -> None:
        self.problem = problem
        self._throttle.warn("", "%s", problem)
