"""This module checks what must hold after any faults: the figures of the file, each alert once."""

from collections import Counter, defaultdict
from contextlib import closing, suppress

import numpy as np

from strainwatch.models.archive.chunk import Chunk
from strainwatch.monitor.config.load import load_table
from strainwatch.monitor.engine.engine import Engine
from strainwatch.storage import archive
from strainwatch.storage.database import Database, parse_url
from strainwatch.storage.rows import LIVE
from support.servers import wait_for
from support.service import analyze, figures, reference

from .gauges import LEVELS, Message

_BACKUP = "/api/v1/backup"


def check_figures(installation):
    """Checks each channel against `strainwatch analyze` on a file of the same samples."""
    gauges = installation.gauges + installation.lugs
    expected = {gauge.name: _from_file(installation.folder, gauge) for gauge in gauges}
    with suppress(AssertionError):  # the comparison says more than a timeout
        installation.wait_until_drained()
    for name, in_file in expected.items():
        assert figures(installation.service.channel(name)) == in_file, name


def check_bare_numbers(installation):
    """Checks that each number counted in its order, and twice only if the rig sent it twice.

    Returns how many did count twice.
    """
    bare, service = installation.bare, installation.service
    installation.rig.send(Message(bare.topic, b"0.5"))  # to see when all before it are counted

    def archived():
        """The backup has the journal's tail, which an engine on it must count."""
        (path := installation.folder / "backup.db").write_bytes(service.get(_BACKUP).content)
        with closing(Database(parse_url("sqlite:///backup.db", path.parent))) as database:
            Engine(load_table(service.config, "channels"), database, [])
            rows = archive.read_chunks(database, bare.name, LIVE, 0, limit=10**6)
        values = [value for row in rows for value in Chunk.restore(row.data).rows[:, 0].tolist()]
        return values[-1:] == [0.5] and values

    values = wait_for(archived, "the last bare number", 120)
    assert list(dict.fromkeys(values)) == [*bare.values, 0.5]
    repeats = Counter(Message(bare.topic, repr(value).encode()) for value in values)
    repeats -= Counter(set(repeats))
    assert repeats <= installation.rig.resent
    shown = service.counted(len(values), bare.name)  # once its turn has come
    assert figures(shown) == reference(values, despike="remove")
    return repeats.total()


def check_alerts(installation):
    """Checks that each alert was raised and delivered, and returns how many are of damage."""
    alerts = installation.service.alerts()
    damage = [alert for alert in alerts if alert["kind"] == "damage"]
    assert not [alert for alert in alerts if alert["kind"] == "service" and alert["channel"]]
    for gauge in installation.gauges + installation.lugs:
        life_used = installation.service.channel(gauge.name)["life_used"]
        due = [level for level, threshold in LEVELS.items() if life_used >= threshold]
        assert [alert["level"] for alert in damage if alert["channel"] == gauge.name] == due
        assert gauge not in installation.lugs or due == list(LEVELS)

    def delivered():
        """A delivery may be repeated, but only as the same alert."""
        found = defaultdict(list)
        for alert in list(installation.webhook.alerts):
            if alert["kind"] == "damage" and alert not in found[alert["id"]]:
                found[alert["id"]].append(alert)
        return found

    wait_for(lambda: all(alert["id"] in delivered() for alert in damage), "the webhook", 120)
    assert delivered() == {alert["id"]: [alert] for alert in damage}
    return len(damage)


def _from_file(folder, gauge):
    path, samples = folder / f"{gauge.name}.csv", np.concatenate(gauge.blocks)
    header = ",".join("abc"[: samples.shape[1]])
    np.savetxt(path, samples, fmt="%.17g", delimiter=",", header=header, comments="")
    (channel,) = analyze(path, "--unit", "microstrain", "--material", "bs080a42", *gauge.options)
    assert channel["samples"] == gauge.samples
    return figures(channel) | {"missing": gauge.missing}
