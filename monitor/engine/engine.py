"""This module runs all the channels of a service. It blocks, and knows nothing of asyncio."""

import contextlib
from collections.abc import Sequence

from strainwatch.monitor.common.clock import Clock
from strainwatch.monitor.common.process_metrics import COMMIT_SECONDS
from strainwatch.monitor.config.channel import ChannelConfig
from strainwatch.monitor.config.schema import Config
from strainwatch.monitor.engine.channel import Channel
from strainwatch.monitor.engine.correction_runner import CorrectionRunner
from strainwatch.monitor.engine.templates import Templates
from strainwatch.monitor.ingest.reader import Arrivals
from strainwatch.monitor.ingest.router import Router
from strainwatch.monitor.mqtt.session import MqttMessage
from strainwatch.monitor.parts.counters import PartCounters
from strainwatch.monitor.parts.retention import Retention
from strainwatch.monitor.shards.split import SINGLE_SHARD, Shard, Split
from strainwatch.storage import corrections, fencing, shards, writer
from strainwatch.storage.database import Database
from strainwatch.storage.errors import StorageError
from strainwatch.storage.rows import ChannelChange, ClaimedChannel, Json

MAX_TOTAL_HELD_SAMPLES = 32_000_000  # in all channels together
_BEFORE_CONNECTING = Clock(0.0, keep_waiting=True)
_SILENCE_CHECK_SECONDS = 0.5
_BACKPRESSURE_FILL = 0.25  # as a share of the most that a sequencer holds


