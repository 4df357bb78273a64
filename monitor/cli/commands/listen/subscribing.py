"""This module subscribes to the broker for `strainwatch listen`."""

import contextlib
import tempfile
from pathlib import Path

import aiomqtt

from strainwatch.monitor.cli.commands.listen.catalog import TopicCatalog
from strainwatch.monitor.cli.output.terminal import console
from strainwatch.monitor.common.errors import InputError, ServiceError
from strainwatch.monitor.common.tasks import background_tasks, stop_on_signals, wait_for_first
from strainwatch.monitor.config.schema import MqttConfig
from strainwatch.monitor.mqtt.connect import connect
from strainwatch.monitor.mqtt.embedded.broker import embedded_broker
from strainwatch.monitor.mqtt.session import MqttMessage, Session


async def collect_topics(
    mqtt: MqttConfig, topic: str, duration: float, catalog: TopicCatalog
) -> None:
    """Adds each message to the catalog for `duration` seconds, and prints whatever is new.

    If the broker is the embedded one and it is not running, this runs it meanwhile.
    """
    out, stop = console(stderr=True), stop_on_signals()

    def on_message(message: MqttMessage) -> None:
        if description := catalog.add(message):
            out.print(description, soft_wrap=True)

    async with contextlib.AsyncExitStack() as stack:

        async def open_session() -> Session:
            return await stack.enter_async_context(connect(mqtt, on_message=on_message))

        try:
            session = await open_session()
        except aiomqtt.MqttError as error:
            if mqtt.url or isinstance(error, aiomqtt.MqttCodeError):
                raise
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="strainwatch-"))
            await stack.enter_async_context(embedded_broker(mqtt, Path(folder)))
            out.print(
                "No broker runs there, so this command runs one. It counts and keeps nothing."
            )
            session = await open_session()
        try:
            refused = await session.subscribe_to([topic], qos=0)
        except ValueError:
            raise InputError(f"--topic {topic!r} is not a topic filter") from None
        if refused:
            raise ServiceError(f"the broker refuses the subscription to {topic!r}; try --topic")
        out.print(f"Listening to {topic} on {mqtt.broker} for {duration:g} s. Ctrl-C ends it.")
        async with background_tasks(session.lost(), stop.wait()) as ends:
            await wait_for_first(ends, timeout=duration)
