"""Opening a session: TLS, and the choice of protocol."""

import ssl
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from typing import Any

import aiomqtt

from strainwatch.monitor.broker.session import Session
from strainwatch.monitor.config.schema import Mqtt
from strainwatch.monitor.tls import client_context, pinned_context

_UNSUPPORTED_PROTOCOL = (1, 132)  # in MQTT 3.1.1, and in MQTT 5


def tls_context(mqtt: Mqtt) -> ssl.SSLContext | None:
    if not mqtt.broker.tls:
        return None
    if mqtt.cert_file and not mqtt.url:
        return pinned_context(mqtt.cert_file)
    return client_context(mqtt.ca_file, mqtt.cert_file, mqtt.key_file)


@asynccontextmanager
async def connect(mqtt: Mqtt, **options: Any) -> AsyncIterator[Session]:
    """A connected session, by MQTT 5 where the broker speaks it. Raises MqttError."""
    protocol = mqtt.protocol if mqtt.url else "3.1.1"
    tls = tls_context(mqtt)
    options["keeps_packet_ids"] = mqtt.url is not None  # as MQTT demands
    async with AsyncExitStack() as stack:
        try:
            session = Session(
                mqtt.broker, tls=tls, protocol=protocol.replace("auto", "5"), **options
            )
            await stack.enter_async_context(session)
        except aiomqtt.MqttError as error:
            if protocol != "auto" or not _may_dislike_mqtt_5(error):
                raise
            session = Session(mqtt.broker, tls=tls, protocol="3.1.1", **options)
            await stack.enter_async_context(session)
        yield session


def _may_dislike_mqtt_5(error: aiomqtt.MqttError) -> bool:
    if isinstance(error, aiomqtt.MqttCodeError):
        return error.rc in _UNSUPPORTED_PROTOCOL
    # Some older brokers hang up, or say nothing. An error number means that none was reached.
    return "[Errno" not in str(error)
