"""This module follows the recent growth of each model's life used."""

import math
from dataclasses import dataclass, field
from itertools import compress, pairwise
from typing import Annotated

from strainwatch.models.analysis import Analysis
from strainwatch.models.forecast.elapsed import NO_RUN, EvenRun, add_durations, count_until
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
_MAX_FIRST_SAMPLES, _WRONG_UNIT_FACTOR = 1024, 500
_DECAY = 0.9  # of the rate terms, for each span
_BASELINE, _MIN_BASELINE = 16, 6  # spans against which a jump is seen
_MIN_BASELINE_SHARE = 1 / 8  # of a window that is longer than the default

_ByModel = dict[str, list[float]]


@dataclass
class Trend(StoredFields):
    """Each model's life used at the ends of up to 32 equal spans of the recent signal.

    The spans lie on a grid of the signal's seconds, or of its samples while it has no time base. So
    they do not depend on how the signal was cut into blocks, nor on its rate.
    Its lists and dicts are replaced and never changed, so a shallow copy is a snapshot.
    """

    window: float = DEFAULT_FORECAST_WINDOW  # the most seconds that the spans cover
    min_span_seconds: float = MIN_SPAN_SECONDS
    samples: Annotated[int, stored_as("taken")] = 0
    seconds: float = 0.0
    even_run: EvenRun = NO_RUN  # of `seconds`
    span_samples: Annotated[int, stored_as("size")] = _MIN_SAMPLES  # at the recent rate
    span_seconds: float = 0.0  # 0 without a time base
    ends_at: float = 0.0  # the value of `seconds` at which the present span ends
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
        """The number of samples up to the end of the present span, if their rate stays."""
        if not self.span_seconds:
            return self.span_samples - self.samples % self.span_samples
        return max(round((self.ends_at - self.seconds) / self.span_seconds * self.span_samples), 1)

    def next_piece(self, durations: Floats, period: float) -> int:
        """Returns how many of the next samples, with these durations, `add` may take at once.

        `period` is the first one's duration even if it is rejected.
        """
        if not self.samples:
            self._lengthen_spans(period)
        elif not self.span_seconds and self.end_seconds and self.end_seconds[-1]:
            self._go_by_seconds(self._recent_period())  # its state is from before spans did so
        if not self.span_seconds:
            return self.samples_left
        count = count_until(self.seconds, self.even_run, durations, self.ends_at)
        to_check = self._check_at - self.samples
        return min(count, to_check) if to_check > 0 else count

    def add(self, durations: Floats, added: Increment, result: Result, analysis: Analysis) -> float:
        """Takes up to `next_piece` samples with these durations. Returns their `_jump`.

        The duration of a rejected sample is to be `REJECTED_SHARE` of its own.
        """
        self.samples += len(durations)
        self.seconds, self.even_run = add_durations(self.seconds, self.even_run, durations)
        for id_, terms in rate_terms_of(added, result).items():
            known = self.rate_terms.get(id_, [0.0] * len(terms))
            summed = [a + b for a, b in zip(known, terms, strict=True)]
            self.rate_terms = self.rate_terms | {id_: summed}
        jump = self._jump(result)
        if (
            self.seconds + durations.item(-1) / 2 >= self.ends_at
            if self.span_seconds
            else self.samples % self.span_samples == 0
        ):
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
        elif self.samples == self._check_at and self._had_wrong_times(durations.item(-1)):
            vars(self).update(vars(Trend().size_like(self)))
        return jump

    @property
    def _check_at(self) -> int:
        """The number of samples at which the present span has far more than all before it."""
        return 2 * (self.end_samples or [0])[-1] + _MAX_FIRST_SAMPLES

    def _had_wrong_times(self, period: float) -> bool:
        """Returns whether the first few samples lasted far too long, as in a wrong unit of time."""
        if not (self.span_seconds and self.end_samples):
            return False
        share = period * self.end_samples[-1] / self.end_seconds[-1]
        return (
            10 * REJECTED_SHARE < share < 1 / _WRONG_UNIT_FACTOR and self.even_run[2] > _MIN_SAMPLES
        )

    def _recent_period(self) -> float:
        """Returns the seconds for each sample in the last span, or in all if that was rejected."""
        samples, seconds = ([0, 0, *ends][-2:] for ends in (self.end_samples, self.end_seconds))
        last = (seconds[1] - seconds[0]) / (samples[1] - samples[0])
        mean = self.seconds / self.samples
        return last if last > 1e3 * REJECTED_SHARE * mean else mean

    def _lengthen_spans(self, period: float) -> None:
        """Doubles the length of a span as often as samples of this many seconds call for."""
        if period and not self.span_seconds:
            self.span_seconds = self.span_samples * period
        if not (length := self.span_seconds):
            while self.samples > SPANS * (size := self.span_samples):
                self.span_samples = size = 2 * size
                self._keep([end % size == 0 for end in self.end_samples])
            return
        while length < max(
            self.min_span_seconds, (_MIN_SAMPLES - 0.5) * min(period, self._mean_period)
        ) or (self.seconds > (SPANS + 0.5) * length and 2 * SPANS * length <= self.window):
            self._keep([round(end / length) % 2 == 0 for end in self.end_seconds])
            self.span_seconds = length = 2 * length
        self.span_samples = max(round(length / period), 1) if period else self.span_samples
        self._set_end(period)

    @property
    def _mean_period(self) -> float:
        """The seconds for each sample in all the spans, which a short slow phase hardly raises."""
        if len(self.end_samples) < 2:
            return math.inf
        samples, seconds = (ends[-1] - ends[0] for ends in (self.end_samples, self.end_seconds))
        return seconds / samples

    def _go_by_seconds(self, period: float) -> None:
        longest = max(self.window / SPANS, _MIN_SAMPLES * period, self.min_span_seconds)
        self.span_seconds = min(self.span_samples * period, 2 * longest)
        self._set_end(period)

    def _set_end(self, period: float) -> None:
        length = self.span_seconds
        self.ends_at = ((self.seconds + min(period, length) / 2) // length + 1) * length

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
        no jump. A long window stands for a load with long cycles, such as traffic, whose usual
        rate is known only after a good part of it.
        """
        lives = self.lives.get(result.governing_model or "", [])
        if len(lives) <= _MIN_BASELINE:
            return 0.0
        latest = (result.life_used or 0.0) - lives[-1]
        if latest <= 2 * (lives[-1] - lives[-2]):  # as it nearly always is
            return 0.0
        if (
            self.window > DEFAULT_FORECAST_WINDOW
            and 0 < self.seconds < _MIN_BASELINE_SHARE * self.window
        ):
            return 0.0
        steps = sorted(after - before for before, after in pairwise(lives[-_BASELINE - 1 :]))
        usual = sum(steps) / len(steps)
        is_loaded = steps[len(steps) // 2] > 0.01 * usual > 0
        # The more a load varies, the further must a span stand out.
        stands_out = is_loaded and latest > max(2.0, steps[-1] / usual) * steps[-1]
        return latest / usual if stands_out else 0.0
