"""The routes of alerts: listing and acknowledging them, silences, and how deliveries stand."""

import time
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query
from pydantic import BaseModel, Field

from strainwatch.models.schema import Table
from strainwatch.monitor.alerts.summary import AlertSummary, summarise_alert
from strainwatch.monitor.record.orders import Time
from strainwatch.monitor.times import iso
from strainwatch.monitor.web.common import NOT_FOUND, Limit, Name, Responses, summary_of
from strainwatch.storage import alerting, outbox, queries
from strainwatch.storage.database import Database

_NO_ALERT: Responses = {404: {"description": "An id is unknown, and nothing has changed."}}


class Alerts(BaseModel):
    alerts: list[AlertSummary]


class Acknowledgement(Table):
    ids: list[Annotated[str, Field(pattern=r"^[\w-]{1,64}$")]] = Field(max_length=20_000)


class SilenceOrder(Table):
    until: Time | None = Field(description="ISO 8601, Unix seconds, or as `now+2h`. Null ends it.")


class Silence(BaseModel):
    channel: str
    until: str | None


class Silences(BaseModel):
    silences: list[Silence]


class Delivery(BaseModel):
    target: str
    waiting: int = Field(description="How many alerts it is owed.")
    oldest: str = Field(description="When the oldest of them was raised.")
    attempts: int = Field(description="Tries that have failed.")
    error: str | None = Field(description="Why the last try failed.")


class Deliveries(BaseModel):
    deliveries: list[Delivery]


def alert_routes(database: Database) -> APIRouter:
    router = APIRouter(prefix="/api/v1", tags=["alerts"])

    @router.get("/alerts")
    def list_alerts(
        channel: Name = None,
        limit: Limit = 10_000,
        withdrawn: Annotated[bool, Query(description="Also those that were wrong.")] = False,
        only_open: Annotated[bool, Query(alias="open", description="Only the open ones.")] = False,
    ) -> Alerts:
        """The alerts, oldest first."""
        found = queries.latest_alerts(
            database, channel, limit, withdrawn=withdrawn, only_open=only_open
        )
        return Alerts(alerts=[summarise_alert(alert) for alert in found])

    @router.post("/alerts/acknowledge", responses=_NO_ALERT)
    def acknowledge_alerts(order: Acknowledgement) -> Alerts:
        """Close these alerts, which ends their reminders. Gives them as they then stand."""
        found = queries.alerts_by_id(database, order.ids)
        if unknown := set(order.ids) - {alert.id for alert in found}:
            raise HTTPException(404, f"no alert has the id {min(unknown)!r}")
        alerting.acknowledge(database, found)
        return Alerts(alerts=list(map(summarise_alert, queries.alerts_by_id(database, order.ids))))

    @router.post("/channels/{name}/silence", responses=NOT_FOUND)
    def silence_channel(name: str, order: SilenceOrder) -> Silence:
        """Hold the channel's messages to people. Webhooks and MQTT go on."""
        summary_of(database, name)
        until = order.until or 0.0
        alerting.silence(database, [name], until)
        return Silence(channel=name, until=iso(until) if until > time.time() else None)

    @router.get("/silences")
    def list_silences() -> Silences:
        """Those in force."""
        found = queries.silences(database).items()
        return Silences(silences=[Silence(channel=name, until=iso(end)) for name, end in found])

    @router.get("/deliveries")
    def list_deliveries() -> Deliveries:
        """The targets that are owed something now."""
        found = (vars(one) | {"oldest": iso(one.oldest)} for one in outbox.deliveries(database))
        return Deliveries(deliveries=[Delivery(**one) for one in found])

    return router
