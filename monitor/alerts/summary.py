"""ALERT: the one object that the API, the webhook and MQTT all give."""

from pydantic import BaseModel, Field

from strainwatch.monitor.times import iso
from strainwatch.storage.records import Alert


class AlertSummary(BaseModel):
    id: str = Field(description="The same in every delivery of this alert.")
    channel: str
    kind: str = Field(description="`damage`, `sensor` or `service`.")
    level: str = Field(
        description="`warning`, `critical`, `failed`, or `cleared` when something has passed."
    )
    time: str = Field(description="When it was raised, ISO 8601 in UTC.")
    message: str
    life_used: float | None = None
    model: str | None = Field(default=None, description="The id of the governing model.")
    threshold: float | None = None
    fault: str | None = Field(default=None, description="The name of a sensor's fault.")
    withdraws: str | None = Field(default=None, description="The id of an alert that was wrong.")
    withdrawn: str | None = Field(default=None, description="When a correction took it back.")


def summarise_alert(alert: Alert) -> AlertSummary:
    return AlertSummary(
        id=alert.id,
        channel=alert.channel,
        kind=alert.kind,
        level=alert.level,
        time=iso(alert.time),
        message=alert.message,
        withdrawn=None if alert.withdrawn is None else iso(alert.withdrawn),
        **alert.details,
    )
