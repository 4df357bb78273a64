"""This module creates a channel for each new topic that fits a template's wildcards."""

import logging
from collections import Counter
from collections.abc import Callable, Iterable

from pydantic import ValidationError

from strainwatch.models.schema import explain_validation_error
from strainwatch.monitor.common.formatting import printable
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
        self._taken = stored.keys() | {channel.name for channel in named}
        self._stored = stored
        # Each channel's place in lists, which all the shards agree on.
        names = dict.fromkeys([*(channel.name for channel in named), *sorted(stored)])
        self.sort_orders = {name: sort_order for sort_order, name in enumerate(names)}
        self._in_use = {channel.name for channel in named}
        self._made: Counter[int] = Counter()
        self._throttle = LogThrottle(log)
        self._made_elsewhere = made_elsewhere or (lambda _: None)
        self.refusal: str | None = None  # why a topic has got no channel, for the first such topic

    def known(self) -> list[ChannelConfig]:
        """Returns the configured channels, and those that templates made before this start.

        No limit on the number of channels applies to these. One that was made before its template
        had a pattern for its name keeps the name that it has, and so its damage.
        """
        found = [channel for channel in self._named if self._owns(channel.topic[0])]
        topics = set()
        for name, topic in sorted(self._stored.items()):
            fitting = self._match(topic) if self._owns(topic) and topic not in topics else None
            if fitting is None or name in self._in_use:
                continue
            number, values = fitting
            template = self._templates[number]
            is_own = name in template.names_for(values) or name == template.plain_name(values)
            if is_own and (channel := self._instance(number, values, name)):
                found.append(self._register(number, channel))
                topics.add(topic)
        return found

    def expects(self, topic: str) -> bool:
        """Returns whether the topic fits any topic of a template."""
        return any(t.values_in(topic, t.topics) is not None for t in self._templates)

    def create(self, topic: str) -> ChannelConfig | None:
        """Returns a new channel for the topic, or None if no template fits or it is refused."""
        if (fitting := self._match(topic)) is None:
            return None
        number, values = fitting
        template = self._templates[number]
        if self._made[number] >= template.max_channels:
            self._refuse(topic, f"its template has reached max_channels, {template.max_channels}")
        elif len(self._in_use) >= MAX_CHANNELS:
            self._refuse(topic, f"the service has {MAX_CHANNELS:,} channels, which is its limit")
        elif not (name := next(filter(self._is_free, template.names_for(values)), None)):
            self._refuse(topic, "every name that it could have belongs to another channel")
        elif channel := self._instance(number, values, name):
            log.info("new channel %r for the topic %r", name, topic)
            return self._register(number, channel)
        return None

    def _is_free(self, name: str) -> bool:
        return name not in self._taken and not self._made_elsewhere(name)

    def _match(self, topic: str) -> tuple[int, list[str]] | None:
        """Returns the index of the first template that fits the topic, and its wildcards' values.

        A topic that a configured channel reads fits no template.
        """
        for number, template in enumerate(self._templates):
            if (values := template.values_in(topic, template.topic)) is not None:
                is_configured = self._configured_topics.intersection(template.topics_for(values))
                return None if is_configured else (number, values)
        return None

    def _instance(self, number: int, values: list[str], name: str) -> ChannelConfig | None:
        template = self._templates[number]
        try:
            return template.instance(values, name)
        except ValidationError as error:
            self._refuse(template.topics_for(values)[0], explain_validation_error(error))
        return None

    def _register(self, number: int, channel: ChannelConfig) -> ChannelConfig:
        self._made[number] += 1
        self._taken.add(channel.name)
        self._in_use.add(channel.name)
        self.sort_orders.setdefault(channel.name, len(self.sort_orders))
        return channel

    def _refuse(self, topic: str, cause: str) -> None:
        text = printable(f"no channel is made for the topic {topic[:200]!r}: {cause[:300]}")
        self.refusal = self.refusal or text
        self._throttle.warn("", "%s", text)
