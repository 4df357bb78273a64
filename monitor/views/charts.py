"""This module prepares the data of a part's charts, except for the trace."""

from contextlib import suppress

import numpy as np

from strainwatch.models import StateError, chart_data
from strainwatch.monitor.parts.analysis import PartAnalysis
from strainwatch.monitor.parts.forecast import Forecaster
from strainwatch.monitor.views.part_view import PartView
from strainwatch.monitor.views.rainflow_charts import rainflow_charts
from strainwatch.monitor.views.trace import latest_rows
from strainwatch.storage.rows import Json

_MAX_HISTORY_POINTS, _CURVE_POINTS = 600, 24
_LOOP_SECONDS, _MAX_LOOP_SAMPLES, _MAX_LOOPS = 60.0, 20_000, 12


def charts_of(view: PartView) -> Json:
    """Returns the data that static/charts.js draws. A corrupt state leaves some charts out."""
    part_analysis = view.part_analysis
    charts = rainflow_charts(view.cells(), part_analysis.analysis if part_analysis else None) | {
        "history": _history(view),
        "gaps": view.counters.gaps,
    }
    if part_analysis is None:
        return charts
    planes = chart_data.planes_of(part_analysis.analysis)
    return charts | {
        "exclusions": [[span.start, span.end] for span in part_analysis.plan.exclusions],
        "forecasts": _forecasts(view, part_analysis),
        "loops": _loops(view, part_analysis),
        "planes": planes and planes._asdict(),
    }


def _history(view: PartView) -> Json:
    """Returns the life used and the cycles over time, thinned out but with the latest row."""
    rows = view.history()
    rows = rows[::-1][:: 1 + len(rows) // _MAX_HISTORY_POINTS][::-1]
    lives = {
        id_: [row.totals["models"].get(id_, {}).get("life_used") for row in rows]
        for id_ in view.part.summary.get("models", {})
    }
    cycles = [row.totals["cycles"] for row in rows]
    return {"times": [row.end for row in rows], "lives": lives, "cycles": cycles}


def _forecasts(view: PartView, part_analysis: PartAnalysis) -> Json:
    """Returns a curve for each model with a forecast: values of life used, and the time to each."""
    stated = (view.part.summary.get("forecast") or {}).get("models", {})
    curves = {}
    for id_, estimate in Forecaster(part_analysis, 1.0).estimates.items():
        life = part_analysis.result.models[id_].life_used
        if life < 1 and stated.get(id_, {}).get("to_failure"):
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
            loops = chart_data.loops_of(part_analysis.analysis, recent, _MAX_LOOPS)
            return [{"strain": 1e6 * strain, "stress": stress} for strain, stress in loops]
    return []
