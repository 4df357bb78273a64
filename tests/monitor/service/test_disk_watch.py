"""The service raises one alert while a disk or the queue is short of room, and then clears it."""

import shutil

import pytest

from strainwatch.monitor.config.schema import Config
from strainwatch.monitor.mqtt.embedded.queue import QueueUsage
from strainwatch.monitor.service.disk_watch import DiskWatch

CONFIG = Config.model_validate({"channels": [{"name": "arm", "topic": "arm"}]})
GB = 10**9


def levels(watch):
    return [(alert.kind, alert.level, alert.details["fault"]) for alert in watch.check()]


@pytest.fixture
def disk(monkeypatch):
    sizes = [100 * GB, 0, 50 * GB]  # total, used and free
    monkeypatch.setattr(shutil, "disk_usage", lambda _: sizes)
    return sizes


def test_a_filling_disk_warns_once_and_clears_with_a_margin(disk, tmp_path):
    watch, found = DiskWatch(CONFIG, tmp_path, lambda: None, []), []
    for disk[2] in (1.1 * GB, 0.9 * GB, 0.5 * GB, 1.1 * GB, 2 * GB):
        found.append(levels(watch))
    warning, cleared = ([("service", one, "short of disk space")] for one in ("warning", "cleared"))
    assert found == [[], warning, [], [], cleared]


def test_a_filling_queue_warns_at_half_and_is_unhealthy_before_it_is_full(disk, tmp_path):
    shares = [0.4]
    watch = DiskWatch(CONFIG, tmp_path, lambda: QueueUsage(shares[-1], 0), [])
    assert (levels(watch), watch.problem) == ([], None)
    shares.append(0.55)
    assert (levels(watch), watch.problem) == (
        [("service", "warning", "short of queue space")],
        None,
    )
    shares.append(0.96)
    assert (levels(watch), watch.problem) == ([], "the broker's queue is full")


def test_an_alert_from_before_a_restart_is_cleared_and_not_repeated(disk, tmp_path):
    disk[2] = 0.5 * GB
    watch = DiskWatch(CONFIG, tmp_path, lambda: None, ["short of disk space"])
    assert levels(watch) == []
    disk[2] = 5 * GB
    assert levels(watch) == [("service", "cleared", "short of disk space")]
