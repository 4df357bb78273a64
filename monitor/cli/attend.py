"""strainwatch alerts acknowledge, and silence. They use the database, so need no service."""

import time
from collections.abc import Collection, Iterable
from fnmatch import fnmatchcase
from pathlib import Path

from strainwatch.models.schema import unknown
from strainwatch.monitor.cli.logbook import opened
from strainwatch.monitor.cli.terminal import printable
from strainwatch.monitor.config.load import load_table
from strainwatch.monitor.errors import InputError
from strainwatch.monitor.times import iso, parse_time
from strainwatch.storage import alerting, ledger, queries

_ALL = 2**31 - 1


def acknowledge(config: Path, which: list[str]) -> None:
    with opened(load_table(config, "storage").storage.url) as database:
        named = queries.alerts_by_id(database, [word for word in which if word.isalnum()])
        ids = {alert.id for alert in named}
        patterns = [word for word in which if word not in ids]
        names = _matching(patterns, ledger.topics(database), "channel or alert")
        found = queries.latest_alerts(database, None, _ALL, only_open=True)
        found = [alert for alert in found if alert.id in ids or alert.channel in names]
        alerting.acknowledge(database, found)
    for alert in found:
        print(printable(f"Acknowledged {alert.level}: {alert.message}"))
    if not found:
        print("No such alert is open.")


def silence(config: Path, patterns: list[str], until: str) -> None:
    try:
        end = parse_time(until)
    except ValueError as error:
        raise InputError(f"--until: {error}") from None
    with opened(load_table(config, "storage").storage.url) as database:
        names = sorted(_matching(patterns, queries.channel_names(database), "channel"))
        alerting.silence(database, names, end)
    state = f"silenced until {iso(end)}" if end > time.time() else "not silenced"
    for name in names:
        print(f"{name} is {state}.")


def _matching(patterns: Iterable[str], names: Collection[str], what: str) -> set[str]:
    found = set()
    for pattern in patterns:
        if not (fitting := {name for name in names if fnmatchcase(name, pattern)}):
            raise InputError(unknown(what, pattern, names) if names else "no channel exists yet")
        found |= fitting
    return found
