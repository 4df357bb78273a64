"""All of a service's channels: messages in, one commit out. It blocks, and knows no asyncio."""

import contextlib
from collections.abc import Sequence

from strainwatch.monitor.broker.session import Delivery
from strainwatch.monitor.channels.channel import Channel
from strainwatch.monitor.channels.desk import Desk
from strainwatch.monitor.channels.templates import Templates
from strainwatch.monitor.config.channel import ChannelConfig
from strainwatch.monitor.config.schema import Config
from strainwatch.monitor.ingest.reader import Arrivals
from strainwatch.monitor.ingest.router import Router
from strainwatch.monitor.ingest.sequencer import Clock
from strainwatch.monitor.metrics import COMMIT_SECONDS
from strainwatch.monitor.record.upkeep import Upkeep
from strainwatch.monitor.shards.split import WHOLE, Shard, Split
from strainwatch.storage import corrections, fencing, ledger, shards
from strainwatch.storage.database import Database
from strainwatch.storage.errors import StorageError
from strainwatch.storage.records import Change, Claim, Json

MOST_HELD_SAMPLES = 32_000_000  # in all channels together
_BEFORE_CONNECTING = Clock(0.0, settling=True)
_SILENCE_CHECK_SECONDS = 0.5
_CROWDED = 0.25  # of the most that a sequencer holds


