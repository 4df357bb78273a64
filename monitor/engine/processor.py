"""A channel that is counting: aligner, sequencer, analysis, archive and alerts."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from strainwatch.models.kernel import Floats
from strainwatch.models.outlook.trend import USUAL_WINDOW
from strainwatch.models.record.chunk import TICKS, Chunk, times_of
from strainwatch.models.record.editing import awaits_zero
from strainwatch.monitor.alerts.rules import damage_alerts
from strainwatch.monitor.channels.faults import Faults
from strainwatch.monitor.channels.gaps import Timed, with_gaps
from strainwatch.monitor.channels.outlook import Outlook, without_estimates
from strainwatch.monitor.channels.summary import plain_summary
from strainwatch.monitor.channels.watch import Watch
from strainwatch.monitor.config.channel import ChannelConfig
from strainwatch.monitor.config.schema import Config
from strainwatch.monitor.ingest.aligner import Aligner
from strainwatch.monitor.ingest.block import TEMPERATURE, Block
from strainwatch.monitor.ingest.reader import Arrivals
from strainwatch.monitor.ingest.runs import Losses
from strainwatch.monitor.ingest.sequencer import Clock, Sequencer
from strainwatch.monitor.record.course import Course
from strainwatch.monitor.record.events import Catcher
from strainwatch.monitor.record.plan import Plan
from strainwatch.monitor.record.recorder import Recorder, Thinner, checkpoint_gap
from strainwatch.monitor.throttle import Throttle
from strainwatch.monitor.times import iso
from strainwatch.storage.records import Alert, Change, Checkpoint, Event, Interval, Json, Part

log = logging.getLogger(__name__)


class Counter:
    """Its state runs ahead of the database, so after any exception it must be thrown away."""

    def __init__(
        self,
        config: Config,
        channel: ChannelConfig,
        last: Change,
        latest: Interval | None,
        events: Sequence[Event],
        share: Callable[[], int],
        now: float,
    ) -> None:
        """Go on from a commit. `share` gives the bytes that its archive may take."""
        part = self._part = last.part
        plan = Plan.read(part.plan)
        course = self._course = Course.resume(plan, config.storage.history_interval, part, latest)
        self._thinner = Thinner(course.settings)
        self._open_spans = _open_spans(plan)
        self._recorder = Recorder(course.position, part.tally.get("unchecked", 0), last.rank)
        self._channel, self._rank, self._share = channel, last.rank, share
        self._throttle = Throttle(log)
        self._thresholds = config.thresholds(channel)
        rules = config.rules(channel)
        course.trend.window = rules.forecast_window or USUAL_WINDOW
        self._outlook = Outlook(course, self._thresholds[1])
        self._catcher = None
        if channel.events:
            self._catcher = Catcher(course, channel.events, channel.event_samples, events)
        self._watch = Watch(channel, rules, part.id, part.tally.get("watch", {}), self._catcher)
        self._gaps: list[list[float]] = part.tally.get("gaps", [])
        self._losses = Losses(**part.tally.get("losses", {}))
        self._malformed: int = part.tally.get("malformed", 0)
        self._levels: list[str] = list(part.tally.get("levels", []))
        self._reader_memory = part.tally.get("reader", {})
        self._temperature: float | None = part.tally.get("temperature")
        self.faults = Faults(channel, part.id, part.tally.get("faults", {}), now)
        self._sequencer = Sequencer(self._losses)
        if last.position:
            self._sequencer = Sequencer.restore(last.position, self._losses)
        stalled = [gauge for gauge in part.tally.get("stalled", []) if gauge < len(channel.gauges)]
        self._aligner = Aligner(
            len(channel.gauges), channel.wait, self._sequencer.has_passed, stalled
        )
        # Of the blocks that wait for their turn, as the last step left them.
        self.held: list[Block] = []
        self.held_samples, self.fullness = 0, 0.0

    def step(self, arrivals: Arrivals, clock: Clock) -> Change:
        course, losses = self._course, self._losses
        before, earlier = Losses(losses.missing, losses.late, losses.repeated), course.result
        self._malformed += arrivals.malformed
        self._reader_memory = arrivals.memory or self._reader_memory
        losses.missing += arrivals.missing
        arrived = self._with_temperatures(arrivals.blocks)
        ready = [(block, block.ticks) for block in self._put_in_order(arrived, clock)]
        losses.missing = max(losses.missing, 0)  # a late block of the part before
        latest = course.history.latest
        broken = losses.missing > before.missing or "silent" in self.faults.active
        self._gaps = with_gaps(self._gaps, latest.end if latest else None, ready, broken=broken)
        intervals, chunks, warnings = self._take(ready)
        pieces, joined = self._recorder.add(chunks)
        events, outranked = self._catcher.settle() if self._catcher else ((), ())
        state = course.analysis.save()
        checkpoints = self._checkpoints(state) if joined else []

        if losses != before:
            self._log_losses(before, arrivals)
        alerts = damage_alerts(
            self._channel, self._part.id, course.result, self._thresholds, self._levels
        )
        for alert in alerts:
            self._levels.append(alert.level)
        heard = any(len(block) and not block.restored for block in arrived)
        self.faults.listen(clock.uptime, heard=heard, died=arrivals.died)
        lost = losses.missing + losses.late - before.missing - before.late
        lost += course.result.rejected - earlier.rejected
        self.faults.count(max(course.result.samples - earlier.samples, 0), lost)
        alerts += self.faults.judge(course.result.faults, self._aligner.stalled)
        forecast = self._outlook.forecast()
        if "silent" in self.faults.active:
            forecast = without_estimates(forecast, "silent")
        alerts = warnings + self._watch.due(forecast) + alerts
        return Change(
            self._channel.name,
            self._rank,
            self._channel.topic[0],
            self._sequencer.save(),
            self._present_part(state, forecast),
            intervals,
            alerts,
            pieces=pieces,
            joined=joined,
            checkpoints=checkpoints,
            events=events,
            outranked=outranked,
        )

    def _put_in_order(self, blocks: list[Block], clock: Clock) -> list[Block]:
        sequencer, aligner = self._sequencer, self._aligner
        ready = sequencer.offer(aligner.offer(blocks, clock), clock)
        self.held, self.held_samples, self.fullness = sequencer.held + aligner.held, 0, 0.0
        if self.held:
            self.held_samples = sequencer.held_samples + aligner.held_instants
            self.fullness = max(sequencer.fullness, aligner.fullness)
        return ready

    def _take(self, ready: list[Timed]) -> tuple[list[Interval], list[Chunk], list[Alert]]:
        """All the blocks of one history interval go through the course together."""
        course, seconds = self._course, self._course.history.seconds
        intervals, chunks, warnings = {}, [], []
        for _, group in groupby(ready, lambda timed: timed[1][1] // seconds):
            blocks, runs = zip(*group, strict=True)
            samples, ticks = self._samples_of(blocks), np.array(list(runs), TICKS)
            times = times_of(ticks)
            dropped = course.plan.excludes(times, course.position)
            whole = awaits_zero(course.analysis)
            interval, marks = course.take(samples, times, course.steps_of(ticks), dropped)
            if self._catcher:
                self._catcher.add(samples, times, dropped, runs[-1][2])
            warnings += self._watch.after_samples(course)
            course.added.clear()  # or every channel would hold its last block's reversals
            intervals[interval.number] = interval
            chunks.append(self._thinner.chunk(samples, marks, ticks, whole=whole))
        return list(intervals.values()), chunks, warnings

    def _checkpoints(self, state: bytes) -> list[Checkpoint]:
        if self._recorder.unchecked < checkpoint_gap(self._share(), state):
            return []
        self._recorder.unchecked = 0
        return [self._course.checkpoint()]

    def _with_temperatures(self, blocks: list[Block]) -> list[Block]:
        """A temperature that comes apart holds for the samples that arrive after it."""
        samples = []
        for block in blocks:
            if block.gauge == TEMPERATURE:
                usable = block.values[np.isfinite(block.values)]
                self._temperature = float(usable[-1]) if len(usable) else self._temperature
                continue
            if block.temperatures is None and self._temperature is not None:
                block.temperatures = np.full(len(block), self._temperature)
            samples.append(block)
        return samples

    def _samples_of(self, blocks: Sequence[Block]) -> Floats:
        values = np.concatenate([block.values for block in blocks])
        if "thermal_output" not in self._course.settings:
            return values
        known = [
            np.full(len(block), np.nan) if block.temperatures is None else block.temperatures
            for block in blocks
        ]
        return np.column_stack((values, np.concatenate(known)))

    def _log_losses(self, before: Losses, arrivals: Arrivals) -> None:
        name, warn = self._channel.name, self._throttle.warn
        if (missing := self._losses.missing - before.missing) > 0:
            warn("missing", "channel %r: %d samples never arrived", name, missing)
        if late := self._losses.late - before.late:
            warn("late", "channel %r: %d samples came too late to count", name, late)
        repeated = self._losses.repeated - before.repeated
        if repeated and all(block.fresh for block in arrivals.blocks):
            warn(
                "repeated",
                "channel %r: dropped %d samples that came before. If they are new: index counts "
                "samples, not messages; each start of the rig needs a new run; and a gauge that "
                "lags behind the others needs a longer wait",
                name,
                repeated,
            )

    def _present_part(self, state: bytes, forecast: Json | None) -> Part:
        plan = self._course.plan
        if self._open_spans and self._open_spans != (now := _open_spans(plan)):
            self._part, self._open_spans = replace(self._part, plan=plan.model_dump()), now
        part, summary = self._part, self._summary(forecast)
        return Part(part.id, part.started, part.plan, state, self._tally(), summary, part.ended)

    def _tally(self) -> Json:
        return {
            "course": self._course.facts(),
            "unchecked": self._recorder.unchecked,
            "losses": vars(self._losses).copy(),
            "malformed": self._malformed,
            "levels": self._levels.copy(),
            "stalled": self._aligner.stalled,
            "faults": self.faults.save(),
            "watch": self._watch.memory.copy(),
            "gaps": self._gaps,
            "events": self._channel.events,
            "reader": self._reader_memory,
            "temperature": self._temperature,
        }

    def _summary(self, forecast: Json | None) -> Json:
        course, channel = self._course, self._channel
        unit, latest = course.settings.get("unit"), course.history.latest
        summary = plain_summary(channel.name, unit, course.result, self.faults.active, self._losses)
        summary["label"], summary["excluded"] = channel.label, course.editor.excluded
        summary["forecast"] = forecast
        summary["stream"] = {
            "topics": channel.topics,
            "warning": self._thresholds[0],
            "critical": self._thresholds[1],
            "level": self._levels[-1] if self._levels else None,
            "last_sample": iso(latest.end) if latest else None,
            "waiting": self.held_samples,
            "repeated": self._losses.repeated,
            "malformed": self._malformed,
            "stalled": [gauge + 1 for gauge in self._aligner.stalled],
            "problem": None,
        }
        return summary


def _open_spans(plan: Plan) -> int:
    return sum(span.is_open for span in plan.exclusions)
