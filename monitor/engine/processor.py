"""This module counts a channel's entries, and runs its alert rules."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from strainwatch.models.archive.chunk import TIME_AXIS, Chunk, sample_times
from strainwatch.models.corrections.sample_editor import USABLE
from strainwatch.models.forecast.estimate import IDLE
from strainwatch.models.forecast.trend import DEFAULT_FORECAST_WINDOW, MIN_SPAN_SECONDS
from strainwatch.models.internals import awaits_zero, calibrations_of, fault_onsets
from strainwatch.models.jit.kernel import Floats, StructArray
from strainwatch.monitor.alerts.rules.crack_growth import CrackGrowthLevels
from strainwatch.monitor.alerts.rules.damage_levels import DamageLevels
from strainwatch.monitor.alerts.rules.early_warnings import EarlyWarnings, largest_peak
from strainwatch.monitor.alerts.rules.inspection import InspectionDue
from strainwatch.monitor.alerts.rules.response_change import ResponseChange, cleared_alert
from strainwatch.monitor.alerts.rules.sensor_faults import SensorFaults
from strainwatch.monitor.alerts.rules.silence import Operation
from strainwatch.monitor.config.channel import ChannelConfig
from strainwatch.monitor.config.schema import Config
from strainwatch.monitor.engine.block_group import BlockGroup, group_of
from strainwatch.monitor.engine.summary import channel_summary
from strainwatch.monitor.engine.urgency import Urgency
from strainwatch.monitor.journal.entries import Entry
from strainwatch.monitor.parts.analysis import AddedSamples, PartAnalysis, Snapshot
from strainwatch.monitor.parts.archive_writer import ArchiveRows, ChunkMaker, checkpoint_spacing
from strainwatch.monitor.parts.counters import PartCounters
from strainwatch.monitor.parts.events import EventCapture
from strainwatch.monitor.parts.forecast import Forecaster, without_estimates
from strainwatch.monitor.parts.gaps import gap_edges, gaps_among, with_gaps
from strainwatch.monitor.parts.plan import Plan
from strainwatch.monitor.parts.usage import UsageMeter
from strainwatch.storage.rows import Alert, Checkpoint, Interval, Json, Part, StoredEvent

_RETRY_PIECES = 16  # into which a group of blocks is cut, if a rule may act within it
_FAULTS_THAT_HIDE_LOAD = frozenset(("stuck", "rejecting"))


@dataclass(slots=True)
class Counted:
    """What one count has added to a part's record."""

    part: Part
    intervals: dict[int, Interval] = field(default_factory=dict)  # by number
    chunks: list[Chunk] = field(default_factory=list)
    events: dict[int, StoredEvent | None] = field(default_factory=dict)  # as in `RecentRecord`
    alerts: list[Alert] = field(default_factory=list)
    peak: float = 0.0  # the size of the largest load, where the channel has `overload`


class _Trial(NamedTuple):
    """Blocks that the analysis has taken, but the events, the archive and the rules have not."""

    time_axis: StructArray
    times: Floats
    added: AddedSamples
    keeps_all: bool  # the archive needs every sample
    meets_exclusion: bool


