"""This module parses and formats times. Within the program, a time is in Unix seconds."""

import functools
import math
import re
import time
from datetime import UTC, datetime

MIN_UNIX_TIME = 1e9  # Unix seconds, in 2001; a smaller number counts from a device's start
MAX_UNIX_TIME = 250e9  # Unix seconds, near the year 9999, beyond which no date can be written
_FROM_NOW = re.compile(r"now(?:([+-][0-9.]+)([smhd]))?")
_LOST_PLUS = re.compile(r"(^now|:[0-9.]+) (?=[0-9])")  # in a URL's query, + becomes a space
_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400}


def iso(seconds: float) -> str:
    """Formats Unix seconds as ISO 8601 in UTC, to the millisecond."""
    fraction, whole = math.modf(min(max(seconds, 0.0), MAX_UNIX_TIME))
    carry, microseconds = divmod(round(fraction * 1e6), 1_000_000)
    return f"{_to_the_second(whole + carry)}.{microseconds // 1000:03}Z"


@functools.lru_cache(64)
def _to_the_second(seconds: float) -> str:
    """Is cached, as a commit formats a time for each channel, and most are in the same second."""
    return datetime.fromtimestamp(seconds, UTC).isoformat().removesuffix("+00:00")


def from_iso(text: str) -> float:
    """Parses ISO 8601 to Unix seconds. A time without a zone is UTC. Raises ValueError."""
    moment = datetime.fromisoformat(text.strip())
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def ticks_per_second(number: float) -> float:
    """Tells from the size of a time since 1970 whether it is in s, ms, µs or ns.

    Returns 1, 1e3, 1e6 or 1e9.
    """
    if number < MAX_UNIX_TIME * 1e3:
        return 1.0 if number < MAX_UNIX_TIME else 1e3
    return 1e6 if number < MAX_UNIX_TIME * 1e6 else 1e9


def parse_time(text: str) -> float:
    """Parses a user's time: ISO 8601, Unix seconds, `now` or `now-10m`. Raises ValueError."""
    try:
        text = _LOST_PLUS.sub(r"\1+", text.strip())
        if match := _FROM_NOW.fullmatch(text):
            seconds = time.time() + float(match[1] or 0) * _SECONDS[match[2] or "s"]
        else:
            seconds = from_iso(text) if re.match(r"\d{4}-", text) else float(text)
        if not 0 <= seconds < MAX_UNIX_TIME:
            raise ValueError
    except (ValueError, OverflowError):
        raise ValueError(
            "should be a time such as 2026-03-02T09:30:00Z, 2026-03-02T10:30+01:00, now or "
            "now-10m, or Unix seconds"
        ) from None
    return seconds
