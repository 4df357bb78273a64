"""Looks into an analysis, for forecasts, alerts and charts. Nothing here changes it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from strainwatch.models.analysis import Analysis
from strainwatch.models.damage.model import Model, TensorModel
from strainwatch.models.excerpts import new_part
from strainwatch.models.hysteresis.path import respond
from strainwatch.models.kernel import Floats
from strainwatch.models.multiaxial.fan import Fan
from strainwatch.models.results import Increment, Result

_LOOP_POINTS = 24  # on each branch
_PROBE_CYCLES = 8
_OF_ONE_GAUGE = ("unit", "material", "kt", "models")


class Peak(NamedTuple):
    value: float
    place: int  # its sample's index
    time: float


class Planes(NamedTuple):
    angles: list[float]
    ranges: list[float]
    lives: dict[str, list[float]]


def models_of(analysis: Analysis) -> dict[str, Model]:
    """Of a fan, those of one plane."""
    load = analysis._pipeline.load
    if not isinstance(load, Fan):
        return load.models
    whole = {model.options.id: model for model in load.stages.values() if isinstance(model, Model)}
    return load.tracks[0.0].models | whole


def paces_of(added: Increment, result: Result) -> dict[str, list[float]]:
    found = {}
    for id_, model in added._charged[0].models.items():
        if model.has_paces:
            worst = added.on_plane(result.models[id_].angle or 0.0)._charged
            paces = [model.paces(step, charges[id_]) for step, charges, _ in worst]
            found[id_] = sum(paces[1:], paces[0]).tolist()
    return found


def peak_of(added: Increment) -> Peak | None:
    """The reversal of largest magnitude, on any plane."""
    steps = [step for piece in added._pieces for step, _, _ in piece.planes.values()]
    peaks = []
    for points in (step.points[step.fresh :] for step in steps):
        if len(points):
            point = points[np.abs(points["value"]).argmax()]
            peaks.append(Peak(float(point["value"]), int(point["index"]), float(point["time"])))
    return max(peaks, key=lambda peak: abs(peak.value), default=None)


def largest_load(analysis: Analysis) -> float:
    """The largest magnitude so far."""
    ended = analysis._pipeline.copy()
    ended.finish()
    tracks = ended.load.tracks.values() if isinstance(ended.load, Fan) else [ended.load]
    return max(track.rainflow.totals.max_value for track in tracks)


def planes_of(analysis: Analysis) -> Planes | None:
    ended = analysis._pipeline.copy()
    if not isinstance(ended.load, Fan):
        return None
    ended.finish()
    tracks = dict(sorted(ended.load.tracks.items()))
    readings = [track.readings() for track in tracks.values()]
    lives = {id_: [plane[id_].life_used for plane in readings] for id_ in readings[0]}
    for id_, model in models_of(analysis).items():
        if isinstance(model, TensorModel) and (own := model.by_plane()):
            lives[id_] = np.interp(list(tracks), *own, period=180).tolist()
    return Planes(
        list(tracks), [track.rainflow.totals.max_range for track in tracks.values()], lives
    )


def loops_of(analysis: Analysis, samples: Floats, most: int) -> list[tuple[Floats, Floats]]:
    """The local strain and stress round the largest loops that these samples close, largest first.

    They are taken as coming next, so that they meet the part's memory of its overloads.
    """
    pipeline = analysis._pipeline.copy()
    piece = pipeline.update(samples, np.zeros(len(samples)))
    step, load = piece.planes[piece.widest].step, pipeline.load
    track = load.tracks[piece.widest] if isinstance(load, Fan) else load
    if "path" not in track.stages:
        return []
    own = step.loops[(step.loops["first"] > step.fresh) & (step.loops["count"] == 1)]
    firsts, seconds = step.points[own["first"]], step.points[own["second"]]
    found = []
    for i in np.argsort(-np.abs(firsts["value"] - seconds["value"]))[:most]:
        first, second = firsts[i], seconds[i]
        ways = np.linspace(0, 0.5, _LOOP_POINTS) * (second["value"] - first["value"])
        stress, strain = 2 * np.array([respond(track.stages["path"].response, w) for w in ways]).T
        strains = np.concatenate([first["strain"] + strain, first["strain"] + strain[-1] - strain])
        stresses = np.concatenate([first["stress"] + stress, first["stress"] + stress[-1] - stress])
        found.append((strains, stresses))
    return found


def costs_of(
    settings: dict[str, Any], ranges: Sequence[float], mean: float, extremes: tuple[float, float]
) -> dict[str, list[float]]:
    """The life that one cycle of each range takes from a new part that has seen the extremes."""
    of_one_gauge = {key: value for key, value in settings.items() if key in _OF_ONE_GAUGE}
    probe = Analysis(**new_part(of_one_gauge))
    probe.update([mean, *extremes, *extremes, mean])
    costs: dict[str, list[float]] = {model["id"]: [] for model in settings["models"]}
    for extent in ranges:
        pipeline, lives = probe._pipeline.copy(), []
        cycles = np.tile([mean + extent / 2, mean - extent / 2], _PROBE_CYCLES)[:, np.newaxis]
        for _ in range(2):
            pipeline.update(cycles, np.zeros(len(cycles)))
            lives.append(pipeline.copy().finish().models)
        for id_, cost in costs.items():
            cost.append(max(lives[1][id_].life_used - lives[0][id_].life_used, 0.0) / _PROBE_CYCLES)
    return costs
