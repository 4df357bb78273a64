"""This module publishes as a rig should: with QoS 1, in order, and again after a disconnection."""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack, asynccontextmanager, suppress

import aiomqtt

from strainwatch.monitor.config.schema import MqttConfig
from strainwatch.monitor.mqtt.connect import connect
from strainwatch.monitor.mqtt.session import RefusedMessageError, Session

_MAX_RETRY_SECONDS = 60.0


@asynccontextmanager
async def publisher(mqtt: MqttConfig) -> AsyncIterator[Callable[[str, bytes], Awaitable[None]]]:
    """Yields a function that publishes, and returns once the broker has the message.

    Raises MqttError.
    """
    async with AsyncExitStack() as stack:
        session: Session | None = await stack.enter_async_context(connect(mqtt))

        async def publish(topic: str, payload: bytes) -> None:
            nonlocal session
            deadline = time.monotonic() + _MAX_RETRY_SECONDS
            while True:
                try:
                    session = session or await stack.enter_async_context(connect(mqtt))
                    return await session.send(topic, payload)
                except aiomqtt.MqttError as error:
                    if isinstance(error, RefusedMessageError) or time.monotonic() > deadline:
                        raise
                session = None
                with suppress(aiomqtt.MqttError):
                    await stack.aclose()
                await asyncio.sleep(0.5)

        yield publish
