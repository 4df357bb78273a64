"""The data of a part's charts, but for its trace."""

from contextlib import suppress

import numpy as np

from strainwatch.models import StateError
from strainwatch.models.outlook import views
from strainwatch.monitor.channels.outlook import Outlook
from strainwatch.monitor.record.course import Course
from strainwatch.monitor.web.dashboard.counts import counts_of
from strainwatch.monitor.web.dashboard.trace import latest_rows
from strainwatch.monitor.web.records import Record
from strainwatch.storage import history
from strainwatch.storage.records import Json

_HISTORY_POINTS, _CURVE_POINTS = 600, 24
_LOOP_SECONDS, _LOOP_SAMPLES, _LOOPS = 60.0, 20_000, 12


def charts_of(record: Record) -> Json:
    course = record.course
    charts = counts_of(record.cells(), course.analysis if course else None) | {
        "history": _history(record),
        "gaps": record.part.tally.get("gaps", []),
    }
    if course is None:
        return charts
    planes = views.planes_of(course.analysis)
    return charts | {
        "exclusions": [[span.start, span.end] for span in course.plan.exclusions],
        "forecasts": _forecasts(record, course),
        "loops": _loops(record, course),
        "planes": planes and planes._asdict(),
    }


def _history(record: Record) -> Json:
    rows = history.within(record.database, record.part.id, None, None)
    rows = rows[::-1][:: 1 + len(rows) // _HISTORY_POINTS][::-1]
    lives = {
        id_: [row.totals["models"].get(id_, {}).get("life_used") for row in rows]
        for id_ in record.part.summary.get("models", {})
    }
    cycles = [row.totals["cycles"] for row in rows]
    return {"times": [row.end for row in rows], "lives": lives, "cycles": cycles}


def _forecasts(record: Record, course: Course) -> Json:
    """For each model that has one, the seconds until each of a row of lives."""
    stated = (record.part.summary.get("forecast") or {}).get("models", {})
    curves = {}
    for id_, estimate in Outlook(course, 1.0).estimates.items():
        life = course.result.models[id_].life_used
        if life < 1 and stated.get(id_, {}).get("to_failure"):
            lives = np.linspace(life, 1, _CURVE_POINTS).tolist()
            if all(times := [estimate.time_left(life, target) for target in lives]):
                curves[id_] = {"lives": lives, "times": times}
    return curves


def _loops(record: Record, course: Course) -> list[Json]:
    with suppress(StateError):
        if found := latest_rows(record, _LOOP_SECONDS):
            rows, times, _ = found
            for span in course.plan.exclusions:
                rows[(span.start <= times) & (times <= span.end)] = np.nan
            loops = views.loops_of(course.analysis, rows[-_LOOP_SAMPLES:], _LOOPS)
            return [{"strain": 1e6 * strain, "stress": stress} for strain, stress in loops]
    return []
