"""Times as people and messages write them. Inside, a time is Unix seconds."""

import functools
import math
import re
import time
from datetime import UTC, datetime

EARLIEST = 1e9  # 2001; a smaller number counts from a device's start
LATEST = 250e9  # nearly the year 9999, beyond which no date can be written
_FROM_NOW = re.compile(r"now(?:([+-][0-9.]+)([smhd]))?")
_LOST_PLUS = re.compile(r"(^now|:[0-9.]+) (?=[0-9])")  # a URL's query makes a space of it
_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400}


def iso(seconds: float) -> str:
    fraction, whole = math.modf(min(max(seconds, 0.0), LATEST))
    carry, microseconds = divmod(round(fraction * 1e6), 1_000_000)
    return f"{_to_the_second(whole + carry)}.{microseconds // 1000:03}Z"


@functools.lru_cache(64)
def _to_the_second(seconds: float) -> str:
    """A commit asks this for each of its channels, and most are in the same second."""
    return datetime.fromtimestamp(seconds, UTC).isoformat().removesuffix("+00:00")


def from_iso(text: str) -> float:
    """A time without a zone is taken as UTC. Raises ValueError."""
    moment = datetime.fromisoformat(text.strip())
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def ticks_per_second(number: float) -> float:
    """Of a time since 1970: its size tells seconds from milli-, micro- and nanoseconds."""
    if number < LATEST * 1e3:
        return 1.0 if number < LATEST else 1e3
    return 1e6 if number < LATEST * 1e6 else 1e9


def parse_time(text: str) -> float:
    """As a user gives it. Raises ValueError."""
    try:
        text = _LOST_PLUS.sub(r"\1+", text.strip())
        if match := _FROM_NOW.fullmatch(text):
            seconds = time.time() + float(match[1] or 0) * _SECONDS[match[2] or "s"]
        else:
            seconds = from_iso(text) if re.match(r"\d{4}-", text) else float(text)
        if not 0 <= seconds < LATEST:
            raise ValueError
    except (ValueError, OverflowError):
        raise ValueError(
            "should be a time such as 2026-03-02T09:30:00Z, 2026-03-02T10:30+01:00, now or "
            "now-10m, or Unix seconds"
        ) from None
    return seconds
