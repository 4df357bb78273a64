"""How a service comes by its seat and its session, whatever split the database has."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator

import aiomqtt

from strainwatch.monitor.broker.identity import broker_of
from strainwatch.monitor.config.schema import Config
from strainwatch.monitor.errors import InputError
from strainwatch.monitor.sentry import Sentry, StoppedError, patiently_or_refuse, pause
from strainwatch.monitor.shards.dealing import split_of
from strainwatch.monitor.shards.handover import hand_over
from strainwatch.monitor.shards.limits import MOST_SHARDS
from strainwatch.monitor.shards.split import Place, Shard, Split
from strainwatch.monitor.tasks import first_to_end, running
from strainwatch.monitor.throttle import Throttle
from strainwatch.storage import presence, shards
from strainwatch.storage.database import Database
from strainwatch.storage.errors import FencedError, OccupiedError, UnavailableError

log = logging.getLogger(__name__)

_RETRY_SECONDS = 1.0
_OTHER_SHARDS = range(1, MOST_SHARDS)


def require_own_broker(config: Config) -> None:
    if config.mqtt.url is None:
        raise InputError("shards need a broker of your own; set url under [mqtt]")


class Joining:
    """Of the shards that start with a new split, one does the handover and the others wait."""

    sentry: Sentry  # both exist once it has its seat
    looking: asyncio.Task[None]

    def __init__(
        self, config: Config, database: Database, place: Place | None, stop: asyncio.Event
    ) -> None:
        """Without `place`, it is to be the only service, and waits for no other."""
        self._config, self._database, self._stop = config, database, stop
        self._place, self._only = place or Place(0, 1), place is None
        self._stack = contextlib.AsyncExitStack()
        self._throttle = Throttle(log)
        self.problem = "starting"

    @contextlib.asynccontextmanager
    async def seated(self) -> AsyncIterator[None]:
        """The seat is left at the block's end. The only service takes it at the start."""
        async with self._stack:
            if self._only:
                await self._sit()
            yield

    async def join(self) -> Shard:
        split = await asyncio.to_thread(split_of, self._config, self._place.among)
        while True:
            try:
                if shard := await self._try(split):
                    self.problem = "starting"
                    return shard
            except aiomqtt.MqttError as error:
                self._wait_for(f"cannot split the channels anew: {error}")
            except (UnavailableError, FencedError) as error:
                self._wait_for(str(error))
            await pause(_RETRY_SECONDS, self._stop)

    async def _sit(self) -> None:
        def take() -> Sentry:
            if self._only:
                presence.check_vacant(self._database, _OTHER_SHARDS)
            return Sentry(self._database, self._place.number)

        self.sentry = await patiently_or_refuse(take, self._stop)
        self._stack.callback(self.sentry.leave)
        (self.looking,) = await self._stack.enter_async_context(running(self.sentry.run()))

    async def _try(self, split: Split) -> Shard | None:
        if await self._is_held([presence.HANDOVER], "to finish its handover"):
            return None
        async with contextlib.AsyncExitStack() as moving:
            if not (shard := await self._stored_as(split)):
                await asyncio.to_thread(self._refuse_another_broker)
                if await self._others_run() or not await self._become_the_mover(moving):
                    return None
                if not await self._stored_as(split):  # or another was quicker
                    await self._hand_over(split)
                shard = await self._stored_as(split)
            # Before the mover's seat is left, or a shard of the old split could change it back.
            if shard and not self._only:
                await self._sit()
            return shard

    def _refuse_another_broker(self) -> None:
        """A handover at another broker would leave the real queues behind for good."""
        stored = shards.read(self._database)
        brokers = {shard.broker for shard in stored} - {None}
        if brokers and broker_of(self._config.mqtt) not in brokers:
            raise InputError(
                f"the queues of the present {len(stored)} shard(s) are at {brokers.pop()}. Change "
                "the split with that url under [mqtt], and the broker in a start of its own"
            )

    async def _others_run(self) -> bool:
        seats = _OTHER_SHARDS if self._only else range(MOST_SHARDS)
        return await self._is_held(seats, "to stop, since it splits the channels otherwise")

    async def _become_the_mover(self, stack: contextlib.AsyncExitStack) -> bool:
        try:
            mover = await asyncio.to_thread(Sentry, self._database, presence.HANDOVER)
        except OccupiedError:
            return False
        stack.push_async_callback(asyncio.to_thread, mover.leave)
        await stack.enter_async_context(running(mover.run()))
        return True

    async def _stored_as(self, split: Split) -> Shard | None:
        def read() -> Shard | None:
            stored, number = shards.read(self._database), self._place.number
            fits = split.follows_from(Split.stored(stored))
            return Shard(number, split, stored[number].session) if fits else None

        return await asyncio.to_thread(read)

    async def _is_held(self, seats: range | list[int], until: str) -> bool:
        if other := await asyncio.to_thread(presence.running_service, self._database, seats):
            self._wait_for(f"waiting for {other} {until}")
        return other is not None

    async def _hand_over(self, split: Split) -> None:
        self.problem = "handing the queued messages over to the new shards"
        async with running(
            hand_over(self._config, self._database, split), self._stop.wait()
        ) as tasks:
            await first_to_end(tasks)
        if self._stop.is_set():
            raise StoppedError

    def _wait_for(self, problem: str) -> None:
        self.problem = problem
        self._throttle.warn("", "%s", problem)
