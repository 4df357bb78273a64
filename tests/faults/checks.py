"""What must be true after any faults: the figures of the file, and each alert once."""

from collections import defaultdict
from contextlib import suppress

import numpy as np

from support.servers import wait_for
from support.service import analyze, figures

from .gauges import LEVELS


def check_figures(site):
    gauges = site.gauges + site.lugs
    expected = {gauge.name: _from_file(site.folder, gauge) for gauge in gauges}
    with suppress(AssertionError):  # the comparison says more than a timeout
        site.drained()
    for name, in_file in expected.items():
        assert figures(site.service.channel(name)) == in_file, name


def check_alerts(site):
    """Gives how many damage alerts there are."""
    alerts = site.service.alerts()
    damage = [alert for alert in alerts if alert["kind"] == "damage"]
    assert not [alert for alert in alerts if alert["kind"] == "service"]
    for gauge in site.gauges + site.lugs:
        life_used = site.service.channel(gauge.name)["life_used"]
        due = [level for level, threshold in LEVELS.items() if life_used >= threshold]
        assert [alert["level"] for alert in damage if alert["channel"] == gauge.name] == due
        assert gauge not in site.lugs or due == list(LEVELS)

    def heard():
        """A delivery may be repeated, but only as the same alert."""
        found = defaultdict(list)
        for alert in list(site.webhook.alerts):
            if alert["kind"] == "damage" and alert not in found[alert["id"]]:
                found[alert["id"]].append(alert)
        return found

    wait_for(lambda: all(alert["id"] in heard() for alert in damage), "the webhook", 120)
    assert heard() == {alert["id"]: [alert] for alert in damage}
    return len(damage)


def _from_file(folder, gauge):
    path, samples = folder / f"{gauge.name}.csv", np.concatenate(gauge.blocks)
    header = ",".join("abc"[: samples.shape[1]])
    np.savetxt(path, samples, fmt="%.17g", delimiter=",", header=header, comments="")
    (channel,) = analyze(path, "--unit", "microstrain", "--material", "bs080a42", *gauge.options)
    assert channel["samples"] == gauge.samples
    return figures(channel) | {"missing": gauge.missing}
