"""strainwatch listen"""

import asyncio
import contextlib
import tempfile
from pathlib import Path

import aiomqtt

from strainwatch.monitor.broker.connect import connect
from strainwatch.monitor.broker.embedded import embedded_broker
from strainwatch.monitor.broker.session import Delivery, Session
from strainwatch.monitor.cli.survey import Survey
from strainwatch.monitor.cli.terminal import console
from strainwatch.monitor.config.schema import Mqtt
from strainwatch.monitor.errors import InputError, ServiceError
from strainwatch.monitor.tasks import first_to_end, running, stop_on_signals


def listen(mqtt: Mqtt, topic: str, duration: float) -> None:
    survey = Survey(mqtt.prefix)
    try:
        asyncio.run(_listen(mqtt, topic, duration, survey))
    except aiomqtt.MqttError as error:
        raise ServiceError(f"cannot listen to {mqtt.broker}: {error}") from None
    finally:
        if survey.topics:
            print("\n" + survey.configuration(mqtt))
    if not survey.topics:
        raise ServiceError(f"nothing arrived on {topic!r}; is the rig publishing to this broker?")


async def _listen(mqtt: Mqtt, topic: str, duration: float, survey: Survey) -> None:
    """What it sees goes to standard error, so that standard output is the configuration alone."""
    out, stop = console(stderr=True), stop_on_signals()

    def on_delivery(delivery: Delivery) -> None:
        if description := survey.add(delivery):
            out.print(description, soft_wrap=True)

    async with contextlib.AsyncExitStack() as stack:

        async def open_session() -> Session:
            return await stack.enter_async_context(connect(mqtt, on_delivery=on_delivery))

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
        async with running(session.lost(), stop.wait()) as ends:
            await first_to_end(ends, timeout=duration)