class Engine:
    """Turns each batch of messages into the changes of one commit, as a shard's only writer."""

    def __init__(
        self,
        config: Config,
        database: Database,
        targets: Sequence[str],
        shard: Shard = SINGLE_SHARD,
        *,
        quiet: bool = False,
    ) -> None:
        """Claims the shard's channels, and processes what their last owner left waiting.

        New alerts are queued for the `targets`. With `quiet`, a channel that cannot count raises no
        alert for that.
        """
        self._database, self._targets, self._config = database, targets, config
        self._archive_bytes = 1e6 * config.storage.archive_mb / shard.split.count
        self._router = Router(config, self._on_new_topic, shard.is_foreign)
        elsewhere = None if shard.alone else self._topic_of
        self._templates = Templates(config.channels, writer.topics(database), shard.owns, elsewhere)
        known = self._templates.known()
        sort_orders = {channel.name: self._templates.sort_orders[channel.name] for channel in known}
        self.token, claims = writer.claim(database, sort_orders, shard.number, shard.session)
        self._channels: dict[str, Channel] = {}
        self._holding: set[str] = set()  # channels with held blocks, which time alone can release
        # A plan is replaced and never changed in place, so `is` tells whether it must be stored.
        self._stored_plans: dict[str, Json] = {}
        self._checked_at = 0.0
        self._draining: set[str] = set()
        seconds = config.storage.history_interval
        self._corrections = CorrectionRunner(
            database, self.token, shard.number, self._channels, seconds, self._archive_quota
        )
        to_be_corrected = {
            one.channel for one in corrections.unfinished(database) if one.state == "queued"
        }
        for channel_config, claim in zip(known, claims, strict=True):
            self._add(channel_config, claim)
            self._channels[claim.name].mute_halt_alert = quiet or claim.name in to_be_corrected
        self._retention = Retention(database, self.token, self._channels)
        self.commit([c.process(Arrivals(), _BEFORE_CONNECTING) for c in self._channels.values()])
        for name, channel in self._channels.items():
            while channel.draining:
                self.commit([self._read_back(name, _BEFORE_CONNECTING)])
        self._muted = set() if quiet else self._channels.keys() & to_be_corrected
        self._holding = {
            name for name, channel in self._channels.items() if channel.held.buffer_fill
        }
        if shard.session:
            self._count_handed_over(shard)

    @property
    def names(self) -> list[str]:
        return list(self._channels)

    @property
    def halted(self) -> list[str]:
        return [name for name in self.names if self._channels[name].halted]

    @property
    def needs_backpressure(self) -> bool:
        """Whether so much waits behind a hole that the broker should send nothing newer."""
        return any(
            self._channels[name].held.buffer_fill > _BACKPRESSURE_FILL for name in self._holding
        )

    @property
    def has_background_work(self) -> bool:
        """Whether `run_background_work` has work that should not wait for the next message."""
        return bool(
            self._draining or not self._corrections.idle or self._retention.next_due(but=())
        )

    def process(self, messages: Sequence[MqttMessage], clock: Clock) -> list[ChannelChange]:
        """Returns the changes that the messages and the passing time bring.

        They must be committed, however many tries it takes, before the next call.
        """
        arrivals = self._router.route(messages)
        silent = set()
        if clock.uptime - self._checked_at >= _SILENCE_CHECK_SECONDS:
            self._checked_at = clock.uptime
            silent = {name for name, c in self._channels.items() if c.silent_at <= clock.uptime}
        changes, out_of_room = [], self._channels_over_limit()
        for name in sorted(arrivals.keys() | self._holding | silent | self._unmute()):
            channel = self._channels[name]
            before = channel.held.buffer_fill
            own_clock = clock._replace(out_of_room=True) if name in out_of_room else clock
            change = channel.process(arrivals.get(name) or Arrivals(), own_clock)
            moved = channel.held.buffer_fill != before or change.intervals or change.backlog_removed
            if name in arrivals or moved or change.alerts:
                changes.append(self._track(change))
        return changes

    def run_background_work(self, clock: Clock) -> list[ChannelChange]:
        """Does one slice of reading backlogs, applying corrections or trimming.

        Its changes must be committed like those of `process`. After a StorageError, it can simply
        be called again.
        """
        self._draining = {name for name in self._draining if self._channels[name].draining}
        if self._draining:
            return [self._read_back(min(self._draining), clock)]
        if change := self._corrections.work(clock):
            return [self._track(change)]
        # A correction is reading its channel's archive, which must not be trimmed meanwhile.
        if name := self._retention.next_due(but=self._corrections.active_channels):
            part, _ = self._channels[name].last_committed()
            self._retention.trim(name, part, self._archive_quota())
        return []

    def take_requests(self) -> list[tuple[str, bytes]]:
        """Returns the topics and payloads to publish, which ask Sparkplug nodes for a birth."""
        return self._router.take_requests()

    def commit(self, changes: Sequence[ChannelChange], handed_over: Sequence[int] = ()) -> None:
        """Stores the changes, and deletes the `handed_over` messages, in one transaction."""
        if not (changes or handed_over):
            return
        same_plan = {c.name for c in changes if c.part.plan is self._stored_plans.get(c.name)}
        with COMMIT_SECONDS.time():
            writer.commit(
                self._database, self.token, changes, self._targets, same_plan, handed_over
            )
        self._stored_plans |= {change.name: change.part.plan for change in changes}

    def check_ownership(self) -> None:
        """Raises FencedError if another process has claimed the shard."""
        fencing.check_token(self._database, self.token)

    def _count_handed_over(self, shard: Shard) -> None:
        """Processes the messages left by the previous split.

        They come first, because they are older than any in this shard's own session.
        """
        stored = Split.stored(shards.read(self._database))

        def is_own(topic: str) -> bool:
            """Whether this shard counts it. One that only the stored split has is its owner's."""
            known = shard.split.owner_of(topic) is not None
            return shard.owns(topic) and (known or not stored.owner_of(topic))

        for page in shards.handed_over_messages(self._database, is_own):
            messages = [MqttMessage(*message) for message in page.values()]
            self.commit(self.process(messages, _BEFORE_CONNECTING), list(page))

    def _topic_of(self, name: str) -> str | None:
        # If the name is taken, the commit raises FencedError.
        with contextlib.suppress(StorageError):
            return writer.topic_of(self._database, name)
        return None

    def _archive_quota(self) -> int:
        """Returns the bytes of archive that each channel may take."""
        return int(self._archive_bytes / max(len(self._channels), 1))

    def _track(self, change: ChannelChange) -> ChannelChange:
        """Notes the work that a change leaves for later, and returns the change."""
        name, channel = change.name, self._channels[change.name]
        (self._holding.add if channel.held.buffer_fill else self._holding.discard)(name)
        if channel.draining:
            self._draining.add(name)
        self._retention.note_change(change)
        return change

    def _read_back(self, name: str, clock: Clock) -> ChannelChange:
        page = self._channels[name].backlog.next_page()
        rows = writer.waiting_blocks(self._database, name, page)
        return self._track(self._channels[name].read_back(page, rows, clock))

    def _channels_over_limit(self) -> set[str]:
        """Returns the fullest channels, which must stop waiting to keep within the limit."""
        held = {name: self._channels[name].held.samples for name in self._holding}
        total, found = sum(held.values()), set()
        for name in sorted(held, key=held.__getitem__, reverse=True):
            if total > MAX_TOTAL_HELD_SAMPLES:
                total -= held[name]
                found.add(name)
        return found

    def _unmute(self) -> set[str]:
        """Returns the channels whose halt alert was muted, once no correction is queued."""
        if not (self._muted and self._corrections.idle):
            return set()
        names, self._muted = self._muted, set()
        for name in names:
            self._channels[name].mute_halt_alert = False
        return names

    def _add(self, channel: ChannelConfig, claim: ClaimedChannel) -> None:
        self._channels[claim.name] = Channel(self._config, channel, claim, self._archive_quota)
        reader_state = PartCounters.salvage(claim.part).reader_state if claim.part else {}
        self._router.add(channel, reader_state)

    def _on_new_topic(self, topic: str) -> bool:
        """Creates a channel if a template fits the topic. Returns whether any expects it."""
        if channel := self._templates.create(topic):  # its first commit stores it
            sort_order = self._templates.sort_orders[channel.name]
            self._add(channel, ClaimedChannel(channel.name, sort_order, None, None, None, {}))
        return self._templates.expects(topic)
