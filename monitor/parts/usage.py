"""This module relates a part's life used to its usage, such as the kilometres that it has run.

The *total* is all that the counter has risen by. The *measured* usage leaves out what was run while
no samples came, because the damage of that is unknown too. The forecast rests on the latter.
"""

import math
from bisect import bisect_right
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

from strainwatch.models import Result
from strainwatch.models.forecast.estimate import IDLE, Estimate, estimate_by_usage
from strainwatch.models.forecast.trend import SPANS
from strainwatch.models.internals import models_of
from strainwatch.monitor.config.channel import ChannelConfig
from strainwatch.monitor.parts.analysis import PartAnalysis
from strainwatch.monitor.parts.counters import PartCounters, UsageMark, UsageState
from strainwatch.monitor.parts.gaps import Gap
from strainwatch.monitor.parts.usage_counter import MAX_PACE, CounterReading, UsageCounter
from strainwatch.storage.rows import Json

_MAX_LACKING = 0.1  # of the samples between two readings, for all their usage to be measured
_SLACK = 1.5  # times the usage that its samples suggest, up to which a rise over a gap is measured
_SUDDEN = 1.1  # times the fastest rise for each sample so far, beyond which a rise waits
_STOPPED_SPANS = 3.0  # times the most life used in one span, for the counter to have stopped
_NEGLIGIBLE = 1e-3  # of the part's mean life used for each unit
_NO_READING, _STOPPED = "no reading", "counter stopped"


