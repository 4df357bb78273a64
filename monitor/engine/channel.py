"""The owner of one channel. It counts where it can, and otherwise halts and spools."""

import copy
import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from strainwatch.models import Analysis, SettingsError, StateError
from strainwatch.monitor.alerts import rules
from strainwatch.monitor.channels.backlog import Backlog
from strainwatch.monitor.channels.counter import Counter
from strainwatch.monitor.channels.outlook import without_estimates
from strainwatch.monitor.channels.summary import StreamSummary, summarise
from strainwatch.monitor.config.channel import ChannelConfig
from strainwatch.monitor.config.schema import Config
from strainwatch.monitor.ingest.reader import Arrivals
from strainwatch.monitor.ingest.runs import Losses
from strainwatch.monitor.ingest.sequencer import Clock, Sequencer
from strainwatch.monitor.record.correct import Corrected
from strainwatch.monitor.record.plan import DamagedPlanError
from strainwatch.monitor.record.resume import SettingsChangedError, first_part, resume
from strainwatch.storage.records import Change, Claim, Event, Interval, Json, Part

log = logging.getLogger(__name__)


class Channel:
    """Each change that it gives must be committed before it is asked for the next."""

    def __init__(
        self, config: Config, channel: ChannelConfig, claim: Claim, share: Callable[[], int]
    ) -> None:
        self.config, self.declared = channel, config.declared(channel)
        self._service, self._share = config, share
        part = claim.part or first_part(self.declared, config.storage.history_interval)
        self.backlog = Backlog(claim.backlog, _waiting(part))
        self._last = Change(claim.name, claim.rank, channel.topic[0], claim.position, part)
        self._latest = claim.interval
        self._counter: Counter | None = None
        self._problem = ""
        self.quiet = False  # a halt raises no alert, since its cure is under way
        self._open(0.0, claim.events)

    @property
    def halted(self) -> bool:
        return self._counter is None

    @property
    def draining(self) -> bool:
        """Whether stored blocks must be read back before new ones can count."""
        return not self.halted and self.backlog.has_unread

    @property
    def fullness(self) -> float:
        return self._counter.fullness if self._counter else 0.0

    @property
    def held_samples(self) -> int:
        return self._counter.held_samples if self._counter else 0

    @property
    def silent_at(self) -> float:
        return self._counter.faults.silent_at if self._counter else math.inf

    def present(self) -> tuple[Part, Interval | None]:
        """The part as last committed, and the latest row of its history."""
        return self._last.part, self._latest

    def step(self, arrivals: Arrivals, clock: Clock) -> Change:
        if self._counter and not self.backlog.has_unread:
            return self._count(arrivals, clock) or self._spool(arrivals)
        if self._counter and arrivals.blocks:
            self._counter.faults.listen(clock.uptime, heard=True, died=False)
        stored, released, arrivals = self._store(arrivals)
        change = self._count(arrivals, clock._replace(settling=True)) or self._halted(arrivals)
        return replace(change, stored=stored | change.stored, released=released + change.released)

    def read_back(self, page: list[int], rows: dict[int, bytes], clock: Clock) -> Change:
        """Offer stored blocks again. If that fails, they stay where they are."""
        arrivals = Arrivals(self.backlog.load(page, rows))
        return self._count(arrivals, clock._replace(settling=True)) or self._halted(Arrivals())

    def apply(self, corrected: Corrected, declared: Json, clock: Clock) -> Change:
        """Go on from a corrected record. On an exception, nothing has changed."""
        before, part = self._last, corrected.part
        latest = corrected.intervals[-1] if corrected.intervals else None
        if latest is None and part.id == before.part.id and corrected.rewrite.from_interval:
            latest = self._latest
        last = replace(before, part=part, position=_readable(before.position))
        # Under the part's own settings, since the channel's may still be others.
        counter = Counter(self._service, self.config, last, latest, (), self._share, clock.uptime)
        first = counter.step(Arrivals(), clock._replace(settling=True))
        first.part.tally["problem"] = before.part.tally.get("problem")

        self._last, self._latest, self.declared = first, latest, declared
        self.backlog.rewind(_waiting(before.part))
        self._open(clock.uptime, corrected.events)
        second = self.step(Arrivals(), clock)
        notices = [
            rules.withdrawal_alert(self.config, part.id, alert, corrected.rewrite.number)
            for alert in corrected.withdrawn
            # Two parts that are made one can have had the same level.
            if alert.kind != "damage" or alert.level not in part.tally["levels"]
        ]
        return replace(
            second,
            intervals=corrected.intervals,
            checkpoints=corrected.checkpoints,
            events=corrected.events,
            alerts=notices + first.alerts + second.alerts,
            rewrite=corrected.rewrite,
        )

    def _open(self, now: float, events: Sequence[Event]) -> None:
        try:
            part = resume(self._last.part, self.declared, self._service.storage.history_interval)
            last = replace(self._last, part=part)
            self._counter = Counter(
                self._service, self.config, last, self._latest, events, self._share, now
            )
        except Exception as error:
            self._halt(error)

    def _count(self, arrivals: Arrivals, clock: Clock) -> Change | None:
        """None if the channel is halted, or halts now."""
        if self._counter is None:
            return None
        try:
            change = self._counter.step(arrivals, clock)
        except Exception as error:
            self._halt(error)
            return None
        change.stored, change.released = self.backlog.keep_only(self._counter.held)
        change.part.summary["stream"]["waiting"] += self.backlog.unread_samples
        if self._last.part.tally.get("problem"):
            change.alerts.insert(0, rules.resumed_alert(self.config, change.part.id))
        self._latest = change.intervals[-1] if change.intervals else self._latest
        self._last = change
        return change

    def _halt(self, error: Exception) -> None:
        self._counter = None
        self.backlog.rewind(max(_waiting(self._last.part), self.backlog.unread_samples))
        known = isinstance(error, SettingsChangedError | SettingsError | StateError)
        self._problem = str(error) if known else f"an internal error ({error!r})"
        if isinstance(error, DamagedPlanError):
            self._problem += "; restore a backup, or begin a new part with strainwatch reset"
        elif isinstance(error, StateError):
            self._problem += "; strainwatch recompute builds it again from the archive"
        name, trace = self.config.name, None if known else error
        log.error("channel %r has stopped counting: %s", name, self._problem, exc_info=trace)

    def _spool(self, arrivals: Arrivals) -> Change:
        stored, released, arrivals = self._store(arrivals)
        return replace(self._halted(arrivals), stored=stored, released=released)

    def _store(self, arrivals: Arrivals) -> tuple[dict[int, bytes], list[int], Arrivals]:
        """The rows to store and to release, and what remains to be noted of the arrivals."""
        stored, released, refused = self.backlog.spool(arrivals.blocks)
        lost = sum(len(block) for block in refused if block.index is None)
        return stored, released, replace(arrivals, blocks=[], missing=arrivals.missing + lost)

    def _halted(self, arrivals: Arrivals) -> Change:
        """The record as it was last committed, marked as halted."""
        last, part, alerts = self._last, self._last.part, []
        tally, summary = copy.deepcopy((part.tally, part.summary or self._blank_summary()))
        if tally.get("problem") != self._problem and not self.quiet:
            tally["problem"] = self._problem
            alerts.append(rules.halt_alert(self.config, part.id, self._problem))
        if self.backlog.full and not tally.get("overflowed"):
            tally["overflowed"] = True
            alerts.append(rules.full_spool_alert(self.config, part.id))
        tally.setdefault("losses", dict(vars(Losses())))["missing"] += arrivals.missing
        tally["malformed"] = tally.get("malformed", 0) + arrivals.malformed
        tally["reader"] = arrivals.memory or tally.get("reader", {})
        summary["missing"] += arrivals.missing
        summary["health"] = "halted"
        summary["forecast"] = without_estimates(summary.get("forecast"), "halted")
        summary["stream"] |= {
            "waiting": self.backlog.unread_samples,
            "malformed": tally["malformed"],
            "problem": self._problem,
        }
        part = replace(part, tally=tally, summary=summary)
        self._last = Change(last.name, last.rank, last.topic, last.position, part, alerts=alerts)
        return self._last

    def _blank_summary(self) -> Json:
        """For a part whose summary is damaged too. It claims no figure for the life used."""
        summary = summarise(self.config.name, None, Analysis().read())
        summary.stream = StreamSummary(topics=self.config.topics)
        return summary.model_dump()


def _waiting(part: Part) -> int:
    return int(part.summary.get("stream", {}).get("waiting", 0))


def _readable(position: bytes | None) -> bytes | None:
    """Without its place in the stream, a channel joins the rig afresh."""
    try:
        Sequencer.restore(position or b"", Losses())
    except StateError:
        return None
    return position
