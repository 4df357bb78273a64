"""An analysis that goes on under other settings, with the life that the part has used so far.

Whatever the change leaves alone continues bit for bit. A model that it touches is shown the open
loops, which gives it the memory of the largest loads, and then starts from the life used.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from strainwatch.models.analysis import Analysis
from strainwatch.models.conditioning.gauge import Gauge
from strainwatch.models.counting.rainflow import LOOP, Step
from strainwatch.models.damage.model import Model, Reading
from strainwatch.models.kernel import Records
from strainwatch.models.multiaxial.fan import Fan
from strainwatch.models.pipeline import Pipeline
from strainwatch.models.track import Track
from strainwatch.models.units import find_unit

Json = Mapping[str, Any]

_GEOMETRY = ("layout", "angle", "planes", "weights")
_LOADING = ("unit", "material", "kt")
_MEMORIES = {
    "zero": ("zero",),
    "filter": ("low_pass", "high_pass", "rate"),
    "thermal": ("zero_temperature",),
}
_LOADS = {"zero", "values", "first", "delays"}  # what those hold in the channel's unit
_NOTHING = np.empty(0)


class _Change(NamedTuple):
    before: Json
    after: Json

    def spares(self, *keys: str) -> bool:
        return all(self.before.get(key) == self.after.get(key) for key in keys)

    @property
    def factor(self) -> float | None:
        """From the old unit to the new. None where the open loops mean nothing any more."""
        return unit_factor(*self) if self.spares(*_GEOMETRY) else None

    def spares_model(self, model: Model) -> bool:
        old, new = ({m["id"]: m for m in s["models"]}.get(model.options.id) for s in self)
        same_part = self.factor is not None and self.spares("material", "kt")
        return old == new and same_part and (self.factor == 1 or not model.holds_loads)

    def life_of(self, model: Model, readings: Mapping[str, Reading]) -> float:
        """A model that is new to the part takes the highest life of the others."""
        id_, prior = model.options.id, model.options.prior_life
        priors = {options["id"]: options["prior_life"] for options in self.before["models"]}
        spent = {key: reading.life_used - priors[key] for key, reading in readings.items()}
        return float(prior + spent.get(id_, max(spent.values(), default=0.0)))


def unit_factor(before: Json, after: Json) -> float | None:
    """From one's unit to the other's. None where they measure different things."""
    old, new = (find_unit(settings.get("unit") or "") for settings in (before, after))
    if old and new and old.quantity == new.quantity:
        return old.factor / new.factor
    return 1.0 if before.get("unit") == after.get("unit") else None


def succeed(old: Analysis, settings: Json, *, new_source: bool = False) -> tuple[Analysis, Records]:
    """The analysis that goes on, and the cycles that the change itself has closed.

    With `new_source` the samples come from another instrument, with its own zero and filter.
    """
    new = Analysis(**settings)
    change, before, after = _Change(old.settings, new.settings), old._pipeline.copy(), new._pipeline
    kept = [name for name, keys in _MEMORIES.items() if change.spares(*keys) and not new_source]
    factor = unit_factor(*change)
    if factor is None or len(before.gauges) != len(after.gauges):
        kept = []
    held = [gauge.flush(zeroed="zero" not in kept) for gauge in before.gauges]
    piece = before.pass_on(held, last=False)
    closed = [piece.cycles(piece.widest)]
    for former, stage in [(before, after), *zip(before.gauges, after.gauges, strict=False)]:
        for name in set(kept) & former.stages.keys() & stage.stages.keys():
            stage.stages[name].become(former.stages[name])
            for key in _LOADS & stage.stages[name].state.keys():
                stage.stages[name].state[key] *= factor
    for former_gauge, gauge in zip(before.gauges, after.gauges, strict=False):
        _keep_faults(former_gauge, gauge, 1.0 if change.factor is None else change.factor)

    finished = before.copy()
    result = finished.finish()
    if change.factor is None:
        closed.append(result.pending.cycles)
        for track in _tracks(after).values():
            _restart(track, _tracks(finished)[result.angle or 0.0], change, result.models)
    else:
        for angle, track in _tracks(after).items():
            readings = result.models | _tracks(finished)[angle].readings()  # type: ignore[operator]
            _continue(track, _tracks(before)[angle], change, readings)
    if isinstance(after.load, Fan):
        _continue_tensor(after.load, before.load, change, result.models)
    return new, np.concatenate(closed)


def keep_faults(new: Analysis, seen: Analysis) -> None:
    """Give `new` the spikes and sensor faults that `seen` found in the same samples.

    Reversals alone do not show them.
    """
    for former, gauge in zip(seen._pipeline.copy().gauges, new._pipeline.gauges, strict=False):
        if former.calibration == gauge.calibration and not (former.removes or gauge.removes):
            for name in former.stages.keys() & gauge.stages.keys() & {"health", "despiker"}:
                gauge.stages[name].become(former.stages[name])
        else:
            former.flush(zeroed=False)
            old, now = former.calibration, gauge.calibration
            _keep_faults(former, gauge, now.scale * now.gain / (old.scale * old.gain))


def forget_faults(analysis: Analysis) -> None:
    fresh = Analysis(**analysis.settings)._pipeline
    for gauge, unused in zip(analysis._pipeline.gauges, fresh.gauges, strict=True):
        gauge.health.become(unused.health)


def _keep_faults(former: Gauge, gauge: Gauge, factor: float) -> None:
    if former.calibration == gauge.calibration:
        gauge.health.become(former.health)
    if former.despiker and gauge.despiker:
        for name in ("totals", "largest"):
            gauge.despiker.state[name] = former.despiker.state[name].copy()
        gauge.despiker.state["largest"]["size"] *= factor


def _tracks(pipeline: Pipeline) -> dict[float, Track]:
    return pipeline.load.tracks if isinstance(pipeline.load, Fan) else {0.0: pipeline.load}


def _restart(track: Track, old: Track, change: _Change, readings: Mapping[str, Reading]) -> None:
    """Only the totals carry over."""
    for name in ("next_index", "counted"):
        track.reversals.state["progress"][name] = old.reversals.state["progress"][name]
    for name in ("cycles", "max_range") if change.spares("unit") else ("cycles",):
        track.rainflow.state["totals"][name] = old.rainflow.state["totals"][name]
    for model in track.models.values():
        model.start_from(change.life_of(model, readings))


def _continue(track: Track, old: Track, change: _Change, readings: Mapping[str, Reading]) -> None:
    track.reversals.become(old.reversals)
    track.rainflow.become(old.rainflow)
    residue, totals = track.rainflow.state["residue"], track.rainflow.state["totals"]
    extremes = track.reversals.state["extremes"]
    for values in (residue["value"], extremes["value"], totals["max_range"], totals["max_value"]):
        values *= change.factor
    places = np.arange(len(residue), dtype=np.int32)
    open_loops = Step(residue, 0, places - 1, np.empty(0, LOOP), places)
    if path := track.stages.get("path"):
        if "path" in old.stages and change.spares(*_LOADING):
            path.become(old.stages["path"])
        else:
            path.update(open_loops, residue)

    lives = {}
    for id_, model in track.models.items():
        if change.spares_model(model):
            model.become(old.models[id_])
            continue
        lives[id_] = change.life_of(model, readings)
        model.start_from(lives[id_])
        model.update(open_loops)
        model.start_from(lives[id_])
    if lives:
        # A reading charges the open loops too, and the life so far already holds them.
        ended = track.copy()
        ended.update(_NOTHING, _NOTHING, last=True)
        for id_, life in lives.items():
            track.models[id_].start_from(2 * life - ended.models[id_].read().life_used)


def _continue_tensor(
    fan: Fan, old: Track | Fan, change: _Change, readings: Mapping[str, Reading]
) -> None:
    if change.factor == 1:
        fan.stages["principals"].become(old.stages["principals"])
    for key, model in fan.stages.items():
        if not isinstance(model, Model):
            continue
        if change.spares_model(model):
            model.become(old.stages[key])
        else:
            model.start_from(change.life_of(model, readings))
