"""A channel that is counting: aligner, sequencer, analysis, archive and alerts."""

import logging
from collections.abc import Callable
from dataclasses import replace
from itertools import groupby

import numpy as np

from strainwatch.models.kernel import Floats
from strainwatch.models.outlook.trend import USUAL_WINDOW
from strainwatch.models.record.chunk import TICKS, times_of
from strainwatch.models.record.editing import awaits_zero
from strainwatch.monitor.alerts.rules import damage_alerts
from strainwatch.monitor.channels.faults import Faults
from strainwatch.monitor.channels.gaps import with_gaps
from strainwatch.monitor.channels.outlook import Outlook, without_estimates
from strainwatch.monitor.channels.summary import StreamSummary, summarise
from strainwatch.monitor.channels.watch import Watch
from strainwatch.monitor.config.channel import ChannelConfig
from strainwatch.monitor.config.schema import Config
from strainwatch.monitor.ingest.aligner import Aligner
from strainwatch.monitor.ingest.block import TEMPERATURE, Block
from strainwatch.monitor.ingest.reader import Arrivals
from strainwatch.monitor.ingest.runs import Losses
from strainwatch.monitor.ingest.sequencer import Clock, Sequencer
from strainwatch.monitor.record.course import Course
from strainwatch.monitor.record.plan import Plan
from strainwatch.monitor.record.recorder import Recorder, Thinner, checkpoint_gap
from strainwatch.monitor.throttle import Throttle
from strainwatch.monitor.times import iso
from strainwatch.storage.records import Change, Interval

log = logging.getLogger(__name__)


class Counter:
    """Its state runs ahead of the database, so after any exception it must be thrown away."""

    def __init__(
        self,
        config: Config,
        channel: ChannelConfig,
        last: Change,
        latest: Interval | None,
        share: Callable[[], int],
        now: float,
    ) -> None:
        """Go on from a commit. `share` gives the bytes that its archive may take."""
        part = self._part = last.part
        plan = Plan.read(part.plan)
        course = self._course = Course.resume(plan, config.storage.history_interval, part, latest)
        self._thinner = Thinner(course.settings)
        self._open_spans = sum(span.is_open for span in plan.exclusions)
        self._recorder = Recorder(course.position, part.tally.get("unchecked", 0))
        self._channel, self._rank, self._share = channel, last.rank, share
        self._throttle = Throttle(log)
        self._thresholds = config.thresholds(channel)
        rules = config.rules(channel)
        course.trend.window = rules.forecast_window or USUAL_WINDOW
        self._outlook = Outlook(course, self._thresholds[1])
        self._watch = Watch(channel, rules, part.id, part.tally.get("watch", {}))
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

    @property
    def held(self) -> list[Block]:
        return self._sequencer.held + self._aligner.held

    @property
    def fullness(self) -> float:
        return max(self._sequencer.fullness, self._aligner.fullness)

    @property
    def held_samples(self) -> int:
        return self._sequencer.held_samples + self._aligner.held_instants

    def step(self, arrivals: Arrivals, clock: Clock) -> Change:
        self._malformed += arrivals.malformed
        course = self._course
        before, earlier = replace(self._losses), course.result
        self._reader_memory = arrivals.memory or self._reader_memory
        self._losses.missing += arrivals.missing
        arrived = self._with_temperatures(arrivals.blocks)
        ready = self._sequencer.offer(self._aligner.offer(arrived, clock), clock)
        self._losses.missing = max(self._losses.missing, 0)  # a late block of the part before
        latest, broken = course.history.latest, self._losses.missing > before.missing
        broken = broken or "silent" in self.faults.active
        self._gaps = with_gaps(self._gaps, latest.end if latest else None, ready, broken=broken)
        intervals, chunks, warnings = {}, [], []
        for _, group in groupby(ready, lambda block: block.ticks[1] // course.history.seconds):
            blocks = list(group)
            samples = np.concatenate([self._columns_of(block) for block in blocks])
            times = times_of(ticks := np.array([block.ticks for block in blocks], TICKS))
            dropped = course.plan.excludes(times, course.position)
            whole = awaits_zero(course.analysis)
            interval, marks = course.take(samples, times, course.steps_of(ticks), dropped)
            warnings += self._watch.after_samples(course)
            intervals[interval.number] = interval
            chunks.append(self._thinner.chunk(samples, marks, ticks, whole=whole))
        pieces, joined = self._recorder.add(chunks)
        state, checkpoints = course.analysis.save(), []
        if joined and self._recorder.unchecked >= checkpoint_gap(self._share(), state):
            checkpoints, self._recorder.unchecked = [course.checkpoint()], 0

        self._log_losses(before, arrivals)
        alerts = damage_alerts(
            self._channel, self._part.id, course.result, self._thresholds, self._levels
        )
        self._levels += [alert.level for alert in alerts]
        heard = any(len(block) and not block.restored for block in arrived)
        self.faults.listen(clock.uptime, heard=heard, died=arrivals.died)
        lost = self._losses.missing + self._losses.late - before.missing - before.late
        lost += course.result.rejected - earlier.rejected
        self.faults.count(max(course.result.samples - earlier.samples, 0), lost)
        alerts += self.faults.judge(course.result.faults, self._aligner.stalled)
        if self._open_spans != (now := sum(span.is_open for span in course.plan.exclusions)):
            self._part, self._open_spans = replace(self._part, plan=course.plan.model_dump()), now
        forecast = self._outlook.forecast()
        if "silent" in self.faults.active:
            forecast = without_estimates(forecast, "silent")
        alerts = warnings + self._watch.due(forecast) + alerts
        part = replace(
            self._part,
            state=state,
            tally={
                "course": course.facts(),
                "unchecked": self._recorder.unchecked,
                "losses": dict(vars(self._losses)),
                "malformed": self._malformed,
                "levels": list(self._levels),
                "stalled": self._aligner.stalled,
                "faults": self.faults.save(),
                "watch": dict(self._watch.memory),
                "gaps": self._gaps,
                "reader": self._reader_memory,
                "temperature": self._temperature,
            },
            summary=self._summary() | {"forecast": forecast},
        )
        position = self._sequencer.save()
        return Change(
            self._channel.name,
            self._rank,
            self._channel.topic[0],
            position,
            part,
            [*intervals.values()],
            alerts,
            pieces=pieces,
            joined=joined,
            checkpoints=checkpoints,
        )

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

    def _columns_of(self, block: Block) -> Floats:
        if "thermal_output" not in self._course.settings:
            return block.values
        known = np.full(len(block), np.nan) if block.temperatures is None else block.temperatures
        return np.column_stack((block.values, known))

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

    def _summary(self) -> dict[str, object]:
        course = self._course
        unit, latest = course.settings.get("unit"), course.history.latest
        summary = summarise(
            self._channel.name, unit, course.result, self.faults.active, self._losses
        )
        summary.label, summary.excluded = self._channel.label, course.editor.excluded
        summary.stream = StreamSummary(
            topics=self._channel.topics,
            warning=self._thresholds[0],
            critical=self._thresholds[1],
            level=self._levels[-1] if self._levels else None,
            last_sample=iso(latest.end) if latest else None,
            waiting=self.held_samples,
            stalled=[gauge + 1 for gauge in self._aligner.stalled],
            repeated=self._losses.repeated,
            malformed=self._malformed,
        )
        return summary.model_dump()
