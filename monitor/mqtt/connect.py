"""This module opens a session with the configured broker, and chooses TLS and the protocol."""

import ssl
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import replace
from typing import Any

import aiomqtt

from strainwatch.monitor.common.tls import client_context, pinned_context
from strainwatch.monitor.config.schema import MqttConfig
from strainwatch.monitor.mqtt.session import Session

_UNSUPPORTED_PROTOCOL = (1, 132)  # in MQTT 3.1.1, and in MQTT 5
_UNSUPPORTED_WILL = (154, 155)  # its retain flag, and its QoS


def tls_context(mqtt: MqttConfig) -> ssl.SSLContext | None:
    """Returns the context for connecting to the broker, or None without TLS."""
    if not mqtt.broker.tls:
        return None
    if mqtt.cert_file and not mqtt.url:
        return pinned_context(mqtt.cert_file)
    return client_context(mqtt.ca_file, mqtt.cert_file, mqtt.key_file)


@asynccontextmanager
async def connect(mqtt: MqttConfig, **options: Any) -> AsyncIterator[Session]:
    """Yields a connected session, by MQTT 5 where the broker speaks it. Raises MqttError.

    The `options` are those of `Session`.
    """
    protocol = mqtt.protocol if mqtt.url else "3.1.1"
    tls = tls_context(mqtt)
    options["keeps_packet_ids"] = mqtt.url is not None  # MQTT demands it; the embedded one fails to
    async with AsyncExitStack() as stack:
        try:
            session = Session(
                mqtt.broker, tls=tls, protocol=protocol.replace("auto", "5"), **options
            )
            await stack.enter_async_context(session)
        except aiomqtt.MqttError as error:
            if (will := options.get("will")) and getattr(error, "rc", None) in _UNSUPPORTED_WILL:
                options["will"], protocol = replace(will, qos=0, retain=False), "5"
            elif protocol == "auto" and _may_lack_mqtt_5(error):
                protocol = "3.1.1"
            else:
                raise
            session = Session(mqtt.broker, tls=tls, protocol=protocol, **options)
            await stack.enter_async_context(session)
        yield session


def _may_lack_mqtt_5(error: aiomqtt.MqttError) -> bool:
    if isinstance(error, aiomqtt.MqttCodeError):
        return error.rc in _UNSUPPORTED_PROTOCOL
    # Some older brokers hang up, or say nothing. An error number means that none was reached.
    return "[Errno" not in str(error)