class UsageMeter:
    """Follows a part's usage, and notes its life used at up to 32 even steps of that.

    Give it the readings before the samples that they came with are counted, and call `note_result`
    at each position that it returns.
    """

    def __init__(self, channel: ChannelConfig, counters: PartCounters) -> None:
        assert channel.usage is not None
        source = [channel.usage.topic or channel.topic[0], channel.usage.field]
        if counters.usage is None or counters.usage.unit != channel.usage.unit:
            counters.usage = UsageState(channel.usage.unit, UsageCounter(source))
        elif counters.usage.counter.source != source:
            counters.usage.counter = UsageCounter(source)
        self._state = counters.usage
        self._totals: list[tuple[int, float]] = []  # by position, for the latest readings

    @property
    def runs_without_load(self) -> bool:
        """Whether the last two spans of usage have done next to no damage, unlike those before."""
        marks = [mark for mark in self._state.marks if mark.lives]
        if len(marks) < 4:
            return False
        first, recent, last = (max(marks[at].lives.values()) for at in (0, -3, -1))
        usual = (recent - first) / (marks[-3].measured - marks[0].measured or math.inf)
        return last - recent < _NEGLIGIBLE * usual * (marks[-1].measured - marks[-3].measured)

    def take(self, readings: Sequence[CounterReading], gaps: Sequence[Gap]) -> set[int]:
        """Takes new readings and gaps. Returns the positions at which it needs the result."""
        state, waiting = self._state, deque(gaps)
        self._totals = [(-1, state.total)] if state.counter.last is not None else []
        for reading in readings:
            while waiting and waiting[0].position < reading.position:
                self._take_gap(waiting.popleft())
            self._note_standstill(reading)
            self._take_one(reading)
            self._totals.append((reading.position, state.total))
        for gap in waiting:
            self._take_gap(gap)
        return {mark.position for mark in state.marks if mark.samples is None}

    def note_result(self, position: int, result: Result) -> None:
        """Notes the part's result just before the sample at this position."""
        for mark in self._state.marks:
            if mark.samples is None and mark.position <= position:
                mark.samples, mark.lives = figures_of(result)

    def total_at(self, position: int) -> float | None:
        """Returns the total at a position among the latest readings, or None before the first."""
        at = bisect_right(self._totals, position, key=lambda one: one[0])
        return _rounded(self._totals[at - 1][1]) if at else None

    def summary(self, analysis: PartAnalysis, critical: float, *, is_held: bool) -> Json:
        """Returns the fields of `UsageSummary`. With `is_held`, no model's rate may fall."""
        state, readings = self._state, analysis.result.models
        estimates = self._estimates(analysis)
        for id_, found in estimates.items():
            if is_held and (rate := state.rates.get(id_, 0.0)) > found.rate:
                estimates[id_] = found._replace(unknown=None, rate=rate)
        state.rates = {id_: found.rate for id_, found in estimates.items()}
        model = analysis.result.governing_model
        if unknown := self._why_unknown(analysis.result, is_held=is_held):
            estimates = dict.fromkeys(estimates, Estimate(unknown))

        def left_to(target: float) -> float | None:
            if any(reading.life_used >= target for reading in readings.values()):
                return 0.0
            if any(estimates[id_].unknown and readings[id_].crack_size for id_ in readings):
                return None  # a crack that is too new for a forecast may well come first
            known = (id_ for id_ in readings if not estimates[id_].unknown)
            lefts = (estimates[i].seconds_between(readings[i].life_used, target) for i in known)
            return min(lefts, default=None)

        return {
            "unit": state.unit,
            "total": _rounded(state.total) if state.counter.last is not None else None,
            "unmeasured": _rounded(self._unmeasured(analysis.position)),
            "unknown": model and estimates[model].unknown,
            "life_per_unit": model and estimates[model].life_rate(readings[model].life_used),
            "to_critical": left_to(critical),
            "to_failure": left_to(1.0),
        }

    def _why_unknown(self, result: Result, *, is_held: bool) -> str | None:
        """Returns why the marks no longer tell the present rate, if they do not."""
        state, model = self._state, result.governing_model
        if state.counter.last is None:
            return _NO_READING
        lives = [mark.lives[model] for mark in state.marks if model in mark.lives]
        if model and not result.models[model].crack_size:  # a crack's reading rescales its life
            most = max((after - before for before, after in pairwise(lives)), default=0.0)
            if most > 0 and result.models[model].life_used - lives[-1] > _STOPPED_SPANS * most:
                return _STOPPED
        return IDLE if self.runs_without_load and not is_held else None

    def _unmeasured(self, position: int) -> float:
        """Returns the usage for which no samples count. `position` is that of the next sample."""
        state, marks = self._state, [m for m in self._state.marks if m.samples is not None]
        # Usage that waits is not unmeasured, as far as the samples that came with it suggest.
        suggested = _SLACK * state.counter.pace * max(position - state.settled_at, 0)
        total = state.total - min(state.unsettled, suggested)
        if not marks:
            return total - state.measured
        counted = marks[0].measured + sum(_counted_usage(*pair) for pair in pairwise(marks))
        lacking = total - counted - (state.measured - marks[-1].measured)
        return lacking if lacking > 1e-9 * state.total else 0.0

    def _note_standstill(self, reading: CounterReading) -> None:
        before, place = self._state.standstill, (reading.position, reading.value)
        if reading.time is not None and not reading.may_be_repeat:
            since = before[2] if before and before[:2] == place else reading.time
            self._state.standstill = *place, since, reading.time

    def _take_gap(self, gap: Gap) -> None:
        """Notes the samples that a gap lacks, but for the time in which the counter stood still."""
        share = 1.0
        if (standstill := self._state.standstill) and standstill[0] == gap.position:
            stood = standstill[3] - standstill[2]
            share = max(1.0 - stood / gap.seconds, 0.0) if min(stood, gap.seconds) > 0 else 1.0
        self._state.lacking += share * gap.samples

    def _take_one(self, reading: CounterReading) -> None:
        state, counter = self._state, self._state.counter
        is_first, samples = counter.last is None, reading.position - state.settled_at
        is_interrupted = state.lacking > _MAX_LACKING * (reading.position - state.read_at)
        was_in_doubt = counter.is_rise_in_doubt
        waited = state.unsettled + (counter.doubted.rise if counter.doubted else 0.0)
        rise = counter.advance(reading, samples + int(state.lacking), is_interrupted=is_interrupted)
        # Usage without samples, or with too few, waits: the next samples may show an outage.
        is_sudden = rise and self._add_rise(rise, reading.position, was_in_doubt)
        if counter.is_rise_in_doubt:
            return
        if is_first:
            self._settle(reading.position, 0.0)
        elif not state.unsettled and reading.value == counter.last:
            state.lacking, state.read_at = 0.0, reading.position  # nothing was run in any gap
            if samples and not state.measured:
                state.marks = []  # a counter of whole repeats was first read in the middle of one
        elif rise and samples > 0 and (is_interrupted or not is_sudden):
            measured = self._measured(reading.position, waited, is_interrupted)
            unmeasured = state.total - state.measured - measured
            unexplained = counter.pace * samples - measured
            measured += max(min(counter.risen_behind, unmeasured, unexplained), 0.0)
            self._settle(reading.position, measured)

    def _add_rise(self, rise: float, position: int, was_in_doubt: bool) -> bool:
        """Adds unsettled usage. Returns whether it is faster than any that was settled or waits."""
        state, counter = self._state, self._state.counter
        since, waiting_pace = state.last_rise if state.unsettled else (state.settled_at, 0.0)
        fastest, samples = max(counter.pace, waiting_pace), position - since
        state.total, state.unsettled = state.total + rise, state.unsettled + rise
        state.last_rise = position, rise / max(samples, 1)
        state.has_jumped |= rise > MAX_PACE * counter.largest_rise
        return rise > _SUDDEN * fastest * samples and (fastest > 0 or was_in_doubt)

    def _measured(self, position: int, waited: float, is_interrupted: bool) -> float:
        """Returns how much of the unsettled usage was run while samples came.

        `waited` is the part of it that earlier readings have brought.
        """
        state, counter = self._state, self._state.counter
        rise, samples, (usage, whole) = state.unsettled, position - state.settled_at, state.whole
        # A jump that the samples cannot account for is an outage, even if they show none.
        most = _SLACK * counter.pace * (position - state.read_at)
        is_unexplained = state.has_jumped and rise > most
        spans_gap = state.lacking and rise > MAX_PACE * counter.largest_rise
        if not (is_interrupted or is_unexplained or spans_gap):
            counter.pace = max(counter.pace, rise / samples)
            state.whole = usage + rise, whole + samples
            return rise
        samples = position - state.read_at  # the counter stood during those before
        pace = usage / whole if whole else rise / (samples + state.lacking)
        # The samples since the last reading may be idle ones too, if only its changes are sent.
        expected = min(pace * samples, waited + MAX_PACE * counter.largest_rise)
        was_parked = rise <= min(_SLACK * expected, expected + pace * state.lacking / 2)
        return rise if was_parked else expected

    def _settle(self, position: int, measured: float) -> None:
        """Adds measured usage, and moves the last mark here, or adds one if its span is full."""
        state, marks = self._state, self._state.marks
        state.measured += measured
        state.settled_at, state.read_at, state.has_jumped = position, position, False
        state.unsettled = state.lacking = state.counter.risen_behind = 0.0
        if len(marks) > 1 and marks[-1].measured - marks[-2].measured < state.span:
            marks.pop()
        marks.append(UsageMark(position, state.total, state.measured))
        if len(marks) > SPANS + 2:
            state.marks = marks = [*marks[:-1:2], marks[-1]]
            state.span = 0.99 * (marks[-2].measured - marks[0].measured) / (len(marks) - 2)

    def _estimates(self, analysis: PartAnalysis) -> dict[str, Estimate]:
        """Returns each model's estimate, with usage in the place of seconds."""
        found, cracks = {}, analysis.plan.found_cracks
        for id_, model in models_of(analysis.analysis).items():
            marks = [mark for mark in self._state.marks if id_ in mark.lives]
            if len(marks) > 2 and _share_counted(*marks[:2]) > 1:
                marks = marks[1:]  # those late samples may be from before the first reading
            if cracks and analysis.result.models[id_].crack_size:  # each reading rescales its life
                marks = [mark for mark in marks if mark.position > cracks[-1].position]
            lengths = [_counted_usage(*pair) for pair in pairwise(marks)]
            lives, terms = [mark.lives[id_] for mark in marks], analysis.trend.rate_terms.get(id_)
            found[id_] = estimate_by_usage(lives, lengths, self._state.span, model, terms)
        return found


