"""The routes that give a part's record as tables."""

from collections.abc import Callable
from dataclasses import replace
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, Field

from strainwatch.models.counting import spectra
from strainwatch.models.kernel import Records
from strainwatch.models.outlook.forecast import estimate
from strainwatch.models.outlook.trend import SPANS
from strainwatch.models.outlook.views import models_of
from strainwatch.monitor.channels.outlook import forecast_of
from strainwatch.monitor.channels.summary import ModelForecast, ModelSummary
from strainwatch.monitor.times import iso
from strainwatch.monitor.web.common import NOT_FOUND
from strainwatch.monitor.web.records import Record
from strainwatch.monitor.web.tables import Selection, answer
from strainwatch.storage import history
from strainwatch.storage.database import Database
from strainwatch.storage.records import Json

Selected = Annotated[Selection, Query()]
_TIMES = [f"to_{to}.{key}" for to in ("critical", "failure") for key in ("seconds", "low", "high")]


class Page(BaseModel):
    next: str | None = Field(description="The path of the next page, if there is one.")


class HistoryInterval(BaseModel):
    """The part's totals at the end of one interval of signal time."""

    start: str
    end: str
    samples: int
    duration: float = Field(description="Seconds of signal, as far as its time base is known.")
    cycles: float
    life_used: float | None
    models: dict[str, ModelSummary]


class History(Page):
    history: list[HistoryInterval]


class Counts(Page):
    unit: str | None


class Cell(BaseModel):
    range_low: float
    range_high: float
    mean_low: float
    mean_high: float
    count: float


class Matrix(Counts):
    matrix: list[Cell]


class Band(BaseModel):
    range_low: float
    range_high: float
    count: float
    cumulative: float = Field(description="The cycles of this band and those above it.")


class Spectrum(Counts):
    spectrum: list[Band]


class Crossing(BaseModel):
    level: float
    count: float


class Crossings(Counts):
    crossings: list[Crossing]


class ForecastRow(ModelForecast):
    model: str
    life_used: float


class Forecasts(Page):
    forecast: list[ForecastRow]


def query_routes(database: Database) -> APIRouter:
    router = APIRouter(prefix="/api/v1/channels/{name}", tags=["queries"], responses=NOT_FOUND)

    @router.get("/history", response_model=History)
    def get_history(name: str, chosen: Selected, request: Request) -> Response:
        """Damage over time, oldest first. The first page is the latest, and `next` leads back."""
        part, most = Record(database, name, chosen.part).part.id, chosen.limit
        found = history.within(
            database, part, chosen.start, chosen.end, before=chosen.cursor, most=most + 1
        )
        rows = [{"start": iso(r.start), "end": iso(r.end), **r.totals} for r in found[-most:]]
        page = rows, found[1].number if len(found) > most else None
        columns = [key for key in HistoryInterval.model_fields if key != "models"]
        return answer(request, chosen.format, "history", page, columns)

    def counts(
        name: str, chosen: Selection, request: Request, key: str, of: Callable[[Records], Records]
    ) -> Response:
        record = Record(database, name, chosen.part)
        table = of(record.cells(chosen.start, chosen.end))
        columns = list(table.dtype.names or ())
        page = chosen.page_of([dict(zip(columns, row, strict=True)) for row in table.tolist()])
        unit = record.part.summary.get("unit")
        return answer(request, chosen.format, key, page, columns, unit=unit)

    @router.get("/matrix", response_model=Matrix)
    def get_matrix(name: str, chosen: Selected, request: Request) -> Response:
        """The occupied cells of the rainflow matrix, largest range first."""
        return counts(name, chosen, request, "matrix", lambda cells: cells[::-1])

    @router.get("/spectrum", response_model=Spectrum)
    def get_spectrum(name: str, chosen: Selected, request: Request) -> Response:
        """The cycles by range, largest first."""
        return counts(name, chosen, request, "spectrum", spectra.spectrum)

    @router.get("/crossings", response_model=Crossings)
    def get_crossings(name: str, chosen: Selected, request: Request) -> Response:
        """How often the load rose through each level, as far as the matrix tells."""
        return counts(name, chosen, request, "crossings", spectra.crossings)

    @router.get("/forecast", response_model=Forecasts)
    def get_forecast(name: str, chosen: Selected, request: Request) -> Response:
        """Each model's time left. With a span, if the load goes on as it was in that span."""
        record = Record(database, name, chosen.part)
        summary = record.part.summary
        found = (summary.get("forecast") or {}).get("models", {})
        if chosen.start is not None or chosen.end is not None:
            found = _as_in(record, chosen.start, chosen.end)
        rows = [
            {"model": id_, "life_used": summary["models"][id_]["life_used"], **forecast}
            for id_, forecast in found.items()
        ]
        columns = ["model", "life_used", "unknown", "rate", *_TIMES]
        return answer(request, chosen.format, "forecast", chosen.page_of(rows), columns)

    return router


def _as_in(record: Record, start: float | None, end: float | None) -> Json:
    if (course := record.course) is None:
        return {}
    rows = history.within(record.database, record.part.id, start, end)
    rows = [row for row in rows if row.totals["models"].keys() == course.result.models.keys()]
    # Old rows are long and new ones short, so they are picked by their duration.
    if rows and (length := rows[-1].totals["duration"] - rows[0].totals["duration"]):
        rows = list({row.totals["duration"] * SPANS // length: row for row in rows}.values())
    trend = replace(
        course.trend,
        stores={},
        times=[row.totals["duration"] for row in rows],
        lives={i: [r.totals["models"][i]["life_used"] for r in rows] for i in course.result.models},
    )
    critical = record.part.summary["stream"].get("critical") or 1.0
    return {
        id_: forecast_of(
            estimate(trend, id_, model, as_a_whole=True),
            course.result.models[id_].life_used,
            critical,
        )
        for id_, model in models_of(course.analysis).items()
    }
