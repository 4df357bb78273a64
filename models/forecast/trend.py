"""The recent growth of each model's life used, in up to 32 equal spans of the signal.

The spans lie on a grid of samples, so they do not depend on how the signal was cut into blocks.
"""

from dataclasses import dataclass, field
from itertools import compress, pairwise

from strainwatch.models.analysis import Analysis
from strainwatch.models.outlook.views import models_of, paces_of
from strainwatch.models.results import Increment, Result

SPANS = 32
USUAL_WINDOW = 4 * 3600.0  # seconds
_SHORTEST_SECONDS, _FEWEST_SAMPLES = 1.0, 16
_FADING = 0.9  # of the paces, for each span
_BASELINE, _LEAST_BASELINE = 16, 6  # spans against which a jump is seen


@dataclass
class Trend:
    """Its lists are replaced and never changed, so a shallow copy of its fields is a snapshot."""

    window: float = USUAL_WINDOW  # the most seconds that it looks back
    taken: int = 0  # samples
    seconds: float = 0.0
    size: int = _FEWEST_SAMPLES  # of a span
    marks: list[int] = field(default_factory=list)  # `taken` at the spans' ends
    times: list[float] = field(default_factory=list)  # and `seconds`
    lives: dict[str, list[float]] = field(default_factory=dict)
    stores: dict[str, list[float]] = field(default_factory=dict)  # see `Model.store`
    paces: dict[str, list[float]] = field(default_factory=dict)  # see `Model.paces`

    def cuts(self, count: int, seconds: float) -> list[int]:
        """Where in the next samples a span ends, and their end."""
        period = seconds / count
        while 0 < self.size * period < _SHORTEST_SECONDS or (
            self.taken + count > SPANS * self.size and 2 * SPANS * self.size * period <= self.window
        ):
            self.size *= 2
            on_grid = [mark % self.size == 0 for mark in self.marks]
            self._keep(on_grid)
        return [*range(self.size - self.taken % self.size, count, self.size), count]

    def note(
        self, count: int, seconds: float, added: Increment, result: Result, analysis: Analysis
    ) -> float:
        """Samples up to the next cut. Gives the factor by which the rate has jumped, or 0."""
        self.taken += count
        self.seconds += seconds
        for id_, paces in paces_of(added, result).items():
            known = self.paces.get(id_, [0.0] * len(paces))
            self.paces = self.paces | {id_: [a + b for a, b in zip(known, paces, strict=True)]}
        jump = self._jump(result)
        if self.taken % self.size == 0:
            self.marks, self.times = [*self.marks, self.taken], [*self.times, self.seconds]
            self.lives = {
                id_: [*self.lives.get(id_, []), reading.life_used]
                for id_, reading in result.models.items()
            }
            stores = {id_: model.store() for id_, model in models_of(analysis).items()}
            self.stores = {
                id_: [*self.stores.get(id_, []), store]
                for id_, store in stores.items()
                if store is not None
            }
            self.paces = {id_: [_FADING * p for p in paces] for id_, paces in self.paces.items()}
            if len(self.marks) > SPANS + 1:
                self._keep([False] + [True] * (len(self.marks) - 1))
        return jump

    def _keep(self, chosen: list[bool]) -> None:
        self.marks, self.times = (
            list(compress(self.marks, chosen)),
            list(compress(self.times, chosen)),
        )
        self.lives, self.stores = (
            {id_: list(compress(values, chosen)) for id_, values in series.items()}
            for series in (self.lives, self.stores)
        )

    def _jump(self, result: Result) -> float:
        """A span that is not over yet can only understate it. A rig that starts is no jump."""
        lives = self.lives.get(result.governing_model or "", [])
        if len(lives) <= _LEAST_BASELINE:
            return 0.0
        latest = (result.life_used or 0.0) - lives[-1]
        if latest <= 2 * (lives[-1] - lives[-2]):  # as it nearly always is, which spares the rest
            return 0.0
        steps = sorted(after - before for before, after in pairwise(lives[-_BASELINE - 1 :]))
        usual = sum(steps) / len(steps)
        is_loaded = steps[len(steps) // 2] > 0.01 * usual > 0
        return latest / usual if is_loaded and latest > 2 * steps[-1] else 0.0
