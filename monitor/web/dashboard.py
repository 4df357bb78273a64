"""This module has the routes that serve the dashboard's files and data. They are not public API."""

from collections.abc import Callable
from typing import Annotated, Any

import orjson
from fastapi import APIRouter, HTTPException, Query, Response, params
from fastapi.responses import FileResponse
from pydantic import Field

from strainwatch.models.damage.limits import WARNINGS
from strainwatch.monitor.schemas.alert import summarise_alert
from strainwatch.monitor.schemas.correction import summarise_correction
from strainwatch.monitor.schemas.health import Health
from strainwatch.monitor.views.charts import charts_of
from strainwatch.monitor.views.part_view import PartView
from strainwatch.monitor.views.records import Records
from strainwatch.monitor.views.spans import Span
from strainwatch.monitor.views.static_files import STATIC, plotly_script
from strainwatch.monitor.views.trace import contents_of, span_trace_of, trace_of
from strainwatch.monitor.web.tables import PartQuery
from strainwatch.storage import history, outbox, queries
from strainwatch.storage.rows import Json

_MEDIA_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_MAX_OPEN_ALERTS = 5000
_MAX_RECENT = 20  # alerts, and corrections, on a channel's page
_OVERVIEW_KEYS = (
    "name",
    "label",
    "health",
    "faults",
    "life_used",
    "governing_model",
    "share_counted",
    "asset",
    "tags",
    "serial",
    "paused",
    "usage",
    "crack_probability",
)
_PART_KEYS = ("serial", "life_used", "governing_model", "cycles", "samples", "usage", "health")
_OVERVIEW_STREAM_KEYS = (
    "level",
    "change_level",
    "warning",
    "critical",
    "inspect_at",
    "topics",
    "at_rest",
    "last_sample",
)


class _PageQuery(PartQuery):
    """What a channel's page shows: a span, or the `last` seconds up to the latest sample."""

    last: Annotated[float, Field(gt=0, le=1e10)] | None = None
    # Of a trace that comes with the live figures. With 0, the charts bring the span's instead.
    seconds: Annotated[float, Field(ge=0, le=3600)] = 10

    def span_of(self, view: PartView) -> Span:
        return Span(view.latest.end - self.last) if self.last and view.latest else self.span


def dashboard_routes(
    records: Records, health_now: Callable[[], Health], heavy: params.Depends
) -> APIRouter:
    """Returns the routes. `heavy` is the dependency of those that can take long."""
    database = records.database
    router = APIRouter(include_in_schema=False)
    files = {path.name: path for path in STATIC.iterdir() if path.suffix in _MEDIA_TYPES}

    @router.get("/")
    def page() -> FileResponse:
        return FileResponse(STATIC / "index.html", headers={"Cache-Control": "no-cache"})

    @router.get("/dashboard/plotly.js")
    def plotly() -> FileResponse:
        headers = {"Cache-Control": "private, max-age=86400"}
        return FileResponse(plotly_script(), headers=headers, media_type=_MEDIA_TYPES[".js"])

    def service_status() -> Json:
        """Returns what every page shows of the service as a whole."""
        return {
            "health": health_now().model_dump(),
            "silences": queries.silences(database),
            "deliveries": [vars(one) for one in outbox.deliveries(database) if one.error],
        }

    # With thousands of channels, most rows are as they were at the last request.
    encoded: dict[str, tuple[Json, orjson.Fragment]] = {}

    def overview_row(summary: Json) -> orjson.Fragment:
        known = encoded.get(name := summary["name"])
        if known is None or known[0] is not summary:
            known = encoded[name] = summary, orjson.Fragment(orjson.dumps(_overview_row(summary)))
        return known[1]

    @router.get("/dashboard/overview")
    def overview() -> Response:
        alerts = queries.latest_alerts(database, None, _MAX_OPEN_ALERTS, only_open=True)
        shown = ("id", "channel", "kind", "level", "time", "message")
        return _json_response(
            **service_status(),
            channels=list(map(overview_row, records.summaries())),
            alerts=[
                {key: getattr(alert, key) for key in shown} | {"event": alert.details.get("event")}
                for alert in alerts
            ],
        )

    @router.get("/dashboard/channels/{name}")
    def live(name: str, query: Annotated[_PageQuery, Query()]) -> Response:
        view = records.view(name, query.part)
        span, is_present = query.span_of(view), view.part.ended is None
        alerts = view.alerts(_MAX_OPEN_ALERTS, only_open=True) + view.alerts(_MAX_RECENT)
        return _json_response(
            **service_status(),
            channel=records.summary(name) if is_present else view.part.summary,
            meanings=WARNINGS,
            part={"id": view.part.id, "started": view.part.started, "ended": view.part.ended},
            latest=view.latest and view.latest.end,
            first=history.first_time(database, view.part.id) or (view.latest and view.latest.start),
            span=span._asdict(),
            trace=trace_of(view, query.seconds) if query.seconds else None,
            events=[event.fields for event in view.events(span)],
            alerts=[
                summarise_alert(alert).model_dump() | {"time": alert.time}
                for alert in {alert.id: alert for alert in alerts}.values()
            ],
            corrections=[
                summarise_correction(one).model_dump() for one in view.corrections()[-_MAX_RECENT:]
            ],
        )

    @router.get("/dashboard/channels/{name}/charts", dependencies=[heavy])
    def charts(name: str, query: Annotated[_PageQuery, Query()]) -> Response:
        view = records.view(name, query.part)
        found = charts_of(view, span := query.span_of(view))
        trace = None if query.seconds else span_trace_of(view, span, found)
        parts = [
            {"id": part.id, "started": part.started, "ended": part.ended}
            | {key: part.summary.get(key) for key in _PART_KEYS}
            for part in records.parts(name)
        ]
        return _json_response(**found, trace=trace, parts=parts)

    @router.get("/dashboard/channels/{name}/exclusion", dependencies=[heavy])
    def exclusion(name: str, query: Annotated[PartQuery, Query()]) -> Response:
        """Tells what excluding a span would remove."""
        view = records.view(name, query.part)
        return _json_response(
            **contents_of(view, query.span),
            added=view.added(view.history(*query.span)),
            latest=view.latest and view.latest.end,
        )

    @router.get("/dashboard/{file}")
    def static(file: str) -> FileResponse:
        if (path := files.get(file)) is None:
            raise HTTPException(404)
        headers = {"Cache-Control": "no-cache"}
        return FileResponse(path, headers=headers, media_type=_MEDIA_TYPES[path.suffix])

    return router


def _overview_row(channel: Json) -> Json:
    """Returns only what the overview shows of a channel's summary."""
    forecast, stream = channel.get("forecast"), channel["stream"]
    return {key: channel.get(key) for key in _OVERVIEW_KEYS} | {
        "crack_size": max(
            (one.get("crack_size", 0) for one in channel["models"].values()), default=0
        ),
        "estimated": "estimated_constants" in channel["warnings"],
        "forecast": forecast and {key: forecast[key] for key in forecast if key != "models"},
        "stream": {key: stream.get(key) for key in _OVERVIEW_STREAM_KEYS},
    }


def _json_response(**document: Any) -> Response:
    body = orjson.dumps(document, option=orjson.OPT_SERIALIZE_NUMPY)
    return Response(body, headers={"Cache-Control": "no-store"}, media_type="application/json")
