"""This module follows the recent growth of each model's life used."""

from dataclasses import dataclass, field
from itertools import compress, pairwise
from typing import Annotated

from strainwatch.models.analysis import Analysis
from strainwatch.models.forecast.elapsed import NO_RUN, EvenRun, add_durations
from strainwatch.models.internals import models_of, rate_terms_of
from strainwatch.models.jit.kernel import Floats
from strainwatch.models.pipeline.results import Increment, Result
from strainwatch.models.stored_fields import StoredFields, stored_as

SPANS = 32
DEFAULT_FORECAST_WINDOW = 4 * 3600.0  # seconds
# The time of rejected samples would lower the damage rate, so it is left out. This share of it
# stays, because a trend without any time means that the signal has no time base.
REJECTED_SHARE = 1e-9
MIN_SPAN_SECONDS, _MIN_SAMPLES = 1.0, 16
_DECAY = 0.9  # of the rate terms, for each span
_BASELINE, _MIN_BASELINE = 16, 6  # spans against which a jump is seen

_ByModel = dict[str, list[float]]


@dataclass
class Trend(StoredFields):
    """Each model's life used at the ends of up to 32 equal spans of the recent signal.

    The spans lie on a grid of samples, so they do not depend on how the signal was cut into blocks.
    Its lists and dicts are replaced and never changed, so a shallow copy is a snapshot.
    """

    window: float = DEFAULT_FORECAST_WINDOW  # the most seconds that the spans cover
    min_span_seconds: float = MIN_SPAN_SECONDS
    samples: Annotated[int, stored_as("taken")] = 0
    seconds: float = 0.0
    even_run: EvenRun = NO_RUN  # of `seconds`
    span_samples: Annotated[int, stored_as("size")] = _MIN_SAMPLES
    # The values of `samples` and `seconds` at the end of each span.
    end_samples: Annotated[list[int], stored_as("marks")] = field(default_factory=list)
    end_seconds: Annotated[list[float], stored_as("times")] = field(default_factory=list)
    # Each model's life used and `Model.stored_energy` there, and its fading `Model.rate_terms`.
    lives: _ByModel = field(default_factory=dict)
    stored_energies: Annotated[_ByModel, stored_as("stores")] = field(default_factory=dict)
    rate_terms: Annotated[_ByModel, stored_as("paces")] = field(default_factory=dict)

    def size_like(self, other: "Trend") -> "Trend":
        """Takes over another trend's limits for its spans, and returns itself."""
        self.window, self.min_span_seconds = other.window, other.min_span_seconds
        return self

    @property
    def samples_left(self) -> int:
        """The number of samples up to the end of the present span."""
        return self.span_samples - self.samples % self.span_samples

    def begin(self, period: float) -> None:
        """Sizes the first span by the seconds that the first sample stands for."""
        self._lengthen_spans(period)

    def add(self, durations: Floats, added: Increment, result: Result, analysis: Analysis) -> float:
        """Takes up to `samples_left` samples with these durations. Returns their `_jump`.

        The duration of a rejected sample is to be `REJECTED_SHARE` of its own.
        """
        self.samples += len(durations)
        self.seconds, self.even_run = add_durations(self.seconds, self.even_run, durations)
        for id_, terms in rate_terms_of(added, result).items():
            known = self.rate_terms.get(id_, [0.0] * len(terms))
            summed = [a + b for a, b in zip(known, terms, strict=True)]
            self.rate_terms = self.rate_terms | {id_: summed}
        jump = self._jump(result)
        if self.samples % self.span_samples == 0:
            self.end_samples = [*self.end_samples, self.samples]
            self.end_seconds = [*self.end_seconds, self.seconds]
            self.lives = {
                id_: [*self.lives.get(id_, []), reading.life_used]
                for id_, reading in result.models.items()
            }
            energies = {id_: model.stored_energy() for id_, model in models_of(analysis).items()}
            self.stored_energies = {
                id_: [*self.stored_energies.get(id_, []), energy]
                for id_, energy in energies.items()
                if energy is not None
            }
            self.rate_terms = {
                id_: [_DECAY * p for p in terms] for id_, terms in self.rate_terms.items()
            }
            if len(self.end_samples) > SPANS + 1:
                self._keep([False] + [True] * (len(self.end_samples) - 1))
            self._lengthen_spans(self._recent_period())
        return jump

    def _recent_period(self) -> float:
        """Returns the seconds for each sample in the last span, or in all if that was rejected."""
        samples, seconds = ([0, *ends][-2] for ends in (self.end_samples, self.end_seconds))
        last, mean = (
            (self.seconds - seconds) / (self.samples - samples),
            self.seconds / self.samples,
        )
        return last if last > 1e3 * REJECTED_SHARE * mean else mean

    def _lengthen_spans(self, period: float) -> None:
        """Doubles the length of a span as often as samples of this many seconds call for."""
        size = self.span_samples
        while 0 < size * period < self.min_span_seconds or (
            self.samples > SPANS * size and 2 * SPANS * size * period <= self.window
        ):
            self.span_samples = size = 2 * size
            self._keep([end % size == 0 for end in self.end_samples])

    def _keep(self, chosen: list[bool]) -> None:
        self.end_samples = list(compress(self.end_samples, chosen))
        self.end_seconds = list(compress(self.end_seconds, chosen))
        self.lives, self.stored_energies = (
            {id_: list(compress(values, chosen)) for id_, values in series.items()}
            for series in (self.lives, self.stored_energies)
        )

    def _jump(self, result: Result) -> float:
        """Returns the factor by which the present span's damage exceeds the usual, or 0.

        A span that is not over yet can only understate the factor. A rig that starts from rest is
        no jump.
        """
        lives = self.lives.get(result.governing_model or "", [])
        if len(lives) <= _MIN_BASELINE:
            return 0.0
        latest = (result.life_used or 0.0) - lives[-1]
        if latest <= 2 * (lives[-1] - lives[-2]):  # as it nearly always is
            return 0.0
        steps = sorted(after - before for before, after in pairwise(lives[-_BASELINE - 1 :]))
        usual = sum(steps) / len(steps)
        is_loaded = steps[len(steps) // 2] > 0.01 * usual > 0
        return latest / usual if is_loaded and latest > 2 * steps[-1] else 0.0
