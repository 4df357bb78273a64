"""The service's connection to the broker, kept up for as long as it runs."""

import asyncio
import contextlib
import logging
import math
import random
import time
from collections.abc import Awaitable, Callable

import aiomqtt

from strainwatch.monitor.broker.connect import connect
from strainwatch.monitor.broker.identity import broker_of, client_id, own_topic
from strainwatch.monitor.broker.inbox import Inbox
from strainwatch.monitor.broker.lag import Lag
from strainwatch.monitor.broker.session import Delivery, Session
from strainwatch.monitor.config.schema import Config
from strainwatch.monitor.ingest.sequencer import HOLD_SECONDS, Clock
from strainwatch.monitor.shards.dealing import filters_of
from strainwatch.monitor.shards.handover import delete_sessions, warn_if_forgotten
from strainwatch.monitor.shards.split import Shard
from strainwatch.monitor.throttle import Throttle
from strainwatch.storage import shards
from strainwatch.storage.database import Database
from strainwatch.storage.errors import StorageError

log = logging.getLogger(__name__)

_FIRST_DELAY, _LONGEST_DELAY = 0.2, 10.0
_RESUBSCRIBE_SECONDS = 30.0
_PROBE_CHECK_SECONDS = 0.25


class Link:
    def __init__(
        self, config: Config, database: Database, inbox: Inbox, shard: Shard, token: int
    ) -> None:
        self._mqtt, self._database, self._inbox = config.mqtt, database, inbox
        self._shard, self._token = shard, token
        self._filters = filters_of(config, shard)
        self.lag = Lag(own_topic(config.mqtt, str(shard.session)))
        self._alert_topics = {target.mqtt for target in config.alerts.targets}
        self._throttle = Throttle(log)
        self._session: Session | None = None
        self._may_probe = False
        self._started_at = self._connected_at = self._connected_before = 0.0
        self._redelivered_at = -math.inf
        self._last_read = -math.inf, Clock(0.0)  # its time of arrival, and the clock then
        self.problem: str | None = "not yet connected to the broker"

    def clock(self) -> Clock:
        uptime = time.monotonic() - self._started_at if self._started_at else 0.0
        if self._session is None:
            return Clock(self._connected_before, settling=True, uptime=uptime)
        elapsed = time.monotonic() - self._connected_at
        settling = self._session.resumed and elapsed < HOLD_SECONDS
        # A redelivery that crosses its acknowledgement overfills the embedded broker's window.
        # It then skips new messages, and sends them later, behind newer ones.
        prolonged = not settling and time.monotonic() - self._redelivered_at < HOLD_SECONDS
        now = self._connected_before + elapsed
        return Clock(now, settling or prolonged, uptime, prolonged=prolonged)

    async def publish(self, topic: str, payload: bytes) -> None:
        """Returns once the broker has the message. Raises MqttError."""
        if self._session is None:
            raise aiomqtt.MqttError("not connected to the broker")
        await self._session.send(topic, payload)

    def post(self, topic: str, payload: bytes) -> None:
        """Publish with QoS 0, if connected."""
        if self._session:
            self._session.post(topic, payload)

    async def probe(self) -> None:
        """Send the probes that measure the lag, for as long as the service runs."""
        remembered = False
        while True:
            await asyncio.sleep(_PROBE_CHECK_SECONDS)
            self._send_probe(anyway=False)
            # After a restart, the first probe comes back only at the end of the backlog.
            with contextlib.suppress(StorageError):
                if self.lag.proven and not remembered:
                    await asyncio.to_thread(self._database.remember, "probed", self._route)
                    remembered = True

    @property
    def _route(self) -> str:
        return f"{self._mqtt.broker}/{self._mqtt.prefix}"

    def _send_probe(self, *, anyway: bool) -> None:
        if self._session and self._may_probe and (payload := self.lag.probe(anyway=anyway)):
            self._session.post(self.lag.topic, payload, qos=1)

    async def _prepare_probes(self, session: Session) -> None:
        """A broker that refuses them leaves only the lag within the service to be seen."""
        self._may_probe = not (self._mqtt.url and await session.subscribe_to([self.lag.topic]))
        with contextlib.suppress(StorageError):
            probed = await asyncio.to_thread(self._database.recall, "probed")
            self.lag.proven |= probed == self._route
        self._send_probe(anyway=True)

    async def run(
        self, *, on_ready: Callable[[], None], before_retry: Callable[[], Awaitable[None]]
    ) -> None:
        delay, self._started_at = _FIRST_DELAY, time.monotonic()
        while True:
            started = time.monotonic()
            try:
                await self._connect_once(on_ready)
            except aiomqtt.MqttError as error:
                self.problem = f"no connection to {self._mqtt.broker}: {error}"
                self._throttle.warn("connect", "%s; trying again", self.problem)
            if time.monotonic() - started > _LONGEST_DELAY:
                delay = _FIRST_DELAY
            await asyncio.sleep(delay * random.uniform(0.5, 1))
            delay = min(2 * delay, _LONGEST_DELAY)
            while self._inbox.full:
                await asyncio.sleep(_FIRST_DELAY)
            await before_retry()

    async def _connect_once(self, on_ready: Callable[[], None]) -> None:
        name = client_id(str(self._shard.session))
        # The backlog can come before any SUBACK, so deliveries are taken from the first byte.
        async with connect(self._mqtt, client_id=name, on_delivery=self._receive) as session:
            self._session, self._connected_at = session, time.monotonic()
            try:
                while refused := await session.subscribe_to(self._filters):
                    self.problem = (
                        f"the broker refuses the subscription to {', '.join(map(repr, refused))}"
                    )
                    log.error("%s; check its access rules", self.problem)
                    with contextlib.suppress(TimeoutError):
                        await asyncio.wait_for(session.lost(), _RESUBSCRIBE_SECONDS)
                with contextlib.suppress(StorageError):  # the next connection tries again
                    await self._drop_old_filters(session)
                    await self._delete_strays()
                await self._prepare_probes(session)
                self.problem = None
                resumed = ", and resumed the session" if session.resumed else ""
                log.info("connected to %s%s", self._mqtt.broker, resumed)
                on_ready()
                await session.lost()
            finally:
                self._connected_before, self._session = self.clock().now, None

    def _receive(self, delivery: Delivery) -> None:
        if delivery.redelivered:
            self._redelivered_at = time.monotonic()
        if delivery.topic in self._alert_topics:  # our own, and no rig's mistyped topic
            delivery = delivery._replace(topic=f"{self._mqtt.prefix}/alerts/")
        # The messages of one read arrive at one time.
        if delivery.redelivered or delivery.received != self._last_read[0]:
            self._last_read = delivery.received, self.clock()
        self._inbox.put(delivery, self._last_read[1])

    async def _drop_old_filters(self, session: Session) -> None:
        """A session keeps those of an earlier configuration."""
        stored = await asyncio.to_thread(shards.read, self._database)
        if self._shard.number >= len(stored):  # it is about to be fenced out
            return
        before = stored[self._shard.number]
        warn_if_forgotten(self._mqtt, before, session)
        if obsolete := sorted(set(before.subscribed) - set(self._filters)):
            await session.unsubscribe(obsolete)
        filters, broker = self._filters, broker_of(self._mqtt)
        if (before.subscribed, before.broker) != (filters, broker):
            await asyncio.to_thread(
                shards.amend, self._database, self._token, subscribed=filters, broker=broker
            )

    async def _delete_strays(self) -> None:
        """The sessions that a crash during a handover has left. The first shard sees to them."""
        if self._shard.number != 0:
            return
        if strays := await asyncio.to_thread(shards.strays, self._database, self._token):
            with contextlib.suppress(aiomqtt.MqttError):
                await delete_sessions(self._mqtt, strays)
                await asyncio.to_thread(shards.forget_strays, self._database, strays)
