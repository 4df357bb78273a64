"""This module sends a test alert to each configured target."""

import asyncio
import logging
import time
import uuid

import aiomqtt

from strainwatch.monitor.alerts.delivery.errors import DeliveryError
from strainwatch.monitor.alerts.delivery.notifier import Notification, Notifier
from strainwatch.monitor.alerts.delivery.targets import Target, targets_of
from strainwatch.monitor.common.formatting import printable
from strainwatch.monitor.config.schema import Config
from strainwatch.monitor.mqtt.connect import connect
from strainwatch.monitor.schemas.alert import summarise_alert
from strainwatch.storage.rows import Alert

_TEST_MESSAGE = "This is a test of Strainwatch's alerts. Nothing is wrong."


class _NoBrokerError(Exception):
    """The embedded broker is not running, which is normal while no service runs."""


def check_targets(config: Config) -> list[str]:
    """Prints how the test went for each target, and returns the names of those that failed."""
    logging.getLogger("mqtt").disabled = True
    return asyncio.run(_send_to_all(config))


async def _send_to_all(config: Config) -> list[str]:
    # The test alert has the level `cleared`, so that no rig stops because of it.
    alert = Alert(
        uuid.uuid4().hex,
        "",
        "strainwatch-test",
        "service",
        "cleared",
        time.time(),
        _TEST_MESSAGE,
        {},
    )

    async def publish(topic: str, payload: bytes) -> None:
        try:
            # This connects without a client id, so that a running service keeps its session.
            async with connect(config.mqtt) as session:
                await session.send(topic, payload)
        except aiomqtt.MqttError as error:
            if not config.mqtt.url and "Connection refused" in str(error):
                raise _NoBrokerError from None
            raise

    async def reaches(target: Target) -> bool:
        reached, outcome = True, "ok"
        try:
            if isinstance(target.send, Notifier):
                await target.send(
                    Notification("cleared", "Strainwatch test", f"{_TEST_MESSAGE}\n{config.link}/")
                )
            else:
                await target.send(summarise_alert(alert))
        except _NoBrokerError:
            outcome = "skipped: the embedded broker runs only with the service"
        except DeliveryError as error:
            reached, outcome = False, f"FAILED: {error}"
        print(printable(f"{target.name}: {outcome}"), flush=True)
        return reached

    targets = [target for target in targets_of(config, publish) if target.name != "log"]
    reached = await asyncio.gather(*map(reaches, targets))
    return [target.name for target, done in zip(targets, reached, strict=True) if not done]
