"""This module turns a channel's new blocks into the change that the next commit stores."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from strainwatch.models.archive.chunk import TIME_AXIS, Chunk, sample_times
from strainwatch.models.forecast.trend import DEFAULT_FORECAST_WINDOW
from strainwatch.models.internals import awaits_zero
from strainwatch.models.jit.kernel import Floats
from strainwatch.monitor.alerts.rules.damage_levels import DamageLevels
from strainwatch.monitor.alerts.rules.early_warnings import EarlyWarnings
from strainwatch.monitor.alerts.rules.sensor_faults import SensorFaults
from strainwatch.monitor.common.clock import Clock
from strainwatch.monitor.common.log_throttle import LogThrottle
from strainwatch.monitor.common.losses import Losses
from strainwatch.monitor.common.times import iso
from strainwatch.monitor.config.channel import ChannelConfig
from strainwatch.monitor.config.schema import Config
from strainwatch.monitor.ingest.aligner import Aligner
from strainwatch.monitor.ingest.block import TEMPERATURE, Block
from strainwatch.monitor.ingest.reader import Arrivals
from strainwatch.monitor.ingest.sequencer import Sequencer
from strainwatch.monitor.parts.analysis import PartAnalysis
from strainwatch.monitor.parts.archive_writer import ArchiveWriter, ChunkMaker, checkpoint_spacing
from strainwatch.monitor.parts.counters import PartCounters
from strainwatch.monitor.parts.events import EventCapture
from strainwatch.monitor.parts.forecast import Forecaster, without_estimates
from strainwatch.monitor.parts.gaps import TimedBlock, with_gaps
from strainwatch.monitor.parts.plan import Plan
from strainwatch.monitor.schemas.channel import StreamSummary, summarise_result
from strainwatch.storage.rows import (
    Alert,
    ChannelChange,
    Checkpoint,
    Interval,
    Json,
    Part,
    StoredEvent,
)

log = logging.getLogger(__name__)


class HeldBlocks(NamedTuple):
    """The blocks that wait in a channel's aligner and sequencer for their turn."""

    blocks: Sequence[Block] = ()
    samples: int = 0
    buffer_fill: float = 0.0  # as a share of the most that may wait


