"""Topics, templates of them, and the subscriptions that cover them."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from strainwatch.monitor.ingest.overlaps import joined

# NATS refuses a session's 65th subscription by default, and some hosted brokers its 51st.
MOST_SUBSCRIPTIONS = 32

_Path = tuple[str, ...]


def check_template(topic: str) -> str:
    """A topic in which whole levels may be +."""
    if not topic or not topic.isprintable() or len(topic.encode()) > 1024:
        raise ValueError("should be 1 to 1024 bytes of printable text")
    if "#" in topic or topic.startswith("$"):
        raise ValueError(f"{topic!r} should not hold # or start with $; + stands for one level")
    if any("+" in level and level != "+" for level in topic.split("/")):
        raise ValueError(f"{topic!r} should have each + alone between slashes")
    return topic


def check_topic(topic: str) -> str:
    if "+" in topic or "#" in topic:
        raise ValueError(f"{topic!r} should be one topic, without + or #")
    return check_template(topic)


def check_level(value: str) -> str:
    if not value or not value.isprintable() or any(sign in value for sign in "/+#"):
        raise ValueError(f"{value!r} should be one level of a topic, without /, + or #")
    return value


def wildcards(template: str, topic: str) -> list[str] | None:
    """What stands for each + of the template; None if the topic does not fit it."""
    wanted, given = template.split("/"), topic.split("/")
    if len(wanted) != len(given) or any(
        a not in ("+", b) for a, b in zip(wanted, given, strict=True)
    ):
        return None
    return [level for pattern, level in zip(wanted, given, strict=True) if pattern == "+"]


def matches(template: str, topic: str) -> bool:
    return wildcards(template, topic) is not None


def fill(template: str, values: Sequence[str]) -> str:
    remaining = iter(values)
    return "/".join(next(remaining) if level == "+" else level for level in template.split("/"))


def subscriptions(topics: Iterable[str], most: int | None = MOST_SUBSCRIPTIONS) -> list[str]:
    """Filters that cover the topics, few if need be. None overlap, so no message comes twice."""
    paths = {tuple(topic.split("/")) for topic in topics}
    for shared_levels in (1, 0):
        if most is not None and len(paths) > most:
            groups = defaultdict(list)
            for path in paths:
                groups[len(path), path[:shared_levels]].append(path)
            paths = {_covering(group) for group in groups.values()}
    filters = {"/".join(path) for path in paths}
    while len(groups_of := joined([[one] for one in sorted(filters)])) < len(filters):
        filters = {"/".join(_covering([tuple(f.split("/")) for f in group])) for group in groups_of}
    return sorted(filters)


def _covering(paths: list[_Path]) -> _Path:
    """With + where the paths differ."""
    return tuple(level[0] if len(set(level)) == 1 else "+" for level in zip(*paths, strict=True))
