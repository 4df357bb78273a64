"""This module publishes to a user's broker, on other connections than the one that brings samples.

RabbitMQ and HiveMQ disconnect a client that publishes or subscribes where it may not. On a
connection of its own, that costs no sample.
"""

import asyncio
import contextlib
import logging
from collections.abc import Awaitable, Callable

import aiomqtt

from strainwatch.monitor.common.log_throttle import LogThrottle
from strainwatch.monitor.common.tasks import background_tasks, wait_for_first
from strainwatch.monitor.config.schema import MqttConfig
from strainwatch.monitor.mqtt.connect import connect
from strainwatch.monitor.mqtt.lag import LagMeter
from strainwatch.monitor.mqtt.session import Session

log = logging.getLogger(__name__)

_TRIAL = b"trial"
_TRIAL_SECONDS, _PROBE_CHECK_SECONDS = 5.0, 0.25
_MAX_POSTED = 1000


class Outgoing:
    """A connection for alerts and Sparkplug's rebirth requests. It is made when it is needed."""

    def __init__(self, mqtt: MqttConfig, client_id: str) -> None:
        self._mqtt, self._client_id = mqtt, client_id
        self._session: Session | None = None
        self._stack, self._connecting = contextlib.AsyncExitStack(), asyncio.Lock()
        self._posted: asyncio.Queue[tuple[str, bytes]] = asyncio.Queue(_MAX_POSTED)

    async def send(self, topic: str, payload: bytes) -> None:
        """Returns once the broker has the message. Raises MqttError."""
        await (await self._connected()).send(topic, payload)

    def post(self, topic: str, payload: bytes) -> None:
        """Publishes with QoS 0, if the broker can be reached."""
        with contextlib.suppress(asyncio.QueueFull):
            self._posted.put_nowait((topic, payload))

    async def run(self) -> None:
        """Publishes what is posted until it is cancelled, and then disconnects."""
        throttle = LogThrottle(log)
        try:
            while True:
                topic, payload = await self._posted.get()
                try:
                    (await self._connected()).post(topic, payload)
                except aiomqtt.MqttError as error:
                    throttle.warn("", "cannot publish on %.200r: %s", topic, error)
        finally:
            await self._disconnect()

    async def _connected(self) -> Session:
        async with self._connecting:
            if self._session is None or self._session.is_lost:
                await self._disconnect()
                connection = connect(self._mqtt, client_id=self._client_id, persistent=False)
                self._session = await self._stack.enter_async_context(connection)
            return self._session

    async def _disconnect(self) -> None:
        self._session = None
        with contextlib.suppress(aiomqtt.MqttError):
            await self._stack.aclose()


async def send_lag_probes(
    mqtt: MqttConfig, client_id: str, lag: LagMeter, on_allowed: Callable[[], Awaitable[None]]
) -> None:
    """Tries whether the broker passes lag probes on, and then sends them until it is cancelled.

    Raises MqttError if the trial fails, or the connection breaks.
    """
    echoed = asyncio.Event()
    options = {"client_id": client_id, "persistent": False, "on_message": lambda _: echoed.set()}
    async with connect(mqtt, **options) as session:

        async def probe() -> None:
            if await session.subscribe_to([lag.topic], qos=0):
                raise aiomqtt.MqttError("the broker refuses the subscription")
            await session.send(lag.topic, _TRIAL)
            try:
                await asyncio.wait_for(echoed.wait(), _TRIAL_SECONDS)
            except TimeoutError:
                raise aiomqtt.MqttError("the broker drops the messages") from None
            await on_allowed()
            is_first = True
            while True:
                if payload := lag.probe(anyway=is_first):
                    session.post(lag.topic, payload, qos=1)
                is_first = False
                await asyncio.sleep(_PROBE_CHECK_SECONDS)

        async with background_tasks(probe(), session.lost()) as tasks:
            await wait_for_first(tasks)
