"""The dashboard's routes."""

from collections.abc import Callable
from typing import Annotated, Any

import orjson
from fastapi import APIRouter, HTTPException, Query, Response
from fastapi.responses import FileResponse

from strainwatch.monitor.alerts.summary import summarise_alert
from strainwatch.monitor.record.summary import summarise_correction
from strainwatch.monitor.web.common import Health
from strainwatch.monitor.web.dashboard.assets import STATIC, plotly_script
from strainwatch.monitor.web.dashboard.charts import charts_of
from strainwatch.monitor.web.dashboard.trace import trace_of
from strainwatch.monitor.web.records import Record
from strainwatch.storage import corrections, outbox, queries
from strainwatch.storage.database import Database
from strainwatch.storage.records import Json

_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_MOST_ALERTS, _LATEST = 5000, 20
_IN_A_ROW = ("name", "label", "health", "faults", "life_used", "governing_model", "share_counted")


def dashboard_routes(database: Database, health_now: Callable[[], Health]) -> APIRouter:
    router = APIRouter(include_in_schema=False)
    files = {path.name: path for path in STATIC.iterdir() if path.suffix in _TYPES}

    @router.get("/")
    def page() -> FileResponse:
        return FileResponse(STATIC / "index.html", headers={"Cache-Control": "no-cache"})

    @router.get("/dashboard/plotly.js")
    def plotly() -> FileResponse:
        headers = {"Cache-Control": "private, max-age=86400"}
        return FileResponse(plotly_script(), headers=headers, media_type=_TYPES[".js"])

    def service() -> Json:
        return {
            "health": health_now().model_dump(),
            "silences": queries.silences(database),
            "deliveries": [vars(one) for one in outbox.deliveries(database) if one.error],
        }

    @router.get("/dashboard/overview")
    def overview() -> Response:
        alerts = queries.latest_alerts(database, None, _MOST_ALERTS, only_open=True)
        shown = ("id", "channel", "kind", "level", "time", "message")
        return _json(
            **service(),
            channels=[_row(channel) for channel in queries.summaries(database)],
            alerts=[
                {key: getattr(alert, key) for key in shown} | {"event": alert.details.get("event")}
                for alert in alerts
            ],
        )

    @router.get("/dashboard/channels/{name}")
    def live(name: str, seconds: Annotated[float, Query(gt=0, le=3600)] = 10) -> Response:
        record = Record(database, name)
        alerts = queries.latest_alerts(database, name, _MOST_ALERTS, only_open=True)
        alerts += queries.latest_alerts(database, name, _LATEST)
        return _json(
            **service(),
            channel=record.part.summary,
            part={"id": record.part.id, "started": record.part.started},
            trace=trace_of(record, seconds),
            events=[event.plain for event in record.events()],
            alerts=[
                summarise_alert(alert).model_dump() | {"time": alert.time}
                for alert in {alert.id: alert for alert in alerts}.values()
            ],
            corrections=[
                summarise_correction(one).model_dump()
                for one in corrections.latest(database, name, _LATEST)
            ],
        )

    @router.get("/dashboard/channels/{name}/charts")
    def charts(name: str) -> Response:
        return _json(**charts_of(Record(database, name)))

    @router.get("/dashboard/{file}")
    def static(file: str) -> FileResponse:
        if (path := files.get(file)) is None:
            raise HTTPException(404)
        headers = {"Cache-Control": "no-cache"}
        return FileResponse(path, headers=headers, media_type=_TYPES[path.suffix])

    return router


def _row(channel: Json) -> Json:
    """All that the overview shows of a channel."""
    forecast, stream = channel.get("forecast"), channel["stream"]
    return {key: channel[key] for key in _IN_A_ROW} | {
        "forecast": forecast and {key: forecast[key] for key in forecast if key != "models"},
        "stream": {key: stream.get(key) for key in ("level", "warning", "critical", "topics")},
    }


def _json(**document: Any) -> Response:
    body = orjson.dumps(document, option=orjson.OPT_SERIALIZE_NUMPY)
    return Response(body, headers={"Cache-Control": "no-store"}, media_type="application/json")
