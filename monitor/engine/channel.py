"""This module runs one channel: it counts while it can, and otherwise halts and spools."""

import copy
import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from strainwatch.models import Analysis, SettingsError, StateError
from strainwatch.monitor.alerts.rules import notices
from strainwatch.monitor.common.clock import Clock
from strainwatch.monitor.common.errors import describe_error
from strainwatch.monitor.common.losses import Losses
from strainwatch.monitor.config.channel import ChannelConfig
from strainwatch.monitor.config.schema import Config
from strainwatch.monitor.corrections.apply import CorrectionResult
from strainwatch.monitor.engine.backlog import Backlog
from strainwatch.monitor.engine.processor import ChannelProcessor, HeldBlocks
from strainwatch.monitor.ingest.reader import Arrivals
from strainwatch.monitor.ingest.sequencer import Sequencer
from strainwatch.monitor.parts.counters import PartCounters
from strainwatch.monitor.parts.forecast import without_estimates
from strainwatch.monitor.parts.plan import CorruptPlanError
from strainwatch.monitor.parts.resume import SettingsChangedError, first_part, resume_part
from strainwatch.monitor.schemas.channel import StreamSummary, summarise_result
from strainwatch.storage.rows import (
    ChannelChange,
    ClaimedChannel,
    Interval,
    Json,
    Part,
    StoredEvent,
)

log = logging.getLogger(__name__)


