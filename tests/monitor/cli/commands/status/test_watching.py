"""These tests check what `status --watch` draws."""

import io

import pytest
from rich.console import Console

from strainwatch.monitor.cli.api_client import Status
from strainwatch.monitor.cli.commands.status.watching import fitted_report
from strainwatch.monitor.cli.output import status_tables
from strainwatch.monitor.schemas.channel import StreamSummary, summarise_result
from support.signals import HISTORY_A, analyse


def screen(channels, alerts, height):
    """Returns the report's text. Each channel has a note, and each alert takes two lines."""
    result = analyse([None, *HISTORY_A], unit="microstrain", material="bs080a42", models=["swt"])
    channel = summarise_result("", "microstrain", result).model_dump()
    channel["stream"] = StreamSummary(topics=[]).model_dump()
    alert = {"time": "2026-03-02T09:32:05.412Z", "level": "warning"}
    status = Status(
        {"lag": 60, "problems": []},
        [channel | {"name": f"arm{i:03}", "life_used": (i + 1) / 1000} for i in range(channels)],
        [alert | {"message": f"{'word ' * 15}alert{i}"} for i in range(alerts)],
        [],
    )
    out = Console(file=io.StringIO(), width=80)
    out.print(fitted_report(status, out, height))
    return out.file.getvalue()


@pytest.mark.parametrize("channels", [1, 5, 300])
@pytest.mark.parametrize("height", [14, 22, 50])
def test_the_worst_channel_and_the_latest_alert_stay_on_the_screen(channels, height):
    text = screen(channels, 10, height)
    assert len(text.splitlines()) <= height
    assert f"arm{channels - 1:03}" in text.splitlines()[2]
    assert text.endswith("alert9\n")
    assert "behind" in text


@pytest.mark.parametrize(("width", "has_bars"), [(65, False), (80, True)])
def test_the_bars_give_way_to_the_names(width, has_bars, monkeypatch):
    monkeypatch.setattr(status_tables, "console", lambda: Console(width=width))
    assert ("·" in screen(1, 0, 30)) == has_bars


def test_what_one_part_leaves_goes_to_the_other():
    assert "alert0" in screen(1, 10, 30)
    assert "and 288 with less" in screen(300, 0, 30)


@pytest.mark.parametrize(("health", "mark"), [("ok", ""), ("faulty", "?")])
def test_what_is_left_is_marked_if_its_gauge_is_not_sound(health, mark):
    result = analyse(HISTORY_A, unit="microstrain", material="bs080a42", models=["swt"])
    channel = summarise_result("arm", "microstrain", result).model_dump()
    channel |= {"health": health, "faults": ["silent"] * bool(mark)}
    channel["stream"] = StreamSummary(topics=[]).model_dump()
    channel["usage"] = {"unit": "km", "total": 9, "to_critical": 600, "to_failure": 800}
    out = Console(file=io.StringIO(), width=120)
    out.print(status_tables.channel_table([channel]))
    assert f"600 km{mark} to critical" in out.file.getvalue()
