"""This module defines a check value, and has the loads and runs that the checks share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from strainwatch.models.analysis import Analysis
from strainwatch.models.damage.model import Reading
from strainwatch.models.damage.registry import ModelChoice
from strainwatch.models.jit.kernel import Floats


@dataclass(frozen=True)
class Check:
    """A computed figure, beside the figures that it should match."""

    case: str
    computed: float
    reference: float | None = None  # from a separate, plain implementation of the same equations
    tolerance: float | None = None  # relative; None where there is nothing to hold it to
    slack: float = 0.0  # absolute, where that allows more
    published: float | None = None  # the paper's prediction
    observed: Sequence[float] = ()  # in tests of real specimens
    reproduced: bool = True  # False where the published figure is known to be out of reach

    @property
    def passed(self) -> bool | None:
        if self.tolerance is None:
            return None
        targets = self.reference, self.published if self.reproduced else None
        return all(
            abs(self.computed - target) <= max(self.tolerance * abs(target), self.slack)
            for target in targets
            if target is not None
        )


@dataclass(frozen=True)
class CheckTable:
    """A titled list of checks, which `strainwatch validate` prints as one table."""

    title: str
    checks: Sequence[Check]


def cycles(amplitude: float, count: int, mean: float = 0.0) -> Floats:
    """Returns cycles that each start at the valley. The last fall is left to whatever follows."""
    return np.tile([mean - amplitude, mean + amplitude], count).astype(np.float64)


def whole_cycles(amplitude: float, count: int, mean: float = 0.0) -> Floats:
    """Returns cycles that start and end at the valley."""
    return np.append(cycles(amplitude, count, mean), mean - amplitude)


def read(model: ModelChoice, *loads: ArrayLike, **settings: Any) -> Reading:
    """Returns one model's reading after the loads, in order, with no despiking."""
    analysis = Analysis(models=[model], despike="off", **settings)
    for load in loads:
        analysis.update(load)
    return next(iter(analysis.read().models.values()))


def repeats_to_failure(
    model: ModelChoice, block: ArrayLike, *, after: int = 1, **settings: Any
) -> float:
    """Returns the repeats of a block to failure, from the damage of one more pass.

    The first `after` passes are left out, because they also open the loops that later ones close.
    """
    before = read(model, *[block] * after, **settings).life_used
    added = read(model, *[block] * (after + 1), **settings).life_used - before
    return 1 / added if added else np.inf


def cycles_to_failure(model: str, before: ArrayLike, then: Floats, **settings: Any) -> int:
    """Returns how many cycles of `then` the part takes after `before`, the failing one included."""
    analysis = Analysis(models=[model], despike="off", **settings)
    analysis.update(before)
    low, high = 0, len(then) // 2
    while high - low > 1:
        middle = (low + high) // 2
        copy = Analysis.restore(analysis.save())
        copy.update(np.append(then[: 2 * middle], then[0]))
        low, high = (low, middle) if copy.read().models[model].life_used >= 1 else (middle, high)
    return high