class Engine:
    def __init__(
        self,
        config: Config,
        database: Database,
        targets: Sequence[str],
        shard: Shard = WHOLE,
        *,
        quiet: bool = False,
    ) -> None:
        """Take over the shard's channels, and process what the last owner left waiting.

        With `quiet`, a channel that cannot count raises no alert for that.
        """
        self._database, self._targets, self._config = database, targets, config
        self._archive_bytes = 1e6 * config.storage.archive_mb / shard.split.count
        self._router = Router(config, self._on_new_topic, shard.is_foreign)
        elsewhere = None if shard.alone else self._topic_of
        self._templates = Templates(config.channels, ledger.topics(database), shard.owns, elsewhere)
        known = self._templates.known()
        ranks = {channel.name: self._templates.ranks[channel.name] for channel in known}
        self.token, claims = ledger.claim(database, ranks, shard.number, shard.session)
        self._channels: dict[str, Channel] = {}
        self._holding: set[str] = set()  # where blocks wait, so that time alone can release them
        # Each part has a plan of its own, which is replaced and never changed.
        self._stored_plans: dict[str, Json] = {}
        self._checked_at = 0.0
        self._draining: set[str] = set()
        seconds = config.storage.history_interval
        self._desk = Desk(database, self.token, shard.number, self._channels, seconds, self._share)
        cured = {one.channel for one in corrections.unfinished(database) if one.state == "queued"}
        for channel, claim in zip(known, claims, strict=True):
            self._add(channel, claim)
            self._channels[claim.name].quiet = quiet or claim.name in cured
        self._upkeep = Upkeep(database, self.token, self._channels)
        self.commit([c.step(Arrivals(), _BEFORE_CONNECTING) for c in self._channels.values()])
        for name, owner in self._channels.items():
            while owner.draining:
                self.commit([self._read_back(name, _BEFORE_CONNECTING)])
        self._hushed = set() if quiet else {name for name in self._channels if name in cured}
        self._holding = {name for name, owner in self._channels.items() if owner.fullness}
        if shard.session:
            self._count_handed_over(shard)

    @property
    def names(self) -> list[str]:
        return list(self._channels)

    @property
    def halted(self) -> list[str]:
        return [name for name in self.names if self._channels[name].halted]

    @property
    def crowded(self) -> bool:
        """Whether so much waits behind a hole that the broker should send nothing newer."""
        return any(self._channels[name].fullness > _CROWDED for name in self._holding)

    @property
    def busy(self) -> bool:
        """Whether `tend` has work that should not wait for the next message."""
        return bool(self._draining or not self._desk.idle or self._upkeep.due(but=()))

    def process(self, deliveries: Sequence[Delivery], clock: Clock) -> list[Change]:
        """The changes must be committed, however many tries it takes, before the next call."""
        arrivals = self._router.route(deliveries)
        silent = set()
        if clock.uptime - self._checked_at >= _SILENCE_CHECK_SECONDS:
            self._checked_at = clock.uptime
            silent = {name for name, c in self._channels.items() if c.silent_at <= clock.uptime}
        changes, hurried = [], self._holding_too_much()
        for name in sorted(arrivals.keys() | self._holding | silent | self._unhush()):
            channel = self._channels[name]
            before = channel.fullness
            own_clock = clock._replace(hurried=True) if name in hurried else clock
            change = channel.step(arrivals.get(name) or Arrivals(), own_clock)
            moved = channel.fullness != before or change.intervals or change.released
            if name in arrivals or moved or change.alerts:
                changes.append(self._noted(change))
        return changes

    def tend(self, clock: Clock) -> list[Change]:
        """A slice of the work that no message asks for. Its changes are like those of `process`.

        After a StorageError, it can simply be called again.
        """
        self._draining = {name for name in self._draining if self._channels[name].draining}
        if self._draining:
            return [self._read_back(min(self._draining), clock)]
        if change := self._desk.work(clock):
            return [self._noted(change)]
        if name := self._upkeep.due(but=self._desk.at_work_on):  # which reads their records
            self._upkeep.tidy(name, self._channels[name].present()[0], self._share())
        return []

    def take_requests(self) -> list[tuple[str, bytes]]:
        """Topics and payloads that the senders should get."""
        requests, self._router.nodes.requests = self._router.nodes.requests, []
        return requests

    def commit(self, changes: Sequence[Change], handed_over: Sequence[int] = ()) -> None:
        if not (changes or handed_over):
            return
        settled = {c.name for c in changes if c.part.plan is self._stored_plans.get(c.name)}
        with COMMIT_SECONDS.time():
            ledger.commit(self._database, self.token, changes, self._targets, settled, handed_over)
        self._stored_plans |= {change.name: change.part.plan for change in changes}

    def check_ownership(self) -> None:
        fencing.check_token(self._database, self.token)

    def _count_handed_over(self, shard: Shard) -> None:
        """They are older than all that its session has."""
        stored = Split.stored(shards.read(self._database))

        def is_own(topic: str) -> bool:
            """Another shard's file may have a topic that this one's lacks."""
            known = shard.split.owner_of(topic) is not None
            return shard.owns(topic) and (known or not stored.owner_of(topic))

        for page in shards.handed_to(self._database, is_own):
            deliveries = [Delivery(*message) for message in page.values()]
            self.commit(self.process(deliveries, _BEFORE_CONNECTING), list(page))

    def _topic_of(self, name: str) -> str | None:
        with contextlib.suppress(StorageError):  # the commit then finds a clash
            return ledger.topic_of(self._database, name)
        return None

    def _share(self) -> int:
        return int(self._archive_bytes / max(len(self._channels), 1))

    def _noted(self, change: Change) -> Change:
        """Remember what this change leaves to do."""
        name, channel = change.name, self._channels[change.name]
        (self._holding.add if channel.fullness else self._holding.discard)(name)
        if channel.draining:
            self._draining.add(name)
        self._upkeep.note(change)
        return change

    def _read_back(self, name: str, clock: Clock) -> Change:
        page = self._channels[name].backlog.next_page()
        rows = ledger.waiting_blocks(self._database, name, page)
        return self._noted(self._channels[name].read_back(page, rows, clock))

    def _holding_too_much(self) -> set[str]:
        """The channels, the fullest first, that must stop waiting to keep the service's limit."""
        held = {name: self._channels[name].held_samples for name in self._holding}
        total, found = sum(held.values()), set()
        for name in sorted(held, key=held.__getitem__, reverse=True):
            if total > MOST_HELD_SAMPLES:
                total -= held[name]
                found.add(name)
        return found

    def _unhush(self) -> set[str]:
        """The channels whose halt was not reported at the start, now that no cure is under way."""
        if not (self._hushed and self._desk.idle):
            return set()
        names, self._hushed = self._hushed, set()
        for name in names:
            self._channels[name].quiet = False
        return names

    def _add(self, channel: ChannelConfig, claim: Claim) -> None:
        self._channels[claim.name] = Channel(self._config, channel, claim, self._share)
        self._router.add(channel, claim.part.tally.get("reader", {}) if claim.part else {})

    def _on_new_topic(self, topic: str) -> bool:
        if channel := self._templates.create(topic):  # its first commit stores it
            rank = self._templates.ranks[channel.name]
            self._add(channel, Claim(channel.name, rank, None, None, None, {}))
        return self._templates.expects(topic)
