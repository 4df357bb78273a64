"""The routes. They read the database, so they show only what is committed."""

import json
from collections.abc import Callable
from importlib import metadata

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse, RedirectResponse
from fastapi_offline import FastAPIOffline
from pydantic import BaseModel, Field

from strainwatch.monitor.channels.summary import ChannelSummary, ModelSummary
from strainwatch.monitor.config.schema import Http
from strainwatch.monitor.times import iso
from strainwatch.monitor.web.alerts import alert_routes
from strainwatch.monitor.web.common import NOT_FOUND, Limit, Name, summary_of
from strainwatch.monitor.web.corrections import correction_routes
from strainwatch.monitor.web.guard import Guard
from strainwatch.storage import queries
from strainwatch.storage.database import Database
from strainwatch.storage.errors import StorageError


class Health(BaseModel):
    healthy: bool
    problems: list[str]
    halted: list[str] = Field(description="Channels that have stopped counting; the others go on.")
    lag: float = Field(description="Seconds that a message now waits for its commit.")


class Channels(BaseModel):
    channels: list[ChannelSummary]


class HistoryInterval(BaseModel):
    """The part's totals at the end of one interval of signal time."""

    start: str
    end: str
    samples: int
    duration: float = Field(description="Seconds of signal, as far as its rate is known.")
    cycles: float
    life_used: float | None
    models: dict[str, ModelSummary]


class History(BaseModel):
    history: list[HistoryInterval]


class PartSummary(BaseModel):
    id: str
    started: str
    ended: str | None = Field(description="When it was replaced; null for the present part.")
    channel: ChannelSummary = Field(description="Its figures, as they stood last.")


class Parts(BaseModel):
    parts: list[PartSummary]


def create_app(database: Database, http: Http, health_now: Callable[[], Health]) -> FastAPI:
    # The documentation page's scripts are served from here, since rigs are often offline.
    app: FastAPI = FastAPIOffline(
        title="Strainwatch",
        summary="Fatigue damage and alerts, as committed to the database.",
        version=metadata.version("strainwatch"),
        redoc_url=None,
        swagger_ui_parameters={"validatorUrl": None},
        generate_unique_id_function=lambda route: route.name,
    )

    app.add_middleware(Guard, token=http.token)

    @app.exception_handler(RequestValidationError)
    def bad_request(request: Request, error: RequestValidationError) -> Response:
        # Without the input, which may be a secret, or something that JSON cannot hold.
        faults = [{key: fault[key] for key in ("type", "loc", "msg")} for fault in error.errors()]
        return Response(json.dumps({"detail": faults}), 422, media_type="application/json")

    @app.exception_handler(StorageError)
    def database_is_down(request: Request, error: StorageError) -> JSONResponse:
        return JSONResponse({"detail": str(error)}, status_code=503)

    @app.get("/", include_in_schema=False)
    def home() -> RedirectResponse:
        return RedirectResponse("docs")

    @app.get("/healthz", tags=["service"], responses={503: {"model": Health}})
    async def health(request: Request, response: Response) -> Health:
        """200 once the service is subscribed and the database answers. Details need the token."""
        found = health_now()
        response.status_code = 200 if found.healthy else 503
        hidden = found.model_copy(update={"problems": [], "halted": []})
        return found if request.scope["trusted"] else hidden

    @app.get("/api/v1/channels", tags=["channels"])
    def list_channels() -> Channels:
        """Every channel, in the configuration's order."""
        return Channels(channels=queries.summaries(database))

    @app.get("/api/v1/channels/{name}", tags=["channels"], responses=NOT_FOUND)
    def get_channel(name: str) -> ChannelSummary:
        """One channel's counts and damage."""
        return ChannelSummary.model_validate(summary_of(database, name))

    @app.get("/api/v1/channels/{name}/parts", tags=["channels"], responses=NOT_FOUND)
    def list_parts(name: str) -> Parts:
        """The parts that the channel has watched, oldest first."""
        summary_of(database, name)
        return Parts(
            parts=[
                PartSummary(
                    id=part.id,
                    started=iso(part.started),
                    ended=None if part.ended is None else iso(part.ended),
                    channel=part.summary,
                )
                for part in queries.parts_of(database, name)
            ]
        )

    @app.get("/api/v1/channels/{name}/history", tags=["channels"], responses=NOT_FOUND)
    def get_history(name: str, limit: Limit = 1000, part: Name = None) -> History:
        """The damage over time of the present part, or of an earlier one. Oldest first."""
        summary_of(database, name)
        return History(
            history=[
                HistoryInterval(start=iso(row.start), end=iso(row.end), **row.totals)
                for row in queries.latest_intervals(database, name, limit, part)
            ]
        )

    app.include_router(alert_routes(database))
    app.include_router(correction_routes(database))
    return app
