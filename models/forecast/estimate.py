"""How long a part has left, if its load goes on as it has lately."""

import math
from collections.abc import Callable
from itertools import compress, groupby
from operator import sub, truediv
from typing import NamedTuple, TypedDict

from strainwatch.models.damage.model import Model
from strainwatch.models.outlook.trend import Trend

IDLE, TOO_LITTLE, UNSTEADY, UNTIMED = "idle", "too little data", "unsteady", "no time base"
_LONGEST = 1000 * 365.25 * 86400  # seconds; a life beyond this is an idle gauge's noise
_FEWEST_SPANS = 6
_NEGLIGIBLE = 1e-3  # of the mean rate
_SURGE = 3.0  # times the largest span before
_MOST_ERROR = 0.4  # the rate's standard error, over the rate


class TimeLeft(TypedDict):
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
            return {"seconds": 0.0, "low": 0.0, "high": 0.0}
        if self.unknown:
            return None
        seconds = self.seconds_between(life, target)
        ahead = max(seconds / self.span, 1.0)
        error = (1.7 + 3 / self.spans) * self.spread * math.sqrt(1 / self.spans + 1 / ahead)
        share = error / self.rate
        high = seconds / (1 - share) if share < 1 else None
        return {"seconds": seconds, "low": seconds / (1 + share), "high": high}

    def life_rate(self, life: float) -> float | None:
        """Life used in a second, at this life."""
        if self.unknown:
            return None
        life = min(life, 0.999)
        return 1e-3 * self.rate / (self.wear(life + 1e-3) - self.wear(life))


def estimate(trend: Trend, id_: str, model: Model, *, as_a_whole: bool = False) -> Estimate:
    """From the spans since the load last changed, or `as_a_whole` from all of them.

    There are so few that plain lists are several times as fast as arrays.
    """
    if trend.taken and not trend.seconds:
        return Estimate(UNTIMED)
    wear = model.wear(trend.paces.get(id_))
    lengths = _steps(trend.times)
    wears = list(map(wear, trend.lives.get(id_, [])))
    steps = shown = [step if step > 0 else 0.0 for step in _steps(wears)]
    if (stores := trend.stores.get(id_)) and stores[-1]:
        worn = wears[-1] - model.options.prior_life
        steps = [step * worn / stores[-1] for step in _steps(stores)]
    # Without a rate, the first messages have no time to their name.
    shortest = 1e-3 * max([0.0, *lengths])
    if lengths and not (min(lengths) > shortest and min(trend.times) > 0):
        spans = zip(trend.times, lengths, strict=False)
        timed = [length > shortest and start > 0 for start, length in spans]
        steps, shown, lengths = (list(compress(some, timed)) for some in (steps, shown, lengths))
    if len(steps) < _FEWEST_SPANS:
        return Estimate(TOO_LITTLE)
    rates = list(map(truediv, steps, lengths))
    if not as_a_whole and _has_stopped(rates):
        # With the rate that it had: should it resume, no other model's time would hold.
        return Estimate(IDLE, sum(steps) / sum(lengths), wear=wear)
    first = since = 0 if as_a_whole else _since_the_last_change(rates)
    if (
        model.growth == "ratchets" and not as_a_whole
    ):  # its earlier rates have been overtaken for good
        first = max(first, len(steps) - max(len(steps) // 3, _FEWEST_SPANS))
    steps, lengths = steps[first:], lengths[first:]
    rate, spread = sum(steps) / sum(lengths), _deviation(rates[first:])
    if rate * _LONGEST < wear(1.0) - wear(0.0):
        return Estimate(IDLE)
    # A load that has only just risen is not yet seen as a change, but the old rate is void.
    has_risen = len(steps) >= 7 and max(rates[-2:]) > _SURGE * max(rates[-7:-3])
    is_rough = len(steps) < 3 or spread > _MOST_ERROR * rate * math.sqrt(len(steps))
    ceiling = wears[-1] + _SURGE * max(steps)
    if stores:  # the life used is what must reach the level, however it lurches
        spread, ceiling = _deviation(list(map(truediv, shown[first:], lengths))), math.inf
    if model.growth == "ratchets":  # a change of its rate lasts, so none of them averages out
        spread = 2 * _deviation(rates[since:]) * math.sqrt(len(steps))
    unknown = UNSTEADY if has_risen or is_rough else None
    return Estimate(unknown, rate, spread, len(steps), _mean(lengths), wear, ceiling)


def _has_stopped(rates: list[float]) -> bool:
    """Whether it has done no damage for clearly longer than in any pause before."""
    negligible = _NEGLIGIBLE * _mean(rates)
    if not rates[-1] <= negligible:
        return False
    quiet = [rate <= negligible for rate in rates]
    pauses = [len(list(run)) for is_quiet, run in groupby(quiet) if is_quiet]
    earlier = pauses[int(quiet[0]) : -1]  # the wait before the rig first started is no pause
    return pauses[-1] >= max(2, 2 * max(earlier, default=0))


def _since_the_last_change(rates: list[float]) -> int:
    """The first whole span of the present load, whose spans lie to one side of those before."""
    lowest, highest = min(rates[-2:]), max(rates[-2:])  # of the later ones
    for first in range(len(rates) - 3, 2, -1):
        if rates[first] < lowest:
            lowest = rates[first]
        elif rates[first] > highest:
            highest = rates[first]
        if lowest <= rates[first - 2] <= highest:
            continue
        # The span just before it is partly of either load.
        earlier, later = rates[max(first - 5, 0) : first - 1], rates[first:]
        factor = 4.0 if len(later) < 6 or len(earlier) < 4 else 1.5
        if (lowest > max(earlier) and _mean(later) > factor * _mean(earlier)) or (
            highest < min(earlier) and factor * _mean(later) < _mean(earlier)
        ):
            return first + 1  # and so may this one be
    return 0


def _steps(values: list[float]) -> list[float]:
    return list(map(sub, values[1:], values))


def _mean(values: list[float]) -> float:
    return sum(values) / len(values)


def _deviation(values: list[float]) -> float:
    """The standard deviation of a sample."""
    return math.dist(values, [_mean(values)] * len(values)) / math.sqrt(len(values) - 1)
