"""This module computes what the charts show of an analysis: its planes, loops and cycle costs."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from strainwatch.models.analysis import Analysis
from strainwatch.models.damage.model import TensorModel
from strainwatch.models.excerpts import new_part_settings
from strainwatch.models.hysteresis.path import on_cyclic_curve
from strainwatch.models.internals import loads_by_plane, models_of, pipeline_of
from strainwatch.models.jit.kernel import Floats
from strainwatch.models.pipeline.multiaxial import MultiaxialLoad
from strainwatch.models.pipeline.results import Result
from strainwatch.models.pipeline.uniaxial import UniaxialLoad

_LOOP_POINTS = 24  # on each branch
_PROBE_CYCLES = 8
_CLEARLY_WORSE = 1.25  # times the damage, so that two planes that are alike do not take turns
_UNIAXIAL_KEYS = ("unit", "material", "kt", "notch", "models")


class PlaneFigures(NamedTuple):
    """The largest range, cycles and each model's life used, at each plane's angle in degrees."""

    angles: list[float]
    ranges: list[float]
    cycles: list[float]
    lives: dict[str, list[float]]


def planes_of(analysis: Analysis) -> PlaneFigures | None:
    """Returns the figures of every plane, or None if the load is not multiaxial."""
    ended = pipeline_of(analysis).copy()
    if not isinstance(ended.load, MultiaxialLoad):
        return None
    ended.finish()
    planes = dict(sorted(ended.load.planes.items()))
    readings = [load.readings() for load in planes.values()]
    lives = {id_: [plane[id_].life_used for plane in readings] for id_ in readings[0]}
    for id_, model in models_of(analysis).items():
        if isinstance(model, TensorModel) and (own := model.life_by_plane()):
            lives[id_] = np.interp(list(planes), *own, period=180).tolist()
    totals = [load.rainflow.totals for load in planes.values()]
    ranges, cycles = [one.max_range for one in totals], [one.cycles for one in totals]
    return PlaneFigures(list(planes), ranges, cycles, lives)


def worst_plane(analysis: Analysis, result: Result, present: float | None = None) -> float | None:
    """Returns the angle of the plane with the most damage, or without any, the largest range.

    The `present` plane is kept until another is clearly worse. A uniaxial load gives None.
    """
    if result.angle is None:
        return None
    planes = loads_by_plane(pipeline_of(analysis))
    on_planes = (id_ for id_ in planes[0.0].models if result.models[id_].angle is not None)
    id_ = max(on_planes, key=lambda id_: result.models[id_].life_used, default=None)
    worst = result.angle if id_ is None else result.models[id_].angle or 0.0
    if present == worst or present not in planes:
        return worst

    def severity(load: UniaxialLoad) -> float:
        return load.rainflow.totals.max_range if id_ is None else load.models[id_].read().damage

    is_worse = severity(planes[worst]) > _CLEARLY_WORSE * severity(planes[present])
    return worst if is_worse else present


def loops_of(
    analysis: Analysis, samples: Floats, most: int, angle: float | None
) -> list[tuple[Floats, Floats]]:
    """Returns the local strain and stress around the largest loops that the samples close.

    The largest loop comes first. The samples go through a copy of the analysis as if they came
    next, so that the material's memory of earlier overloads shapes the loops. They are on the
    plane at `angle`, or without such a plane, on that of the largest range.
    """
    pipeline = pipeline_of(analysis).copy()
    batch = pipeline.update(samples, np.zeros(len(samples)))
    if angle is None or angle not in batch.planes:
        angle = batch.max_range_angle
    step, load = batch.planes[angle].step, loads_by_plane(pipeline)[angle]
    if "path" not in load.stages:
        return []
    own = step.loops[(step.loops["first"] > step.first_new) & (step.loops["count"] == 1)]
    firsts, seconds = step.points[own["first"]], step.points[own["second"]]
    found = []
    for i in np.argsort(-np.abs(firsts["value"] - seconds["value"]))[:most]:
        first, second = firsts[i], seconds[i]
        load_changes = np.linspace(0, 0.5, _LOOP_POINTS) * (second["value"] - first["value"])
        stress, strain = (
            2 * np.array([on_cyclic_curve(load.stages["path"].response, x) for x in load_changes]).T
        )
        strains = np.concatenate([first["strain"] + strain, first["strain"] + strain[-1] - strain])
        stresses = np.concatenate([first["stress"] + stress, first["stress"] + stress[-1] - stress])
        found.append((strains, stresses))
    return found


def cycle_costs(
    settings: dict[str, Any], ranges: Sequence[float], mean: float, extremes: tuple[float, float]
) -> dict[str, list[float]]:
    """Returns, for each model, the life that one cycle of each range uses.

    The cycles are applied around `mean`, to a new part that has already seen the `extremes`.
    """
    uniaxial = {key: value for key, value in settings.items() if key in _UNIAXIAL_KEYS}
    probe = Analysis(**new_part_settings(uniaxial))
    probe.update([mean, *extremes, *extremes, mean])
    costs: dict[str, list[float]] = {model["id"]: [] for model in settings["models"]}
    for extent in ranges:
        pipeline, lives = pipeline_of(probe).copy(), []
        cycles = np.tile([mean + extent / 2, mean - extent / 2], _PROBE_CYCLES)[:, np.newaxis]
        for _ in range(2):
            pipeline.update(cycles, np.zeros(len(cycles)))
            lives.append(pipeline.copy().finish().models)
        for id_, cost in costs.items():
            cost.append(max(lives[1][id_].life_used - lives[0][id_].life_used, 0.0) / _PROBE_CYCLES)
    return costs
