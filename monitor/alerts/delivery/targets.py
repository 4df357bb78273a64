"""This module builds the targets that alerts go to: the log, MQTT, webhooks and people."""

import logging
from collections.abc import Awaitable, Callable
from typing import NamedTuple

import aiomqtt

from strainwatch.monitor.alerts.delivery.errors import DeliveryError, DeliveryRefusedError
from strainwatch.monitor.alerts.delivery.notifier import Notifier
from strainwatch.monitor.alerts.delivery.webhook import Webhook
from strainwatch.monitor.config.schema import Config
from strainwatch.monitor.mqtt.session import RefusedMessageError
from strainwatch.monitor.schemas.alert import AlertSummary
from strainwatch.storage.rows import Alert

log = logging.getLogger(__name__)  # the demo turns this logger off, by its name

Send = Callable[[AlertSummary], Awaitable[None]]
Publish = Callable[[str, bytes], Awaitable[None]]


class Target(NamedTuple):
    """A destination for alerts, with how to send to it and which alerts it wants."""

    name: str
    send: Send | Notifier  # either raises DeliveryError
    wants: Callable[[Alert], bool] = lambda _: True
    on_broker: bool = False


def target_names(config: Config) -> list[str]:
    """Returns the names of the configuration's targets, as the outbox stores them."""
    built_in = [
        "log",
        *["mqtt"] * config.alerts.mqtt,
        *(["webhook"] if config.alerts.webhook else []),
    ]
    return built_in + [target.name for target in config.alerts.targets]


def targets_of(config: Config, publish: Publish) -> list[Target]:
    """Returns the configuration's targets. The MQTT targets send through `publish`."""

    def to_mqtt(topic: str | None) -> Send:
        async def send(alert: AlertSummary) -> None:
            own_topic = f"{config.mqtt.prefix}/alerts/{alert.channel}"
            try:
                await publish(topic or own_topic, alert.model_dump_json().encode())
            except RefusedMessageError as error:
                raise DeliveryRefusedError(str(error)) from None
            except aiomqtt.MqttError as error:
                raise DeliveryError(str(error)) from None

        return send

    targets = [Target("log", _to_log)]
    if config.alerts.mqtt:
        targets.append(Target("mqtt", to_mqtt(None), on_broker=True))
    if config.alerts.webhook:
        targets.append(Target("webhook", Webhook(config.alerts.webhook)))
    for one in config.alerts.targets:
        if one.notify:
            targets.append(Target(one.name, Notifier(one.notify), one.wants))
        elif one.webhook:
            targets.append(Target(one.name, Webhook(one.webhook), one.wants))
        else:
            targets.append(Target(one.name, to_mqtt(one.mqtt), one.wants, on_broker=True))
    return targets


async def _to_log(alert: AlertSummary) -> None:
    log.warning("ALERT %s: %s", alert.level, alert.message)
