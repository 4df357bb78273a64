"""A stream through a seeded series of faults must end with the figures of its file."""

import time
from collections import Counter
from contextlib import ExitStack

import pytest

from . import kills
from .plan import PAIRS, SEED, SOAK_KILLS, plan
from .site import Site
from .verdict import check_alerts, check_figures


@pytest.mark.parametrize(("broker", "database"), PAIRS)
def test_nothing_is_lost_or_counted_twice(broker, database, tmp_path, report):
    faults, started = plan(broker, database), time.monotonic()
    lugs = sum(fault in kills.AT_ALERTS for fault in faults) // 3
    with ExitStack() as stack:
        site = Site(stack, tmp_path, broker, database, seed=SEED, lugs=lugs)
        site.recovered()
        for fault in faults:  # each returns only once it has happened
            print(f"{time.strftime('%T')} seed {SEED}: {fault.__name__}")
            fault(site)
        mischief = _wait_for_mischief(site)
        site.rig.finish()
        check_figures(site)
        alerts = check_alerts(site)
        assert "Traceback" not in site.service.log()
        assert site.service.kills >= SOAK_KILLS / len(PAIRS)
        channels = [site.service.channel(gauge.name) for gauge in site.gauges + site.lugs]
        assert site.service.stop() == 0

    names = sorted(f"{f.__module__.rpartition('.')[2]}: {f.__name__}" for f in faults)
    report(
        f"{broker}, {database}",
        {
            "seconds": round(time.monotonic() - started),
            "messages": site.rig.confirmed,
            "samples counted": sum(channel["samples"] for channel in channels),
            "samples in deliberate gaps": sum(channel["missing"] for channel in channels),
            "samples dropped as repeats": sum(c["stream"]["repeated"] for c in channels),
            "damage alerts": alerts,
            "kill -9, in all": site.service.kills,
            **Counter(name.replace("_", " ") for name in names),
            **mischief,
        },
    )


def _wait_for_mischief(site):
    """Let the rig go on until it has misbehaved in every way."""
    while True:
        counts = Counter()
        for gauge in site.gauges:
            counts.update(dict(gauge.mischief))
        if all(counts.values()):
            return counts
        time.sleep(0.1)