class ChannelProcessor:
    """Counts one channel's entries, makes their chunks and events, and runs the alert rules.

    The rules act as if they were checked after every block, so their alerts do not depend on how
    many blocks are counted together. A group of blocks is still counted in one call. Only if a rule
    may have acted within the group is that undone, and the group counted again in smaller pieces.

    After any exception it must be thrown away.
    """

    def __init__(
        self,
        config: Config,
        channel: ChannelConfig,
        part: Part,
        latest: Interval | None,
        events: Sequence[StoredEvent],
        operation: Operation,
        now: float,
    ) -> None:
        """Continues from a part, its `latest` history row and its `events`. `now` is the uptime."""
        plan, counters = Plan.read(part.plan), PartCounters.read(part)
        seconds = config.storage.history_interval
        analysis = PartAnalysis.restore(plan, seconds, part.state, counters, latest)
        self._part, self._part_analysis, self.counters = part, analysis, counters
        self._channel, self._open_exclusions = channel, _count_open_exclusions(plan)
        counters.max_events, counters.event_samples = channel.events, channel.event_samples
        counters.reported_problem, counters.reported_full_spool = None, False
        counters.stalled_gauges = [i for i in counters.stalled_gauges if i < len(channel.gauges)]

        self._chunk_maker = ChunkMaker(analysis.settings)
        self._events = None
        if channel.events:
            self._events = EventCapture(analysis, channel.events, channel.event_samples, events)

        rules, self._thresholds = config.rules(channel), config.thresholds(channel)
        analysis.trend.window = rules.forecast_window or DEFAULT_FORECAST_WINDOW
        self._inspect_at = rules.inspect_at or 0.0
        priors = (model["prior_life"] for model in analysis.settings["models"])
        self._prior_life = max(priors, default=0.0)
        self._forecaster = Forecaster(
            analysis, self._thresholds[1], self._inspect_at, rules.yearly_growth or 0.0
        )
        self._usage = UsageMeter(channel, counters) if channel.usage else None
        self._inspection = InspectionDue(channel, part.id, counters, self._inspect_at)
        self._damage_levels = DamageLevels(channel, part.id, counters, self._thresholds)
        self._growth = CrackGrowthLevels(channel, part.id, counters, self._thresholds, analysis)
        self._early_warnings = EarlyWarnings(channel, part.id, counters, rules, self._events)
        self.sensor_faults = SensorFaults(channel, part.id, counters, operation, now)
        self._response = None
        if channel.reference:
            self._response = ResponseChange(channel, part.id, counters, rules, analysis)
        self.urgency = Urgency(calibrations_of(analysis.analysis))

    @property
    def position(self) -> int:
        return self._part_analysis.position

    def set_turn(self, seconds: float) -> None:
        """Notes how often the channel is counted, so that its trend's spans last two turns or more.

        The end of a span costs a quarter as much as a count.
        """
        self._part_analysis.trend.min_span_seconds = max(2 * seconds, MIN_SPAN_SECONDS)

    def count(self, entries: Sequence[Entry], waiting: int) -> Counted:
        """Counts the entries. `waiting` is the backlog's number of samples, for the summary."""
        analysis, counters, counted = self._part_analysis, self.counters, Counted(self._part)
        life_before = analysis.result.life_used or 0.0
        for notes in [entry.notes for entry in entries if entry.notes]:
            counters.apply(notes)
        blocks, lost_after = group_of(
            entries,
            temperatures="thermal_output" in analysis.settings,
            references=self._response is not None,
        )
        counted.alerts += self._check_response()
        cuts = self._take_usage(self._usage, entries, blocks) if self._usage else set()
        if blocks:
            self._note_gaps(entries)
            if analysis.position == analysis.plan.first_position:
                counters.correctable_since = blocks.timings[0].start
            self._count_blocks(blocks, cuts, counted)
            life, limit = analysis.result.life_used or 0.0, self._channel.overload or math.inf
            for_inspection = self._inspection.next_threshold(analysis.result)
            life_left = min(self._damage_levels.next_threshold, for_inspection) - life
            life_left = min(life_left, self._growth.life_left(analysis.result))
            self.urgency.note_count(
                len(blocks.rows), life - life_before, life_left, limit - counted.peak
            )
        self.sensor_faults.note_lost(lost_after)
        counted.alerts += self._check_state()
        if self._events:
            events, dropped = self._events.take_changes()
            counted.events = dict.fromkeys(dropped) | {event.position: event for event in events}
        counted.part = self._part = self._part_row(self._summary(waiting))
        return counted

    def note_archived(self, rows: ArchiveRows, quota: int) -> tuple[Part, list[Checkpoint]]:
        """Notes that all counted samples are archived. Returns the part, and a checkpoint if due.

        `quota` is the bytes of archive by which checkpoints are spaced.
        """
        counters, checkpoints = self.counters, []
        counters.bytes_since_checkpoint += rows.growth
        spacing = checkpoint_spacing(quota, self._part.state)
        if rows.merged and counters.bytes_since_checkpoint >= spacing:
            counters.bytes_since_checkpoint, checkpoints = 0, [self._part_analysis.checkpoint()]
        self._part = self._part_row(self._part.summary)
        return self._part, checkpoints

    def _note_gaps(self, entries: Sequence[Entry]) -> None:
        latest, groups = self._part_analysis.history.latest, []
        is_silent = self.sensor_faults.is_silent
        for entry in entries:
            if entry.blocks:
                has_lost = entry.notes is not None and entry.notes.losses.missing > 0
                groups.append((entry.blocks, has_lost or is_silent))
                is_silent = False
        self.counters.gaps = with_gaps(self.counters.gaps, latest.end if latest else None, groups)

    def _take_usage(
        self, meter: UsageMeter, entries: Sequence[Entry], blocks: BlockGroup | None
    ) -> set[int]:
        """Reads the usage counter. Returns the numbers of the blocks that must begin a group."""
        analysis, timings = self._part_analysis, blocks.timings if blocks else []
        first, latest = analysis.position, analysis.history.latest
        gaps = gaps_among(timings, first, latest.end if latest else None)
        readings = [one for entry in entries if entry.notes for one in entry.notes.usage]
        wanted = meter.take(readings, gaps)
        meter.note_result(first, analysis.result)
        starts = accumulate((timing.samples for timing in timings), initial=first)
        return {number for number, position in enumerate(starts) if position in wanted}

    def _count_blocks(self, blocks: BlockGroup, cuts: set[int], counted: Counted) -> None:
        """Counts the blocks, all those of one history interval together but for the `cuts`."""
        seconds = self._part_analysis.history.interval_seconds
        numbers = [timing.start // seconds for timing in blocks.timings]
        edges = [
            i for i in range(len(numbers)) if i == 0 or numbers[i] != numbers[i - 1] or i in cuts
        ]
        for group in blocks.split(edges) if len(edges) > 1 else [blocks]:
            self._count_group(group, counted)

    def _count_group(self, group: BlockGroup, counted: Counted) -> None:
        """Counts blocks of one history interval, and checks the rules wherever they can act."""
        analysis, size = self._part_analysis, len(group.timings)
        if size == 1:
            before, trial = analysis.result, self._analyse(group)
            self._accept(group, trial, counted)
            lost = group.lost[0] + analysis.result.rejected - before.rejected
            used = max(analysis.result.samples - before.samples, 0)
            self.sensor_faults.note_block(group.timings[0], used, lost)
            counted.alerts += self._early_warnings.check_samples(analysis, trial.added)
            counted.alerts += self._check_state()
            return
        if not (edges := self._edges_around_a_span_end(group)):
            snapshot, onsets = analysis.snapshot(), fault_onsets(analysis.analysis)
            trial = self._analyse(group)
            if self._rules_stay_quiet(group, trial, snapshot, onsets):
                self._accept(group, trial, counted)
                return
            analysis.rewind(snapshot)
            edges = list(range(0, size, math.ceil(size / _RETRY_PIECES)))
        for piece in group.split(edges):
            self._count_group(piece, counted)

    def _edges_around_a_span_end(self, group: BlockGroup) -> list[int]:
        """Returns where to cut a group, if the forecast is checked and is renewed within it."""
        left = self._part_analysis.trend.samples_left
        if not self._early_warnings.checks_forecast or left > len(group.rows):
            return []
        ends = accumulate(timing.samples for timing in group.timings)
        at = next(i for i, end in enumerate(ends) if end >= left)
        # The far half is cut off too, so that the depth of the recursion stays small.
        return sorted({0, at, at + 1, len(group.timings) // 2} - {len(group.timings)})

    def _analyse(self, group: BlockGroup) -> _Trial:
        analysis = self._part_analysis
        time_axis = np.array([timing[:3] for timing in group.timings], TIME_AXIS)
        times, durations = sample_times(time_axis), analysis.sample_durations(time_axis)
        excluded = analysis.plan.excluded_samples(times, analysis.position)
        keeps_all = awaits_zero(analysis.analysis)
        added = analysis.add_samples(group.rows, times, durations, excluded)
        return _Trial(time_axis, times, added, keeps_all, excluded is not None)

    def _accept(self, group: BlockGroup, trial: _Trial, counted: Counted) -> None:
        added, rows = trial.added, group.rows
        if self._events:
            self._events.add(rows, trial.times, rate=group.timings[-1].rate)
        counted.intervals[added.interval.number] = added.interval
        edges = gap_edges(group.timings)
        chunk = self._chunk_maker.chunk(
            rows, added.marks, trial.time_axis, keep_all=trial.keeps_all, edges=edges
        )
        counted.chunks.append(chunk)
        if self._usage:
            self._usage.note_result(self.position, self._part_analysis.result)
            if (total := self._usage.total_at(self.position)) is not None:
                added.interval.totals["usage"] = total
        if self._response and group.references is not None:
            self._follow_response(self._response, group, added, counted)
        if self._channel.overload and (peak := largest_peak(self._part_analysis, added)):
            counted.peak = max(counted.peak, abs(peak.value))

    def _follow_response(
        self, rule: ResponseChange, group: BlockGroup, added: AddedSamples, counted: Counted
    ) -> None:
        """Compares each block with its reference, and notes the change in the history."""
        assert group.references is not None
        raw = group.rows[:, : self._part_analysis.gauges].copy()
        raw[added.marks != USABLE] = np.nan
        cuts = list(accumulate(timing.samples for timing in group.timings[:-1]))
        for own, reference in zip(
            np.split(raw, cuts), np.split(group.references, cuts), strict=True
        ):
            counted.alerts += rule.add_block(own, reference)
            if self.sensor_faults.is_unreferenced != rule.responses.reference_is_faulty:
                self.sensor_faults.is_unreferenced = rule.responses.reference_is_faulty
                faults = self._part_analysis.result.faults
                counted.alerts += self.sensor_faults.check(faults, self._present_exclusion())
        if rule.is_steady or rule.state.levels:
            self._forecaster.hold_rates(rule.state.held_rates, only_higher=not rule.is_steady)
        if (change := rule.responses.change) is not None:
            added.interval.totals["response_change"] = change

    def _check_response(self) -> list[Alert]:
        """Returns the alerts that new settings bring, such as for a reference that has gone."""
        if self._response:
            self.sensor_faults.is_unreferenced = self._response.responses.reference_is_faulty
            return self._response.check()
        former, self.counters.response = self.counters.response, None
        return [cleared_alert(self._channel, self._part.id)] if former and former.levels else []

    def _rules_stay_quiet(
        self, group: BlockGroup, trial: _Trial, before: Snapshot, onsets: int
    ) -> bool:
        """Returns whether no rule would have acted after any of the group's blocks.

        If so, it has also told the rules about those blocks.
        """
        analysis, warnings, added = self._part_analysis, self._early_warnings, trial.added
        result = analysis.result
        if (
            (result.life_used or 0.0) >= self._damage_levels.next_threshold
            or not self._inspection.stays_quiet(before.result, result, self._prior_life)
            or self._growth.life_left(result) <= 0
            or result.faults != before.result.faults
            or fault_onsets(analysis.analysis) != onsets
            or self.sensor_faults.has_news
            or trial.meets_exclusion
            or (
                warnings.checks_forecast
                and analysis.trend.end_samples != before.progress.trend.end_samples
            )
            or not warnings.stays_quiet(analysis, added, trial.times, self._checked_forecast())
        ):
            return False
        sizes = [timing.samples for timing in group.timings]
        used, lost = sizes, group.lost
        if result.samples - before.result.samples != len(group.rows):
            firsts = list(accumulate(sizes[:-1], initial=0))
            used = np.add.reduceat(added.marks == USABLE, firsts, dtype=int).tolist()
            rejected = np.add.reduceat(added.marks == 0, firsts, dtype=int)
            # The marks do not show which blocks had the spikes that were removed.
            if rejected.sum() != result.rejected - before.result.rejected:
                return False
            lost = (rejected + group.lost).tolist()
        return self.sensor_faults.note_quiet_blocks(zip(group.timings, used, lost, strict=True))

    def _check_state(self) -> list[Alert]:
        """Runs the rules that look at the part as it now stands."""
        result = self._part_analysis.result
        self.sensor_faults.is_in_use = bool(self._usage and self._usage.runs_without_load)
        damage_alerts = self._inspection.check(result) + self._growth.check(result)
        damage_alerts += self._damage_levels.check(result)
        fault_alerts = self.sensor_faults.check(result.faults, self._present_exclusion())
        forecast_alerts = self._early_warnings.check_forecast(self._checked_forecast(), result)
        return forecast_alerts + damage_alerts + fault_alerts

    def _present_exclusion(self) -> tuple[float, float] | None:
        """Returns the latest sample's time and the end of an open exclusion, if it lies in one."""
        latest, spans = self._part_analysis.history.latest, self._part_analysis.plan.exclusions
        if not (self._open_exclusions and latest):
            return None
        ends = [span.end for span in spans if span.is_open and span.start <= latest.end < span.end]
        return (latest.end, max(ends)) if ends else None

    def _checked_forecast(self) -> Json | None:
        return self._forecast() if self._early_warnings.checks_forecast else None

    def _forecast(self) -> Json | None:
        """Returns the forecast. At rest it is the last that was known, as operating time."""
        state, timer = self.counters.response, self.sensor_faults.silence
        forecaster, last = self._forecaster, self.counters.last_estimates
        held_rates = state.held_rates if state and state.levels else None
        if not timer.is_paused:
            forecaster.keep_estimates(last)
        forecast = forecaster.forecast(held_rates)
        if self.sensor_faults.is_silent:
            return without_estimates(forecast, "silent")
        is_idle = forecast is not None and forecast["unknown"] == IDLE
        is_blind = not _FAULTS_THAT_HIDE_LOAD.isdisjoint(self.counters.sensor_faults.active)
        if is_idle and is_blind:
            return without_estimates(forecast, "sensor fault")
        if timer.is_at_rest or (is_idle and self.sensor_faults.may_be_idle):
            return forecaster.forecast(held_rates, forecaster.estimates_at_rest(last))
        return forecast

    def _part_row(self, summary: Json) -> Part:
        """Returns the part as it is to be stored. Its plan changes only as an exclusion closes."""
        analysis, part, counters = self._part_analysis, self._part, self.counters
        if self._open_exclusions and self._open_exclusions != _count_open_exclusions(analysis.plan):
            self._open_exclusions = _count_open_exclusions(analysis.plan)
            part = replace(part, plan=analysis.plan.model_dump())
        counters.progress = analysis.progress()
        if self._response:
            self._response.save()
        state = analysis.state()
        return Part(
            part.id, part.started, part.plan, state, counters.to_json(), summary, part.ended
        )

    def _summary(self, waiting: int) -> Json:
        analysis, timer, response = self._part_analysis, self.sensor_faults.silence, self._response
        is_held = bool(response and (response.state.levels or not response.is_steady))
        warning, critical = self._thresholds
        return channel_summary(
            self._channel,
            analysis,
            self.counters,
            {
                "warning": warning,
                "critical": critical,
                "inspect_at": self._inspect_at,
                "waiting": waiting,
                "at_rest": timer.is_at_rest,
            },
            paused=timer.is_paused,
            response_change=response.responses.change if response else None,
            forecast=self._forecast(),
            usage=self._usage and self._usage.summary(analysis, critical, is_held=is_held),
        )


def _count_open_exclusions(plan: Plan) -> int:
    return sum(exclusion.is_open for exclusion in plan.exclusions)
