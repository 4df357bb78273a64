"""Channels that a topic with wildcards creates as they appear."""

import logging
from collections import Counter
from collections.abc import Callable, Iterable

from pydantic import ValidationError

from strainwatch.models.schema import explain
from strainwatch.monitor.config.channel import MOST_CHANNELS, ChannelConfig
from strainwatch.monitor.throttle import Throttle

log = logging.getLogger(__name__)


class Templates:
    def __init__(
        self,
        channels: Iterable[ChannelConfig],
        stored: dict[str, str],
        owns: Callable[[str], bool] = lambda _: True,
        made_elsewhere: Callable[[str], str | None] | None = None,
    ) -> None:
        """`stored` has the first topic of every channel in the database, by name.

        `owns` picks the topics of one shard. `made_elsewhere` gives the topic of a channel that
        another shard has made since the start.
        """
        channels, self._owns = list(channels), owns
        self._templates = [channel for channel in channels if channel.is_template]
        named = [channel for channel in channels if not channel.is_template]
        self._named = named
        self._own_topics = {gauge.topic for channel in named for gauge in channel.gauges}
        self._topics = stored | {channel.name: channel.topic[0] for channel in named}
        self._stored = stored
        # Each channel's place in lists, which all the shards agree on.
        names = dict.fromkeys([*(channel.name for channel in named), *sorted(stored)])
        self.ranks = {name: rank for rank, name in enumerate(names)}
        self._in_use = {channel.name for channel in named}
        self._made: Counter[int] = Counter()
        self._throttle = Throttle(log)
        self._made_elsewhere = made_elsewhere or (lambda _: None)

    def known(self) -> list[ChannelConfig]:
        """Those with a table, and those created before this start, for which no limit holds."""
        found = [channel for channel in self._named if self._owns(channel.topic[0])]
        for name, topic in sorted(self._stored.items()):
            channel = self._fitting(topic) if self._owns(topic) else None
            if channel and channel[1].name == name and name not in self._in_use:
                found.append(self._take(*channel))
        return found

    def expects(self, topic: str) -> bool:
        return any(t.values_in(topic, t.topics) is not None for t in self._templates)

    def create(self, topic: str) -> ChannelConfig | None:
        if (fitting := self._fitting(topic)) is None:
            return None
        number, channel = fitting
        if channel.name not in self._topics and (taken := self._made_elsewhere(channel.name)):
            self._topics[channel.name] = taken
        if channel.name in self._topics:
            other = self._topics[channel.name]
            self._refuse(topic, f"the name {channel.name!r} belongs to the topic {other!r}")
        elif self._made[number] >= channel.max_channels:
            self._refuse(topic, f"its template has reached max_channels, {channel.max_channels}")
        elif len(self._in_use) >= MOST_CHANNELS:
            self._refuse(topic, f"the service has {MOST_CHANNELS:,} channels, which is its limit")
        else:
            log.info("new channel %r for the topic %r", channel.name, topic)
            return self._take(number, channel)
        return None

    def _fitting(self, topic: str) -> tuple[int, ChannelConfig] | None:
        """By the first template that fits. A channel with a table of its own comes before any."""
        for number, template in enumerate(self._templates):
            if (values := template.values_in(topic, template.topic)) is None:
                continue
            try:
                channel = template.instance(values)
            except ValidationError as error:
                self._refuse(topic, explain(error))
                return None
            return None if self._own_topics & set(channel.topic) else (number, channel)
        return None

    def _take(self, number: int, channel: ChannelConfig) -> ChannelConfig:
        self._made[number] += 1
        self._topics[channel.name] = channel.topic[0]
        self._in_use.add(channel.name)
        self.ranks.setdefault(channel.name, len(self.ranks))
        return channel

    def _refuse(self, topic: str, cause: str) -> None:
        self._throttle.warn("", "no channel is made for the topic %.200r: %.300s", topic, cause)