class Channel:
    """One channel of the engine, which keeps a failure of its `ChannelProcessor` from the others.

    When the processor fails, the channel halts at its last commit and spools new blocks to its
    backlog. Each change that it returns must be committed before it is asked for the next.
    """

    def __init__(
        self,
        config: Config,
        channel: ChannelConfig,
        claimed: ClaimedChannel,
        archive_quota: Callable[[], int],
    ) -> None:
        self.config, self.declared = channel, config.declared(channel)
        self._service_config, self._archive_quota = config, archive_quota
        part = claimed.part or first_part(self.declared, config.storage.history_interval)
        self.backlog = Backlog(claimed.backlog, _waiting_samples(part))
        self._last = ChannelChange(
            claimed.name, claimed.sort_order, channel.topic[0], claimed.sequencer_state, part
        )
        self._latest_interval = claimed.interval
        self._processor: ChannelProcessor | None = None
        self.held = HeldBlocks()
        self._problem = ""  # why it is halted
        self._reported_problem = PartCounters.salvage(part).reported_problem
        self.mute_halt_alert = False  # set while a correction that may end the halt is queued
        self._start_processor(0.0, claimed.events)

    @property
    def halted(self) -> bool:
        return self._processor is None

    @property
    def draining(self) -> bool:
        """Whether the backlog must be read back before new blocks can count."""
        return not self.halted and self.backlog.has_unread

    @property
    def silent_at(self) -> float:
        """The uptime at which the channel will count as silent, unless a block arrives."""
        return self._processor.sensor_faults.silent_at if self._processor else math.inf

    def last_committed(self) -> tuple[Part, Interval | None]:
        """Returns the part as it was last committed, and the latest row of its history."""
        return self._last.part, self._latest_interval

    def process(self, arrivals: Arrivals, clock: Clock) -> ChannelChange:
        """Counts new blocks, or spools them if the channel is halted or has a backlog."""
        if self._processor and not self.backlog.has_unread:
            if change := self._count(arrivals, clock):
                return change
        elif self._processor and arrivals.blocks:
            self._processor.sensor_faults.note_arrivals(clock.uptime, heard=True, died=False)
        # It is halted, has just failed, or has a backlog. So the blocks are spooled, and only what
        # else has arrived is processed.
        added, removed, refused = self.backlog.spool(arrivals.blocks)
        # A refused block that has an index shows as a hole later, so only the others count here.
        lost = sum(len(block) for block in refused if block.index is None)
        rest = replace(arrivals, blocks=[], missing=arrivals.missing + lost)
        change = self._count(rest, clock._replace(keep_waiting=True)) or self._halted_change(rest)
        return replace(
            change,
            backlog_added=added | change.backlog_added,
            backlog_removed=removed + change.backlog_removed,
        )

    def read_back(self, page: list[int], rows: dict[int, bytes], clock: Clock) -> ChannelChange:
        """Counts a page of the backlog. If that fails, its blocks stay in the database."""
        arrivals = Arrivals(self.backlog.load(page, rows))
        change = self._count(arrivals, clock._replace(keep_waiting=True))
        return change or self._halted_change(Arrivals())

    def apply(self, corrected: CorrectionResult, declared: Json, clock: Clock) -> ChannelChange:
        """Continues from the result of a correction. If it raises, nothing has changed."""
        before, part, effects = self._last, corrected.part, corrected.correction_effects
        latest = corrected.intervals[-1] if corrected.intervals else None
        if latest is None and part.id == before.part.id and effects.from_interval:
            latest = self._latest_interval
        last = replace(before, part=part, sequencer_state=_if_readable(before.sequencer_state))
        # The summary is first renewed under the part's own settings, because the channel's may
        # still differ from them and halt it again.
        first, _ = self._new_processor(last, latest, (), clock.uptime).process(
            Arrivals(), clock._replace(keep_waiting=True)
        )
        self._last, self._latest_interval, self.declared = first, latest, declared
        self.backlog.rewind(_waiting_samples(before.part))
        self._start_processor(clock.uptime, corrected.events)
        second = self.process(Arrivals(), clock)
        raised_levels = PartCounters.read(part).raised_levels
        withdrawals = [
            notices.withdrawal_alert(self.config, part.id, alert, effects.number)
            for alert in corrected.withdrawn
            # When an undo makes two parts one, both can have had an alert of the same level.
            if alert.kind != "damage" or alert.level not in raised_levels
        ]
        return replace(
            second,
            intervals=corrected.intervals,
            checkpoints=corrected.checkpoints,
            events=corrected.events,
            alerts=withdrawals + first.alerts + second.alerts,
            correction_effects=effects,
        )

    def _new_processor(
        self,
        last: ChannelChange,
        latest: Interval | None,
        events: Sequence[StoredEvent],
        now: float,
    ) -> ChannelProcessor:
        return ChannelProcessor(
            self._service_config, self.config, last, latest, events, self._archive_quota, now
        )

    def _start_processor(self, now: float, events: Sequence[StoredEvent]) -> None:
        """Resumes from the last commit under the configured settings, or halts."""
        try:
            seconds = self._service_config.storage.history_interval
            last = replace(self._last, part=resume_part(self._last.part, self.declared, seconds))
            self._processor = self._new_processor(last, self._latest_interval, events, now)
            self.held = HeldBlocks()
        except Exception as error:
            self._halt(error)

    def _count(self, arrivals: Arrivals, clock: Clock) -> ChannelChange | None:
        """Runs the processor. Returns None if the channel is halted, or halts now."""
        if self._processor is None:
            return None
        try:
            change, self.held = self._processor.process(arrivals, clock)
        except Exception as error:
            self._halt(error)
            return None
        change.backlog_added, change.backlog_removed = self.backlog.keep_only(self.held.blocks)
        change.part.summary["stream"]["waiting"] += self.backlog.unread_samples
        if self._reported_problem:
            change.alerts.insert(0, notices.resumed_alert(self.config, change.part.id))
            self._reported_problem = None
        if change.intervals:
            self._latest_interval = change.intervals[-1]
        self._last = change
        return change

    def _halt(self, error: Exception) -> None:
        self._processor, self.held = None, HeldBlocks()
        self.backlog.rewind(max(_waiting_samples(self._last.part), self.backlog.unread_samples))
        known = isinstance(error, SettingsChangedError | SettingsError | StateError)
        self._problem = describe_error(error, expected=known)
        if isinstance(error, CorruptPlanError):
            self._problem += "; restore a backup, or begin a new part with strainwatch reset"
        elif isinstance(error, StateError):
            self._problem += "; strainwatch recompute builds it again from the archive"
        name, trace = self.config.name, None if known else error
        log.error("channel %r has stopped counting: %s", name, self._problem, exc_info=trace)

    def _halted_change(self, arrivals: Arrivals) -> ChannelChange:
        """Returns the part as it was last committed, marked as halted."""
        last, part, alerts = self._last, self._last.part, []
        counters = PartCounters.salvage(part)
        if self._reported_problem != self._problem and not self.mute_halt_alert:
            self._reported_problem = self._problem
            alerts.append(notices.halt_alert(self.config, part.id, self._problem))
        counters.reported_problem = self._reported_problem
        if self.backlog.full and not counters.reported_full_spool:
            counters.reported_full_spool = True
            alerts.append(notices.full_spool_alert(self.config, part.id))
        counters.note_arrivals(arrivals)

        summary = copy.deepcopy(part.summary or self._blank_summary())
        summary["missing"] += arrivals.missing
        summary["health"] = "halted"
        summary["forecast"] = without_estimates(summary.get("forecast"), "halted")
        summary["stream"] |= {
            "waiting": self.backlog.unread_samples,
            "malformed": counters.malformed,
            "problem": self._problem,
        }
        part = replace(part, counters=counters.to_json(), summary=summary)
        self._last = ChannelChange(
            last.name, last.sort_order, last.topic, last.sequencer_state, part, alerts=alerts
        )
        return self._last

    def _blank_summary(self) -> Json:
        """Returns a summary that claims no life used, for a part whose own is corrupt too."""
        stream, nothing = StreamSummary(topics=self.config.topics), Analysis().read()
        return summarise_result(self.config.name, None, nothing, stream=stream).model_dump()


def _waiting_samples(part: Part) -> int:
    return int(part.summary.get("stream", {}).get("waiting", 0))


def _if_readable(sequencer_state: bytes | None) -> bytes | None:
    """Returns None for a corrupt state, so that the channel joins its stream afresh."""
    try:
        Sequencer.restore(sequencer_state or b"", Losses())
    except StateError:
        return None
    return sequencer_state
