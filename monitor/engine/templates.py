"""This module creates a channel for each new topic that fits a template's wildcards."""

import logging
from collections import Counter
from collections.abc import Callable, Iterable

from pydantic import ValidationError

from strainwatch.models.schema import explain_validation_error
from strainwatch.monitor.common.log_throttle import LogThrottle
from strainwatch.monitor.config.channel import MAX_CHANNELS, ChannelConfig

log = logging.getLogger(__name__)


class Templates:
    """Decides which channels a shard has: those that are configured, and those from templates."""

    def __init__(
        self,
        channels: Iterable[ChannelConfig],
        stored: dict[str, str],
        owns: Callable[[str], bool] = lambda _: True,
        made_elsewhere: Callable[[str], str | None] | None = None,
    ) -> None:
        """`stored` has the first topic of every channel in the database, by name.

        `owns` tells whether a topic is this shard's. `made_elsewhere` returns the topic of a
        channel that another shard has made since the start.
        """
        channels, self._owns = list(channels), owns
        self._templates = [channel for channel in channels if channel.is_template]
        named = self._named = [channel for channel in channels if not channel.is_template]
        self._configured_topics = {gauge.topic for channel in named for gauge in channel.gauges}
        self._topics = stored | {channel.name: channel.topic[0] for channel in named}
        self._stored = stored
        # Each channel's place in lists, which all the shards agree on.
        names = dict.fromkeys([*(channel.name for channel in named), *sorted(stored)])
        self.sort_orders = {name: sort_order for sort_order, name in enumerate(names)}
        self._in_use = {channel.name for channel in named}
        self._made: Counter[int] = Counter()
        self._throttle = LogThrottle(log)
        self._made_elsewhere = made_elsewhere or (lambda _: None)

    def known(self) -> list[ChannelConfig]:
        """Returns the configured channels, and those that templates made before this start.

        No limit on the number of channels applies to these.
        """
        found = [channel for channel in self._named if self._owns(channel.topic[0])]
        for name, topic in sorted(self._stored.items()):
            channel = self._match(topic) if self._owns(topic) else None
            if channel and channel[1].name == name and name not in self._in_use:
                found.append(self._register(*channel))
        return found

    def expects(self, topic: str) -> bool:
        """Returns whether the topic fits any topic of a template."""
        return any(t.values_in(topic, t.topics) is not None for t in self._templates)

    def create(self, topic: str) -> ChannelConfig | None:
        """Returns a new channel for the topic, or None if no template fits or it is refused."""
        if (fitting := self._match(topic)) is None:
            return None
        number, channel = fitting
        if channel.name not in self._topics and (taken := self._made_elsewhere(channel.name)):
            self._topics[channel.name] = taken
        if channel.name in self._topics:
            other = self._topics[channel.name]
            self._refuse(topic, f"the name {channel.name!r} belongs to the topic {other!r}")
        elif self._made[number] >= channel.max_channels:
            self._refuse(topic, f"its template has reached max_channels, {channel.max_channels}")
        elif len(self._in_use) >= MAX_CHANNELS:
            self._refuse(topic, f"the service has {MAX_CHANNELS:,} channels, which is its limit")
        else:
            log.info("new channel %r for the topic %r", channel.name, topic)
            return self._register(number, channel)
        return None

    def _match(self, topic: str) -> tuple[int, ChannelConfig] | None:
        """Returns the index of the first template that fits the topic, and the channel it makes.

        A topic that a configured channel reads fits no template.
        """
        for number, template in enumerate(self._templates):
            if (values := template.values_in(topic, template.topic)) is None:
                continue
            try:
                channel = template.instance(values)
            except ValidationError as error:
                self._refuse(topic, explain_validation_error(error))
                return None
            return None if self._configured_topics & set(channel.topic) else (number, channel)
        return None

    def _register(self, number: int, channel: ChannelConfig) -> ChannelConfig:
        self._made[number] += 1
        self._topics[channel.name] = channel.topic[0]
        self._in_use.add(channel.name)
        self.sort_orders.setdefault(channel.name, len(self.sort_orders))
        return channel

    def _refuse(self, topic: str, cause: str) -> None:
        self._throttle.warn("", "no channel is made for the topic %.200r: %.300s", topic, cause)
