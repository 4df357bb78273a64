"""The retained topics that tell a rig's controller how each channel and the service stand."""

import asyncio
import contextlib
import logging
import math
import time
from collections.abc import Awaitable, Callable
from typing import NamedTuple

import aiomqtt
import orjson

from strainwatch.monitor.alerts.states import States
from strainwatch.monitor.broker.connect import connect
from strainwatch.monitor.broker.session import RefusedMessageError, Session
from strainwatch.monitor.config.schema import Mqtt
from strainwatch.monitor.tasks import first_to_end, running, set_within
from strainwatch.monitor.times import iso

log = logging.getLogger(__name__)

_HEARTBEAT_SECONDS = 5.0
_KEEPALIVE_SECONDS = 10  # a broker sends the will after one and a half of these without a sign
_LOOK_SECONDS = 0.2
_FAREWELL_SECONDS = 1.0
_FIRST_DELAY, _LONGEST_DELAY = 0.2, 10.0
_OFFLINE = {"online": False, "healthy": False, "level": None, "time": None}


class Overall(NamedTuple):
    healthy: bool
    level: str | None


class Beacon:
    """It has a connection of its own. Some brokers hang up on a forbidden topic, will or retain
    flag, which then costs no samples; and its confirmations do not wait behind a backlog.
    """

    def __init__(
        self, mqtt: Mqtt, client_id: str, states: States, overall: Callable[[], Overall] | None
    ) -> None:
        """Without `overall`, another shard publishes the status."""
        self._mqtt, self._client_id, self._states, self._overall = mqtt, client_id, states, overall
        self._status_topic = f"{mqtt.prefix}/status"
        self._complained = False

    async def run(self, before_retry: Callable[[], Awaitable[None]]) -> None:
        """When it is cancelled, it says that the service is offline."""
        delay = _FIRST_DELAY
        while True:
            started = time.monotonic()
            try:
                await self._connect_once()
            except aiomqtt.MqttError as error:
                # While all else is well, it is no outage of the broker.
                if delay == _LONGEST_DELAY and self._overall and self._overall().healthy:
                    self._complain(error)
            if time.monotonic() - started > _LONGEST_DELAY:
                delay = _FIRST_DELAY
            await asyncio.sleep(delay)
            delay = min(2 * delay, _LONGEST_DELAY)
            await before_retry()

    async def _connect_once(self) -> None:
        will = aiomqtt.Will(self._status_topic, orjson.dumps(_OFFLINE), qos=1, retain=True)
        options = {"will": self._overall and will, "keepalive": _KEEPALIVE_SECONDS}
        async with connect(
            self._mqtt, client_id=self._client_id, persistent=False, **options
        ) as session:
            self._states.start_over()
            try:
                async with running(self._publish(session), session.lost()) as tasks:
                    await first_to_end(tasks)
            finally:
                await self._take_leave(session)

    async def _publish(self, session: Session) -> None:
        told, told_at = None, -math.inf
        while True:
            status = self._overall and {"online": True, **self._overall()._asdict()}
            if status and (status != told or time.monotonic() - told_at >= _HEARTBEAT_SECONDS):
                told, told_at = status, time.monotonic()
                payload = orjson.dumps(status | {"time": iso(time.time())})
                await self._retain(session, self._status_topic, payload)
            self._states.changed.clear()
            if not await self._publish_one(session, self._states.take(time.monotonic())):
                await set_within(self._states.changed, _LOOK_SECONDS)

    async def _take_leave(self, session: Session) -> None:
        """An orderly disconnection cancels the will, whatever it is that ends the service."""
        with contextlib.suppress(TimeoutError, aiomqtt.MqttError):
            async with asyncio.timeout(_FAREWELL_SECONDS):
                if self._overall:
                    payload = orjson.dumps(_OFFLINE | {"time": iso(time.time())})
                    await self._retain(session, self._status_topic, payload)
                self._states.hurry()
                while await self._publish_one(session, self._states.take(time.monotonic())):
                    pass

    async def _publish_one(self, session: Session, state: tuple[str, bytes] | None) -> bool:
        if state:
            await self._retain(session, f"{self._mqtt.prefix}/channels/{state[0]}", state[1])
        return state is not None

    async def _retain(self, session: Session, topic: str, payload: bytes) -> None:
        try:
            await session.send(topic, payload, retain=True)
        except RefusedMessageError as error:
            self._complain(error)

    def _complain(self, error: Exception) -> None:
        if not self._complained:
            self._complained, prefix = True, self._mqtt.prefix
            text = (
                "cannot publish on %s/status or %s/channels/: %s; check the broker's access rules"
            )
            log.warning(text, prefix, prefix, error)
