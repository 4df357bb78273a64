"""This module checks and matches MQTT topics, and finds the subscriptions that cover them.

A template is a topic in which whole topic levels may be the wildcard +. Each `check_` function
returns its argument, or raises ValueError.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from strainwatch.monitor.common.topic_overlaps import group_overlapping

# NATS refuses a session's 65th subscription by default, and some hosted brokers its 51st.
MAX_SUBSCRIPTIONS = 32

_TopicLevels = tuple[str, ...]


def check_template(topic: str) -> str:
    """Checks a topic in which whole topic levels may be +."""
    if not topic or not topic.isprintable() or len(topic.encode()) > 1024:
        raise ValueError("should be 1 to 1024 bytes of printable text")
    if "#" in topic or topic.startswith("$"):
        raise ValueError(f"{topic!r} should not hold # or start with $; + stands for one level")
    if any("+" in level and level != "+" for level in topic.split("/")):
        raise ValueError(f"{topic!r} should have each + alone between slashes")
    return topic


def check_topic(topic: str) -> str:
    """Checks a topic that may have no wildcards."""
    if "+" in topic or "#" in topic:
        raise ValueError(f"{topic!r} should be one topic, without + or #")
    return check_template(topic)


def check_topic_level(value: str) -> str:
    if not value or not value.isprintable() or any(sign in value for sign in "/+#"):
        raise ValueError(f"{value!r} should be one level of a topic, without /, + or #")
    return value


def wildcard_values(template: str, topic: str) -> list[str] | None:
    """Returns what stands for each + of the template, or None if the topic does not fit it."""
    wanted, given = template.split("/"), topic.split("/")
    if len(wanted) != len(given) or any(
        a not in ("+", b) for a, b in zip(wanted, given, strict=True)
    ):
        return None
    return [level for pattern, level in zip(wanted, given, strict=True) if pattern == "+"]


def matches(template: str, topic: str) -> bool:
    return wildcard_values(template, topic) is not None


def fill_wildcards(template: str, values: Sequence[str]) -> str:
    remaining = iter(values)
    return "/".join(next(remaining) if level == "+" else level for level in template.split("/"))


def subscriptions(topics: Iterable[str], max_filters: int | None = MAX_SUBSCRIPTIONS) -> list[str]:
    """Returns filters that cover the topics. None overlap, so no message comes twice.

    If there are more topics than `max_filters`, they are merged into wider filters.
    """
    paths = {tuple(topic.split("/")) for topic in topics}
    for shared_levels in (1, 0):
        if max_filters is not None and len(paths) > max_filters:
            groups = defaultdict(list)
            for path in paths:
                groups[len(path), path[:shared_levels]].append(path)
            paths = {_covering(group) for group in groups.values()}
    filters = {"/".join(path) for path in paths}
    while len(groups_of := group_overlapping([[one] for one in sorted(filters)])) < len(filters):
        filters = {"/".join(_covering([tuple(f.split("/")) for f in group])) for group in groups_of}
    return sorted(filters)


def _covering(paths: list[_TopicLevels]) -> _TopicLevels:
    """Returns the filter that has + wherever the topics differ."""
    return tuple(level[0] if len(set(level)) == 1 else "+" for level in zip(*paths, strict=True))
