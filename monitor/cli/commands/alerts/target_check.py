"""strainwatch alerts test"""

import asyncio
import logging
import time
import uuid
from pathlib import Path

import aiomqtt

from strainwatch.monitor.alerts.errors import DeliveryError
from strainwatch.monitor.alerts.notifier import Message, Notifier
from strainwatch.monitor.alerts.summary import summarise_alert
from strainwatch.monitor.alerts.targets import Target, targets_of
from strainwatch.monitor.broker.connect import connect
from strainwatch.monitor.cli.terminal import printable
from strainwatch.monitor.config.load import load_config
from strainwatch.monitor.config.schema import Config
from strainwatch.monitor.errors import ServiceError
from strainwatch.storage.records import Alert

_TEXT = "This is a test of Strainwatch's alerts. Nothing is wrong."


class _NoBrokerError(Exception):
    """The embedded broker is not running, which is no fault without a service."""


def try_targets(path: Path) -> None:
    logging.getLogger("mqtt").disabled = True
    if failed := asyncio.run(_try_all(load_config(path))):
        raise ServiceError(f"the test did not reach {', '.join(failed)}")


async def _try_all(config: Config) -> list[str]:
    """Gives the names of those that failed."""
    # At the level `cleared`, it stops no rig.
    alert = Alert(
        uuid.uuid4().hex, "", "strainwatch-test", "service", "cleared", time.time(), _TEXT, {}
    )

    async def publish(topic: str, payload: bytes) -> None:
        try:
            # Without a client id, so that a running service keeps its session.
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
                    Message("cleared", "Strainwatch test", f"{_TEXT}\n{config.link}/")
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
