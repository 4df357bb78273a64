"""This module prepares the data of a part's charts, except for the trace."""

from contextlib import suppress

import numpy as np

from strainwatch.models import StateError, chart_data
from strainwatch.models.internals import growth_model_of
from strainwatch.monitor.parts.analysis import PartAnalysis
from strainwatch.monitor.parts.forecast import Forecaster
from strainwatch.monitor.views.archived_rows import latest_rows
from strainwatch.monitor.views.part_view import PartView
from strainwatch.monitor.views.rainflow_charts import rainflow_charts
from strainwatch.monitor.views.spans import WHOLE_LIFE, Span, gaps_in, idle_times, plausible_span
from strainwatch.storage.rows import Interval, Json

_MAX_HISTORY_POINTS, _CURVE_POINTS = 600, 24
_LOOP_SECONDS, _MAX_LOOP_SAMPLES, _MAX_LOOPS = 60.0, 20_000, 12
_WITHOUT_LOAD = ("silent", "idle", "halted")  # reasons for which a forecast is unknown


def charts_of(view: PartView, span: Span = WHOLE_LIFE) -> Json:
    """Returns the data that static/charts.js draws. A corrupt state leaves some charts out."""
    part_analysis, rows = view.part_analysis, view.rows_in(span)
    analysis = part_analysis.analysis if part_analysis else None
    plausible = plausible_span(rows)  # one wild timestamp would stretch the axis over years
    drawn = [row for row in rows if plausible.contains(row.start, row.end)]
    noted = [gap for gap in view.counters.gaps if span.meets(*gap)]
    if len(drawn) < len(rows):
        noted = [gap for gap in noted if plausible.contains(*gap)]
    gaps = gaps_in(drawn, noted)
    # The row before the span gives the lines their start.
    first = view.history(before=rows[0].number, most=1) if rows and not span.is_whole else []
    points = first + _thinned(drawn, gaps)
    charts = rainflow_charts(view.cells(span), analysis) | {
        "span": None if span.is_whole else span._asdict(),
        "added": view.added(rows),
        "history": _history(view, points),
        "response": _response(view, points),
        "gaps": gaps,
        "plausible": plausible._asdict(),
        "idle": idle_times(drawn, gaps),
    }
    if part_analysis is None:
        return charts
    planes = chart_data.planes_of(part_analysis.analysis)
    growth = growth_model_of(part_analysis.analysis)
    is_present = span.end is None and view.part.ended is None
    return charts | {
        "critical_size": growth.options.critical_size if growth else None,
        "inspections": [
            {"time": one.time, "size": one.size} for one in part_analysis.plan.inspections
        ],
        "exclusions": [[one.start, one.end] for one in part_analysis.plan.exclusions],
        "forecasts": _forecasts(view, part_analysis) if is_present and span.is_whole else {},
        "loops": _loops(view, part_analysis) if is_present else None,
        "planes": planes and planes._asdict(),
        "plane": planes
        and {
            "angle": view.plane(span),
            "is_partial": view.lacks_cycles(span),
        },
    }


def last_forecast(view: PartView) -> Json | None:
    """Returns the forecast for the last load that a part had, if its own lacks that load."""
    summary, analysis = view.part.summary, view.part_analysis
    if not analysis or (summary.get("forecast") or {}).get("unknown") not in _WITHOUT_LOAD:
        return None
    forecaster, state = _forecaster(view, analysis), view.counters.response
    held_rates = state.held_rates if state and state.levels else None
    return forecaster.forecast(
        held_rates, forecaster.estimates_at_rest(view.counters.last_estimates)
    )


def _forecaster(view: PartView, part_analysis: PartAnalysis) -> Forecaster:
    stream, forecast = view.part.summary.get("stream", {}), view.part.summary.get("forecast") or {}
    levels = stream.get("critical") or 1.0, stream.get("inspect_at") or 0.0
    return Forecaster(part_analysis, *levels, forecast.get("yearly_growth", 0.0))


def _thinned(rows: list[Interval], gaps: list[list[float]]) -> list[Interval]:
    """Returns some of the rows, with the latest and those at which a gap begins."""
    step, starts = 1 + len(rows) // _MAX_HISTORY_POINTS, {start for start, _ in gaps}
    return [
        row for at, row in enumerate(rows, 1 - len(rows)) if at % step == 0 or row.end in starts
    ]


def _response(view: PartView, rows: list[Interval]) -> Json:
    state = view.counters.response
    return {
        "times": [row.end for row in rows],
        "changes": [row.totals.get("response_change") for row in rows],
        "thresholds": state.thresholds if state else {},
    }


def _history(view: PartView, rows: list[Interval]) -> Json:
    """Returns the cycles and each model's figures over time."""

    def series(id_: str, key: str) -> list[float | None]:
        return [row.totals["models"].get(id_, {}).get(key) for row in rows]

    models = view.part.summary.get("models", {})
    return {
        "times": [row.end for row in rows],
        "lives": {id_: series(id_, "life_used") for id_ in models},
        "cycles": [row.totals["cycles"] for row in rows],
        "crack_sizes": {
            id_: series(id_, "crack_size") for id_ in models if models[id_].get("crack_size")
        },
        "stiffness_changes": {
            id_: [lost and -lost for lost in series(id_, "damage")]
            for id_ in models
            if "stiffness_left" in models[id_]
        },
    }


def _forecasts(view: PartView, part_analysis: PartAnalysis) -> Json:
    """Returns a curve for each model with a forecast: values of life used, and the time to each."""
    stated = (view.part.summary.get("forecast") or {}).get("models", {})
    curves, forecaster = {}, _forecaster(view, part_analysis)
    at_rest = forecaster.estimates_at_rest(view.counters.last_estimates)
    for id_, estimate in forecaster.estimates.items():
        life = part_analysis.result.models[id_].life_used
        if life < 1 and stated.get(id_, {}).get("to_failure"):
            if estimate.unknown or view.part.summary["stream"].get("at_rest"):
                estimate = at_rest[id_]
            lives = np.linspace(life, 1, _CURVE_POINTS).tolist()
            if all(times := [estimate.time_left(life, target) for target in lives]):
                curves[id_] = {"lives": lives, "times": times}
    return curves


def _loops(view: PartView, part_analysis: PartAnalysis) -> list[Json]:
    """Returns the largest recent hysteresis loops, in microstrain and MPa."""
    with suppress(StateError):
        if found := latest_rows(view, _LOOP_SECONDS):
            rows, times, _ = found
            for span in part_analysis.plan.exclusions:
                rows[(span.start <= times) & (times <= span.end)] = np.nan
            recent = rows[-_MAX_LOOP_SAMPLES:]
            loops = chart_data.loops_of(part_analysis.analysis, recent, _MAX_LOOPS, view.plane())
            return [{"strain": 1e6 * strain, "stress": stress} for strain, stress in loops]
    return []