class ChannelProcessor:
    """Puts one channel's blocks in order, counts them, archives them and runs the alert rules.

    Its state runs ahead of the database, so after any exception it must be thrown away.
    """

    def __init__(
        self,
        config: Config,
        channel: ChannelConfig,
        last: ChannelChange,
        latest: Interval | None,
        events: Sequence[StoredEvent],
        archive_quota: Callable[[], int],
        now: float,
    ) -> None:
        """Continues from the `last` commit, its `latest` history row and its `events`.

        `archive_quota` returns the bytes that the channel's archive may take. `now` is the uptime.
        """
        part = self._part = last.part
        plan, counters = Plan.read(part.plan), PartCounters.read(part)
        analysis = PartAnalysis.resume(plan, config.storage.history_interval, part, latest)
        self._part_analysis, self._counters = analysis, counters
        self._channel, self._sort_order = channel, last.sort_order
        self._open_exclusions = _count_open_exclusions(plan)
        self._throttle = LogThrottle(log)
        counters.max_events = channel.events
        counters.reported_problem, counters.reported_full_spool = None, False

        saved, losses = last.sequencer_state, counters.losses
        self._sequencer = Sequencer.restore(saved, losses) if saved else Sequencer(losses)
        gauges = len(channel.gauges)
        stalled = [gauge for gauge in counters.stalled_gauges if gauge < gauges]
        self._aligner = Aligner(gauges, channel.wait, self._sequencer.has_passed, stalled)

        self._chunk_maker, self._archive_quota = ChunkMaker(analysis.settings), archive_quota
        self._archive = ArchiveWriter(
            analysis.position, counters.bytes_since_checkpoint, last.sort_order
        )
        self._events = None
        if channel.events:
            self._events = EventCapture(analysis, channel.events, channel.event_samples, events)

        rules, self._thresholds = config.rules(channel), config.thresholds(channel)
        analysis.trend.window = rules.forecast_window or DEFAULT_FORECAST_WINDOW
        self._forecaster = Forecaster(analysis, self._thresholds[1])
        self._damage_levels = DamageLevels(channel, part.id, counters, self._thresholds)
        self._early_warnings = EarlyWarnings(channel, part.id, counters, rules, self._events)
        self.sensor_faults = SensorFaults(channel, part.id, counters, now)

    def process(self, arrivals: Arrivals, clock: Clock) -> tuple[ChannelChange, HeldBlocks]:
        """Counts every block whose turn has come. Returns the change, and the blocks that wait."""
        analysis, counters, losses = self._part_analysis, self._counters, self._counters.losses
        losses_before = Losses(losses.missing, losses.late, losses.repeated)
        result_before = analysis.result
        counters.note_arrivals(arrivals)

        arrived = self._with_temperatures(arrivals.blocks)
        in_order = self._sequencer.offer(self._aligner.offer(arrived, clock), clock)
        ready, held = [(block, block.timing) for block in in_order], self._held_blocks()
        losses.missing = max(losses.missing, 0)  # a late block may belong to the previous part
        if losses != losses_before:
            self._log_losses(losses_before, arrivals)
        last_time = analysis.history.latest.end if analysis.history.latest else None
        interrupted = losses.missing > losses_before.missing or self.sensor_faults.is_silent
        counters.gaps = with_gaps(counters.gaps, last_time, ready, interrupted=interrupted)

        intervals, chunks, sample_alerts = self._count(ready)
        new_chunks, merged_chunks = self._archive.add(chunks)
        events, dropped_events = self._events.take_changes() if self._events else ((), ())
        state = analysis.analysis.save()
        checkpoints = self._checkpoint_if_due(state) if merged_chunks else []

        result = analysis.result
        heard = any(len(block) and not block.restored for block in arrived)
        lost = losses.missing + losses.late - losses_before.missing - losses_before.late
        lost += result.rejected - result_before.rejected
        self.sensor_faults.note_arrivals(clock.uptime, heard=heard, died=arrivals.died)
        self.sensor_faults.note_samples(max(result.samples - result_before.samples, 0), lost)
        damage_alerts = self._damage_levels.check(result)
        fault_alerts = self.sensor_faults.check(result.faults, self._aligner.stalled)
        forecast = self._forecaster.forecast()
        if self.sensor_faults.is_silent:
            forecast = without_estimates(forecast, "silent")
        forecast_alerts = self._early_warnings.check_forecast(forecast)

        change = ChannelChange(
            self._channel.name,
            self._sort_order,
            self._channel.topic[0],
            self._sequencer.save(),
            self._part_row(state, self._summary(forecast, held)),
            intervals,
            sample_alerts + forecast_alerts + damage_alerts + fault_alerts,
            chunks=new_chunks,
            merged_chunks=merged_chunks,
            checkpoints=checkpoints,
            events=events,
            dropped_events=dropped_events,
        )
        return change, held

    def _held_blocks(self) -> HeldBlocks:
        sequencer, aligner = self._sequencer, self._aligner
        if not (blocks := sequencer.held + aligner.held):
            return HeldBlocks()
        samples = sequencer.held_samples + aligner.held_samples
        return HeldBlocks(blocks, samples, max(sequencer.buffer_fill, aligner.buffer_fill))

    def _count(self, ready: list[TimedBlock]) -> tuple[list[Interval], list[Chunk], list[Alert]]:
        """Analyses the blocks, all those of one history interval together.

        Returns the history rows, the chunks for the archive, and the alerts that the samples raise.
        """
        analysis, seconds = self._part_analysis, self._part_analysis.history.interval_seconds
        intervals, chunks, alerts = {}, [], []
        for _, group in groupby(ready, lambda timed: timed[1].start // seconds):
            blocks, timings = zip(*group, strict=True)
            samples, time_axis = self._samples_of(blocks), np.array(list(timings), TIME_AXIS)
            times, durations = sample_times(time_axis), analysis.sample_durations(time_axis)
            excluded = analysis.plan.excluded_samples(times, analysis.position)
            keep_all = awaits_zero(analysis.analysis)
            added = analysis.add_samples(samples, times, durations, excluded)
            if self._events:
                self._events.add(samples, times, rate=timings[-1].rate)
            alerts += self._early_warnings.check_samples(analysis, added)
            intervals[added.interval.number] = added.interval
            chunks.append(
                self._chunk_maker.chunk(samples, added.marks, time_axis, keep_all=keep_all)
            )
        return list(intervals.values()), chunks, alerts

    def _checkpoint_if_due(self, state: bytes) -> list[Checkpoint]:
        if self._archive.bytes_since_checkpoint < checkpoint_spacing(self._archive_quota(), state):
            return []
        self._archive.bytes_since_checkpoint = 0
        return [self._part_analysis.checkpoint()]

    def _with_temperatures(self, blocks: list[Block]) -> list[Block]:
        """Returns the gauges' blocks. Those without temperatures get the last one sent alone."""
        of_gauges, counters = [], self._counters
        for block in blocks:
            if block.gauge == TEMPERATURE:
                if len(usable := block.values[np.isfinite(block.values)]):
                    counters.temperature = float(usable[-1])
                continue
            if block.temperatures is None and counters.temperature is not None:
                block.temperatures = np.full(len(block), counters.temperature)
            of_gauges.append(block)
        return of_gauges

    def _samples_of(self, blocks: Sequence[Block]) -> Floats:
        """Returns samples × gauges, with a last column of temperatures if the settings use them."""
        values = np.concatenate([block.values for block in blocks])
        if "thermal_output" not in self._part_analysis.settings:
            return values
        temperatures = [
            np.full(len(block), np.nan) if block.temperatures is None else block.temperatures
            for block in blocks
        ]
        return np.column_stack((values, np.concatenate(temperatures)))

    def _log_losses(self, before: Losses, arrivals: Arrivals) -> None:
        name, warn, losses = self._channel.name, self._throttle.warn, self._counters.losses
        if (missing := losses.missing - before.missing) > 0:
            warn("missing", "channel %r: %d samples never arrived", name, missing)
        if late := losses.late - before.late:
            warn("late", "channel %r: %d samples came too late to count", name, late)
        repeated = losses.repeated - before.repeated
        if repeated and all(block.newly_sent for block in arrivals.blocks):
            warn(
                "repeated",
                "channel %r: dropped %d samples that came before. If they are new: index counts "
                "samples, not messages; each start of the rig needs a new run; and a gauge that "
                "lags behind the others needs a longer wait",
                name,
                repeated,
            )

    def _part_row(self, state: bytes, summary: Json) -> Part:
        """Returns the part as it is to be stored. Its plan changes only as an exclusion closes."""
        plan, counters = self._part_analysis.plan, self._counters
        if self._open_exclusions and self._open_exclusions != _count_open_exclusions(plan):
            self._open_exclusions = _count_open_exclusions(plan)
            self._part = replace(self._part, plan=plan.model_dump())
        counters.progress = self._part_analysis.progress()
        counters.bytes_since_checkpoint = self._archive.bytes_since_checkpoint
        counters.stalled_gauges = self._aligner.stalled
        part = self._part
        return Part(
            part.id, part.started, part.plan, state, counters.to_json(), summary, part.ended
        )

    def _summary(self, forecast: Json | None, held: HeldBlocks) -> Json:
        analysis, channel, counters = self._part_analysis, self._channel, self._counters
        latest = analysis.history.latest
        stream = StreamSummary(
            topics=channel.topics,
            warning=self._thresholds[0],
            critical=self._thresholds[1],
            level=counters.raised_levels[-1] if counters.raised_levels else None,
            last_sample=iso(latest.end) if latest else None,
            waiting=held.samples,
            repeated=counters.losses.repeated,
            malformed=counters.malformed,
            stalled=[gauge + 1 for gauge in self._aligner.stalled],
        )
        return summarise_result(
            channel.name,
            analysis.settings.get("unit"),
            analysis.result,
            counters.sensor_faults.active,
            counters.losses,
            label=channel.label,
            excluded=analysis.editor.excluded,
            forecast=forecast,
            stream=stream,
        ).model_dump()


def _count_open_exclusions(plan: Plan) -> int:
    return sum(exclusion.is_open for exclusion in plan.exclusions)
