"""Each channel's committed state in brief, and whose turn it is to be published."""

import asyncio
import math
from collections import Counter
from collections.abc import Container, Iterable

import orjson

from strainwatch.storage.records import Json

# The embedded broker syncs each message to disk, so mere progress is published sparingly.
_CHANNEL_SECONDS = 10.0
_ANY_CHANNEL_SECONDS = 0.2
# A client that subscribes there just as a message is being retained gets it neither way.
_REFRESH_SECONDS = 60.0
_ANY_REFRESH_SECONDS = 1.0


def worst_of(levels: Container[str | None]) -> str | None:
    return next((one for one in ("failed", "critical", "warning") if one in levels), None)


class States:
    def __init__(self, summaries: Iterable[Json], ever_known: Iterable[str]) -> None:
        self.changed = asyncio.Event()  # a level or a health
        self._states: dict[str, Json] = {}
        self._levels: Counter[str | None] = Counter()
        # Queues without repeats, in the order in which they are served.
        self._urgent: dict[str, None] = {}
        self._untold: dict[str, None] = {}
        self._moved: dict[str, None] = {}
        self._told_at: dict[str, float] = {}  # the longest ago first
        self._routine_at = -math.inf
        self.note(summaries)
        self._ever_known = list(ever_known)

    @property
    def worst(self) -> str | None:
        return worst_of(+self._levels)

    def note(self, summaries: Iterable[Json]) -> None:
        """They must be committed."""
        for summary in filter(None, summaries):  # a damaged one is empty
            name, state = summary["name"], _brief(summary)
            before, self._states[name] = self._states.get(name), state
            if before:
                self._levels[before["level"]] -= 1
            self._levels[state["level"]] += 1
            if (
                not before
                or before["level"] != state["level"]
                or before["health"] != state["health"]
            ):
                self._urgent[name] = None
                self.changed.set()
            elif before != state:
                self._moved[name] = None

    def start_over(self) -> None:
        """The broker may have lost them all."""
        self._urgent = {name: None for name, state in self._states.items() if state["level"]}
        self._untold = dict.fromkeys([*self._states, *self._ever_known])

    def hurry(self) -> None:
        """Make all progress due."""
        self._untold |= self._moved

    def take(self, now: float) -> tuple[str, bytes] | None:
        """The name and payload that are due. An empty one clears a channel that has left."""
        name = next(iter(self._urgent or self._untold), None) or self._routine(now)
        if name is None:
            return None
        for queue in (self._urgent, self._untold, self._moved):
            queue.pop(name, None)
        if name not in self._states:
            return name, b""
        self._told_at.pop(name, None)
        self._told_at[name] = now
        return name, orjson.dumps(self._states[name])

    def _routine(self, now: float) -> str | None:
        if now < self._routine_at + _ANY_CHANNEL_SECONDS:
            return None
        for name in self._moved:
            if now >= self._told_at[name] + _CHANNEL_SECONDS:
                self._routine_at = now
                return name
        name, told_at = next(iter(self._told_at.items()), ("", math.inf))
        if now < max(told_at + _REFRESH_SECONDS, self._routine_at + _ANY_REFRESH_SECONDS):
            return None
        self._routine_at = now
        return name


def _brief(summary: Json) -> Json:
    stream = summary.get("stream") or {}
    to_critical = (summary.get("forecast") or {}).get("to_critical") or {}
    return {
        "level": stream.get("level"),
        "life_used": summary.get("life_used"),
        "health": summary.get("health"),
        "seconds_to_critical": to_critical.get("seconds"),
        "time": stream.get("last_sample"),
    }
