"""How often a recording could be repeated before each model fails."""

from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from strainwatch.models import Analysis, Result
from strainwatch.models.damage.registry import MODELS

# The prior lives at which a model whose rate varies is tried.
_PROBES = (0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
_SMALLEST_STEP = 0.001

Pass = tuple[dict[str, Any], Result]  # a channel's settings, and what the recording gave
Feed = Callable[[Mapping[int, Analysis]], None]  # plays the recording once, to these channels
Repeats = dict[str, float | None]
_Probes = dict[str, list[dict[str, Any]]]  # the models to try for each id


def with_models(settings: dict[str, Any], models: list[dict[str, Any]]) -> Analysis:
    changed: dict[str, Any] = {**settings, "models": models}
    return Analysis(**changed)


def repeats_to_failure(passes: Sequence[Pass], feed: Feed | None) -> list[Repeats]:
    """For each channel, by model id, counting the pass already made. None where it cannot be told.

    Some models do not charge each pass alike. For those, `feed` plays it three more times.
    """
    found = [_from_one_pass(settings, result) for settings, result in passes]
    analyses = {}
    for i, (_, probes) in enumerate(found):
        if tried := [probe for group in probes.values() for probe in group]:
            models = [probe | {"id": str(n)} for n, probe in enumerate(tried)]
            analyses[i] = with_models(passes[i][0], models)
    if analyses and feed:
        lives: dict[int, list[list[float]]] = {i: [] for i in analyses}
        for _ in range(3):
            feed(analyses)
            for i, analysis in analyses.items():
                lives[i].append([reading.life_used for reading in analysis.read().models.values()])
        for i, after_each_pass in lives.items():
            (repeats, probes), by_probe = found[i], zip(*after_each_pass, strict=True)
            for id_, group in probes.items():
                repeats[id_] = _passes([next(by_probe) for _ in group])
    return [repeats for repeats, _ in found]


def _from_one_pass(settings: dict[str, Any], result: Result) -> tuple[Repeats, _Probes]:
    repeats: Repeats = {}
    probes: _Probes = {}
    for options in settings["models"]:
        id_, growth = options["id"], MODELS[options["name"]].growth
        start = with_models(settings, [options]).read().life_used or 0.0
        life_used = result.models[id_].life_used
        repeats[id_] = (1 - start) / (life_used - start) if life_used > start else np.inf
        if growth != "linear" and start < life_used < 1:
            repeats[id_], probes[id_] = None, [options]
            if growth == "varies":
                fresh = {key: value for key, value in options.items() if key != "initial_damage"}
                probes[id_] += [fresh | {"prior_life": life} for life in _PROBES if life > start]
    return repeats, probes


def _passes(lives: list[tuple[float, ...]]) -> float:
    """From each probe's life after one, two and three passes. The first is the part itself."""
    first, second, third = lives[0]
    if second <= first or third <= second < 1:
        return np.inf
    if third >= 1:
        return 1 + (1 - first) / (second - first)
    if len(lives) == 1:
        # The rate is taken to grow as a power of the life left, as that of micromechanic does.
        shrinking = np.log1p((third - first) / (2 - second - third))
        power = np.clip(np.log((third - second) / (second - first)) / shrinking, 0, 1)
        return float(3 + (1 - third) / (third - second) / (1 + power))
    steps = sorted((a, b - a) for life in lives for a, b in pairwise(life) if a < min(b, 1))
    starts, log_rates = [start for start, _ in steps], np.log([rate for _, rate in steps])
    life, passes = second, 2.0
    while life < 1:  # a pass at a time, or many at once while each adds little
        rate = float(np.exp(np.interp(life, starts, log_rates)))
        step = min(max(rate, _SMALLEST_STEP), 1 - life)
        life, passes = life + max(rate, _SMALLEST_STEP), passes + step / rate
    return passes
