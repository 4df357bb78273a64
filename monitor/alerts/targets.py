"""Where alerts go: the log, MQTT and the webhook."""

import logging
from collections.abc import Awaitable, Callable
from http import HTTPStatus

import aiomqtt
import httpx

from strainwatch.monitor.addresses import is_loopback
from strainwatch.monitor.alerts.summary import AlertSummary
from strainwatch.monitor.broker.link import Link
from strainwatch.monitor.broker.session import RefusedMessageError
from strainwatch.monitor.config.schema import Config

log = logging.getLogger(__name__)

Target = Callable[[AlertSummary], Awaitable[None]]


class UnreachableError(Exception):
    """The target can take no alert just now."""


class RefusedError(Exception):
    """The target turned this alert down, but may take others."""


def target_names(config: Config) -> list[str]:
    """As they are in the outbox."""
    return ["log", "mqtt", *(["webhook"] if config.alerts.webhook else [])]


def targets_of(config: Config, link: Link) -> dict[str, Target]:
    async def to_log(alert: AlertSummary) -> None:
        log.warning("ALERT %s: %s", alert.level, alert.message)

    async def to_mqtt(alert: AlertSummary) -> None:
        topic = f"{config.mqtt.prefix}/alerts/{alert.channel}"
        try:
            await link.publish(topic, alert.model_dump_json().encode())
        except RefusedMessageError as error:
            raise RefusedError(str(error)) from None
        except aiomqtt.MqttError as error:
            raise UnreachableError(str(error)) from None

    async def to_webhook(alert: AlertSummary) -> None:
        await _post(config.alerts.webhook or "", alert)

    targets: dict[str, Target] = {"log": to_log, "mqtt": to_mqtt, "webhook": to_webhook}
    return {name: targets[name] for name in target_names(config)}


async def _post(url: str, alert: AlertSummary) -> None:
    """No error quotes the URL, whose path is often a secret."""
    try:
        proxied = not is_loopback(httpx.URL(url).host)
        async with (
            httpx.AsyncClient(timeout=10, trust_env=proxied) as client,
            client.stream("POST", url, json=alert.model_dump()) as response,
        ):
            status = response.status_code
    except Exception as error:  # httpx, its proxy settings and TLS each have their own
        raise UnreachableError(f"{type(error).__name__}: {error}".rstrip(": ")) from None
    if response.is_server_error or status == HTTPStatus.TOO_MANY_REQUESTS:
        raise UnreachableError(f"it answered {status}")
    if not response.is_success:
        raise RefusedError(f"it answered {status}")
