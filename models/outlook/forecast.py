"""How long a part has left, if its load goes on as it has lately."""

import math
from collections.abc import Callable
from itertools import groupby
from typing import NamedTuple

import numpy as np

from strainwatch.models.damage.model import Model
from strainwatch.models.kernel import Floats
from strainwatch.models.outlook.trend import Trend

IDLE, TOO_LITTLE, UNSTEADY, UNTIMED = "idle", "too little data", "unsteady", "no time base"
_LONGEST = 1000 * 365.25 * 86400  # seconds; a life beyond this is an idle gauge's noise
_FEWEST_SPANS = 6
_NEGLIGIBLE = 1e-3  # of the mean rate
_SURGE = 3.0  # times the largest span before
_MOST_ERROR = 0.4  # the rate's standard error, over the rate


class TimeLeft(NamedTuple):
    seconds: float
    low: float
    high: float | None  # None where the rate could as well be 0


class Estimate(NamedTuple):
    """Of one model. *Wear* is its life used, on a scale that a steady load climbs evenly."""

    unknown: str | None
    rate: float = 0.0  # wear in a second
    spread: float = 0.0  # the standard deviation of a span's rate
    spans: int = 0
    span: float = 0.0  # seconds
    wear: Callable[[float], float] = float
    ceiling: float = math.inf  # the wear beyond which the present span has outrun it

    def at(self, life: float) -> "Estimate":
        outrun = not self.unknown and self.wear(life) > self.ceiling
        return self._replace(unknown=UNSTEADY) if outrun else self

    def seconds_between(self, life: float, target: float) -> float:
        """A best guess, even where it is `unknown`."""
        if life >= target:
            return 0.0
        return (self.wear(target) - self.wear(life)) / self.rate if self.rate else math.inf

    def time_left(self, life: float, target: float) -> TimeLeft | None:
        """The range holds about nine cases in ten, where the spans vary independently."""
        if life >= target:
            return TimeLeft(0.0, 0.0, 0.0)
        if self.unknown:
            return None
        seconds = self.seconds_between(life, target)
        ahead = max(seconds / self.span, 1.0)
        error = (1.7 + 3 / self.spans) * self.spread * math.sqrt(1 / self.spans + 1 / ahead)
        share = error / self.rate
        return TimeLeft(
            seconds, seconds / (1 + share), seconds / (1 - share) if share < 1 else None
        )

    def life_rate(self, life: float) -> float | None:
        """Life used in a second, at this life."""
        if self.unknown:
            return None
        life = min(life, 0.999)
        return 1e-3 * self.rate / (self.wear(life + 1e-3) - self.wear(life))


def estimate(trend: Trend, id_: str, model: Model, *, as_a_whole: bool = False) -> Estimate:
    """From the spans since the load last changed, or `as_a_whole` from all of them."""
    if trend.taken and not trend.seconds:
        return Estimate(UNTIMED)
    wear = model.wear(trend.paces.get(id_))
    lengths = np.diff(trend.times)
    wears = np.array([wear(life) for life in trend.lives.get(id_, [])])
    steps = shown = np.maximum(np.diff(wears), 0.0)
    if (stores := trend.stores.get(id_)) and stores[-1]:
        steps = np.diff(stores) * (wears[-1] - model.options.prior_life) / stores[-1]
    # Without a rate, the first messages have no time to their name.
    timed = (lengths > 1e-3 * lengths.max(initial=0.0)) & (np.array(trend.times[:-1]) > 0)
    steps, shown, lengths = steps[timed], shown[timed], lengths[timed]
    if len(steps) < _FEWEST_SPANS:
        return Estimate(TOO_LITTLE)
    rates = steps / lengths
    if not as_a_whole and _has_stopped(rates):
        # With the rate that it had: should it resume, no other model's time would hold.
        return Estimate(IDLE, float(steps.sum() / lengths.sum()), wear=wear)
    first = since = 0 if as_a_whole else _since_the_last_change(rates)
    if (
        model.growth == "ratchets" and not as_a_whole
    ):  # its earlier rates have been overtaken for good
        first = max(first, len(steps) - max(len(steps) // 3, _FEWEST_SPANS))
    steps, lengths = steps[first:], lengths[first:]
    rate, spread = float(steps.sum() / lengths.sum()), float(np.std(rates[first:], ddof=1))
    if rate * _LONGEST < wear(1.0) - wear(0.0):
        return Estimate(IDLE)
    # A load that has only just risen is not yet seen as a change, but the old rate is void.
    has_risen = len(steps) >= 7 and rates[-2:].max() > _SURGE * rates[-7:-3].max()
    is_rough = len(steps) < 3 or spread > _MOST_ERROR * rate * math.sqrt(len(steps))
    ceiling = float(wears[-1] + _SURGE * steps.max())
    if stores:  # the life used is what must reach the level, however it lurches
        spread, ceiling = float(np.std(shown[first:] / lengths, ddof=1)), math.inf
    if model.growth == "ratchets":  # a change of its rate lasts, so none of them averages out
        spread = 2 * float(np.std(rates[since:], ddof=1)) * math.sqrt(len(steps))
    unknown = UNSTEADY if has_risen or is_rough else None
    return Estimate(unknown, rate, spread, len(steps), float(lengths.mean()), wear, ceiling)


def _has_stopped(rates: Floats) -> bool:
    """Whether it has done no damage for clearly longer than in any pause before."""
    quiet = rates <= _NEGLIGIBLE * rates.mean()
    pauses = [len(list(run)) for is_quiet, run in groupby(quiet) if is_quiet]
    earlier = pauses[int(quiet[0]) : -1]  # the wait before the rig first started is no pause
    return bool(quiet[-1]) and pauses[-1] >= max(2, 2 * max(earlier, default=0))


def _since_the_last_change(rates: Floats) -> int:
    """The first whole span of the present load, whose spans lie to one side of those before."""
    for first in range(len(rates) - 3, 2, -1):
        # The span just before it is partly of either load.
        earlier, later = rates[max(first - 5, 0) : first - 1], rates[first:]
        factor = 4.0 if len(later) < 6 or len(earlier) < 4 else 1.5
        if (later.min() > earlier.max() and later.mean() > factor * earlier.mean()) or (
            later.max() < earlier.min() and factor * later.mean() < earlier.mean()
        ):
            return first + 1  # and so may this one be
    return 0
