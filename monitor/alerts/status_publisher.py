"""This module publishes the retained status topics of the service and of each channel.

A rig's controller can read them to decide whether to stop.
"""

import asyncio
import contextlib
import logging
import math
import time
from collections.abc import Awaitable, Callable
from typing import NamedTuple

import aiomqtt
import orjson

from strainwatch.monitor.alerts.channel_states import ChannelStates
from strainwatch.monitor.common.backoff import Backoff
from strainwatch.monitor.common.tasks import background_tasks, wait_for_event, wait_for_first
from strainwatch.monitor.common.times import iso
from strainwatch.monitor.config.schema import MqttConfig
from strainwatch.monitor.mqtt.connect import connect
from strainwatch.monitor.mqtt.session import RefusedMessageError, Session

log = logging.getLogger(__name__)

_STATUS_REPEAT_SECONDS = 5.0
_KEEPALIVE_SECONDS = 10  # a broker sends the will after 1.5 times this without a packet
_POLL_SECONDS = 0.2
_SHUTDOWN_TIMEOUT_SECONDS = 1.0
_FIRST_RETRY_SECONDS, _MAX_RETRY_SECONDS = 0.2, 10.0
_OFFLINE = {"online": False, "healthy": False, "level": None, "health": None, "time": None}


class OverallStatus(NamedTuple):
    """Whether the service is healthy, and the worst alert level and health among its channels."""

    healthy: bool
    level: str | None
    health: str


class StatusPublisher:
    """Publishes the service's status and the channels' states, on a connection of its own.

    Some brokers hang up on a forbidden topic, will or retain flag, and a separate connection keeps
    that from costing samples. Its confirmations also do not wait behind a backlog.
    """

    def __init__(
        self,
        mqtt: MqttConfig,
        client_id: str,
        states: ChannelStates,
        overall: Callable[[], OverallStatus] | None,
    ) -> None:
        """Without `overall`, another shard publishes the service's status."""
        self._mqtt, self._client_id, self._states, self._overall = mqtt, client_id, states, overall
        self._status_topic = f"{mqtt.prefix}/status"
        self._warned = False

    async def run(self, before_retry: Callable[[], Awaitable[None]]) -> None:
        """Connects and publishes until it is cancelled, and then says that it is offline."""
        backoff = Backoff(_FIRST_RETRY_SECONDS, _MAX_RETRY_SECONDS)
        while True:
            started = time.monotonic()
            try:
                await self._connect_once()
            except aiomqtt.MqttError as error:
                # If the service is healthy, the broker is up and is refusing this connection.
                if backoff.at_maximum and self._overall and self._overall().healthy:
                    self._warn_once(error)
            await backoff.wait(time.monotonic() - started)
            await before_retry()

    async def _connect_once(self) -> None:
        will = aiomqtt.Will(self._status_topic, orjson.dumps(_OFFLINE), qos=1, retain=True)
        options = {"will": self._overall and will, "keepalive": _KEEPALIVE_SECONDS}
        async with connect(
            self._mqtt, client_id=self._client_id, persistent=False, **options
        ) as session:
            self._states.republish_all()
            try:
                async with background_tasks(self._publish(session), session.lost()) as tasks:
                    await wait_for_first(tasks)
            finally:
                await self._publish_offline(session)

    async def _publish(self, session: Session) -> None:
        published, published_at = None, -math.inf
        while True:
            status = self._overall and {"online": True, **self._overall()._asdict()}
            if status and (
                status != published or time.monotonic() - published_at >= _STATUS_REPEAT_SECONDS
            ):
                published, published_at = status, time.monotonic()
                payload = orjson.dumps(status | {"time": iso(time.time())})
                await self._retain(session, self._status_topic, payload)
            self._states.changed.clear()
            if not await self._publish_next_state(session):
                await wait_for_event(self._states.changed, _POLL_SECONDS)

    async def _publish_offline(self, session: Session) -> None:
        """Publishes the offline status and the last progress before disconnecting.

        An orderly disconnection cancels the will, whatever has ended the service.
        """
        with contextlib.suppress(TimeoutError, aiomqtt.MqttError):
            async with asyncio.timeout(_SHUTDOWN_TIMEOUT_SECONDS):
                if self._overall:
                    payload = orjson.dumps(_OFFLINE | {"time": iso(time.time())})
                    await self._retain(session, self._status_topic, payload)
                self._states.flush_progress()
                while await self._publish_next_state(session):
                    pass

    async def _publish_next_state(self, session: Session) -> bool:
        if state := self._states.take(time.monotonic()):
            await self._retain(session, f"{self._mqtt.prefix}/channels/{state[0]}", state[1])
        return state is not None

    async def _retain(self, session: Session, topic: str, payload: bytes) -> None:
        try:
            await session.send(topic, payload, retain=True)
        except RefusedMessageError as error:
            self._warn_once(error)

    def _warn_once(self, error: Exception) -> None:
        if not self._warned:
            self._warned, prefix = True, self._mqtt.prefix
            text = (
                "cannot publish on %s/status or %s/channels/: %s; check the broker's access rules"
            )
            log.warning(text, prefix, prefix, error)


def status_client_id(identity: str, shard: int) -> str:
    """Returns the publisher's MQTT client id.

    A successor has the same id, so a frozen service's will cannot come after the successor's
    `online`.
    """
    return f"swstatus{identity[:12]}{shard or ''}"