def figures_of(result: Result) -> tuple[int, dict[str, float]]:
    """Returns the `samples` and the `lives` of a mark."""
    return result.samples, {id_: reading.life_used for id_, reading in result.models.items()}


def for_new_part(state: UsageState, analysis: PartAnalysis) -> UsageState:
    """Returns the usage of a part that begins where the counter stands now."""
    marks = [UsageMark(analysis.position, 0.0, 0.0, *figures_of(analysis.result))]
    known = state.counter.last is not None
    at = analysis.position
    return UsageState(
        state.unit, state.counter, settled_at=at, read_at=at, whole=state.whole, marks=marks * known
    )


def joined(earlier: UsageState | None, later: UsageState | None) -> UsageState | None:
    """Returns the usage of two parts that an undo makes one."""
    if not (earlier and later and earlier.unit == later.unit):
        return later
    total, measured = earlier.total, earlier.measured
    moved = [replace(m, total=m.total + total, measured=m.measured + measured) for m in later.marks]
    marks, span = earlier.marks + moved, max(earlier.span, later.span)
    total, measured = total + later.total, measured + later.measured
    return replace(later, total=total, measured=measured, marks=marks, span=span)


def correct_marks(
    state: UsageState, since: int, figures: Mapping[int, tuple[int, dict[str, float]]]
) -> None:
    """Gives the marks the `figures` that a recomputation from the position `since` has found."""
    state.marks = [m for m in state.marks if m.position < since or m.position in figures]
    for mark in state.marks:
        if mark.position in figures:
            mark.samples, mark.lives = figures[mark.position]


def _counted_usage(before: UsageMark, after: UsageMark) -> float:
    """Returns the usage between two marks for which samples count.

    Rejected and excluded samples lower it, and those that have filled a gap raise it.
    """
    measured = after.measured - before.measured
    return min(measured * _share_counted(before, after), max(after.total - before.total, measured))


def _share_counted(before: UsageMark, after: UsageMark) -> float:
    """Returns the samples that count between two marks, as a share of those that came in turn."""
    arrived = after.position - before.position
    return ((after.samples or 0) - (before.samples or 0)) / arrived if arrived > 0 else 0.0


def _rounded(total: float) -> float:
    """Returns the total without the error of adding up many small rises."""
    return float(f"{total:.10g}")
