"""Deals a configuration's channels out to the shards.

Channels whose topics overlap stay together. The groups go round the shards in the order of the
file, so that a channel or a listed value that is added at its end moves nothing.
"""

from collections.abc import Iterator

from strainwatch.monitor.config.channel import ChannelConfig
from strainwatch.monitor.config.schema import Config
from strainwatch.monitor.ingest.overlaps import Overlaps, joined
from strainwatch.monitor.ingest.topics import subscriptions
from strainwatch.monitor.shards.split import Shard, Split, owner_of_value

_Levels = dict[str, int]  # filters, each with the level that holds a template's first wildcard


def split_of(config: Config, count: int) -> Split:
    if count == 1:
        return Split()
    channels = config.channels
    # Templates without a list, whose channels go by a hash. One that cannot goes to a shard whole.
    hashed = {at: by for at, channel in enumerate(channels) if (by := _levels(channel))}
    while True:
        groups = joined(
            [unit for at, one in enumerate(channels) if at not in hashed for unit in _units(one)]
        )
        common = {filter_: at for levels in hashed.values() for filter_, at in levels.items()}
        overlaps = Overlaps(common)
        values = [_values(group, overlaps, common) for group in groups]
        torn = set(_at_odds(list(hashed.values()), overlaps, common))
        for group, found in zip(groups, values, strict=True):
            if len(found) > 1 or "+" in found:
                torn.update(other for filter_ in group for other in overlaps.of(filter_))
        if not torn:
            break
        hashed = {at: levels for at, levels in hashed.items() if torn.isdisjoint(levels)}
    owners: dict[str, int] = {}
    dealt = 0
    for group, found in zip(groups, values, strict=True):
        owner = owner_of_value(min(found), count) if found else dealt % count
        owners |= dict.fromkeys(group, owner)
        dealt += not found
    return Split(count, owners, common)


def filters_of(config: Config, shard: Shard) -> list[str]:
    """What the shard's session subscribes to."""
    # The embedded broker drops a subscription's queue with the subscription. One filter that
    # never changes loses nothing when channels do, and shows a mistyped topic in the log.
    if config.mqtt.url is None:
        return ["#"]
    if shard.alone:
        units = (unit for channel in config.channels for unit in _units(channel))
        return subscriptions(filter_ for unit in units for filter_ in unit)
    # Merged into fewer, they would bring in the other shards' messages.
    share = shard.split.share(shard.number)
    return subscriptions([*share["own"], *share["common"]], most=None)


def _units(channel: ChannelConfig) -> list[list[str]]:
    """Lists of filters that cannot be parted."""
    return [channel.filters(value) for value in channel.first_wildcard or ["+"]]


def _levels(channel: ChannelConfig) -> _Levels:
    """Empty, unless it is a template without a list, and each of its topics tells the owner."""
    if channel.first_wildcard or not channel.is_template:
        return {}
    levels: _Levels = {}
    for wide, narrow in zip(channel.filters("+"), channel.filters("#"), strict=True):
        if "#" not in narrow:
            return {}
        at = narrow.split("/").index("#")
        if levels.setdefault(wide, at) != at:
            return {}
    return levels


def _at_odds(templates: list[_Levels], overlaps: Overlaps, common: _Levels) -> Iterator[str]:
    """Filters whose topics two templates would give to different shards."""
    for levels in templates:
        for filter_, at in levels.items():
            if any(common[other] != at for other in overlaps.of(filter_)):
                yield filter_


def _values(group: list[str], overlaps: Overlaps, common: _Levels) -> set[str]:
    """Of the hashed templates' first wildcards, on the topics that they share with this group."""
    return {one.split("/")[common[other]] for one in group for other in overlaps.of(one)}
