"""These tests stream through a seeded series of faults, and expect the figures of the file."""

import time
from collections import Counter
from contextlib import ExitStack

import pytest

from . import kills
from .checks import check_alerts, check_bare_numbers, check_figures
from .installation import Installation
from .plan import PAIRS, SEED, SOAK_KILLS, plan


def test_a_few_kills_lose_nothing_and_count_nothing_twice(tmp_path):
    faults = [kills.between_the_journal_and_a_save, kills.before_a_commit, *kills.AT_ALERTS]
    _run("embedded", "sqlite", faults, tmp_path, rosette=False)


@pytest.mark.slow
@pytest.mark.timeout(0 if SOAK_KILLS else 900)
@pytest.mark.parametrize(("broker", "database"), PAIRS)
def test_nothing_is_lost_or_counted_twice(broker, database, tmp_path, report):
    figures = _run(broker, database, plan(broker, database), tmp_path)
    assert figures["kill -9, in all"] >= SOAK_KILLS / len(PAIRS)
    report(f"{broker}, {database}", figures)


def _run(broker, database, faults, folder, rosette=True):
    """Causes the faults in turn, checks the outcome, and returns the figures of the run."""
    started = time.monotonic()
    lugs = sum(fault in kills.AT_ALERTS for fault in faults) // 3
    with ExitStack() as stack:
        installation = Installation(
            stack, folder, broker, database, seed=SEED, lugs=lugs, rosette=rosette
        )
        installation.wait_for_recovery()
        for fault in faults:  # each returns only once it has happened
            print(f"{time.strftime('%T')} seed {SEED}: {fault.__name__}")
            fault(installation)
        irregularities = _wait_for_irregularities(installation)
        installation.rig.finish()
        check_figures(installation)
        resent = check_bare_numbers(installation)
        alerts = check_alerts(installation)
        assert "Traceback" not in installation.service.log()
        channels = [
            installation.service.channel(gauge.name)
            for gauge in installation.gauges + installation.lugs
        ]
        assert installation.service.stop() == 0

    names = sorted(f"{f.__module__.rpartition('.')[2]}: {f.__name__}" for f in faults)
    return {
        "seconds": round(time.monotonic() - started),
        "messages": installation.rig.confirmed,
        "samples counted": sum(channel["samples"] for channel in channels),
        "samples in deliberate gaps": sum(channel["missing"] for channel in channels),
        "samples dropped as repeats": sum(c["stream"]["repeated"] for c in channels),
        "bare numbers": installation.bare.samples,
        "bare numbers that the rig sent twice, and that count twice": resent,
        "damage alerts": alerts,
        "kill -9, in all": installation.service.kills,
        **Counter(name.replace("_", " ") for name in names),
        **irregularities,
    }


def _wait_for_irregularities(installation):
    """Lets the rig go on until it has been irregular in every way, and returns the counts."""
    while True:
        counts = Counter()
        for gauge in installation.gauges:
            counts.update(dict(gauge.irregularities))
        if all(counts.values()):
            return counts
        time.sleep(0.1)
