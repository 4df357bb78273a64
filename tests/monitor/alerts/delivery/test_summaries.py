"""These tests check daily and weekly summaries, as a real mail server and a webhook get them."""

import re
import time
from datetime import UTC, datetime

import numpy as np
import pytest

from strainwatch.monitor.alerts.delivery.dispatcher import Dispatcher
from strainwatch.monitor.alerts.delivery.summaries import SummaryScheduler, last_due
from strainwatch.monitor.alerts.delivery.summary_text import compose_summary
from strainwatch.monitor.common.formatting import percent
from strainwatch.monitor.common.tasks import background_tasks
from strainwatch.monitor.config.schema import Config
from strainwatch.storage import outbox, queries
from support.alerts import until
from support.corrections import ChannelHarness, time_of
from support.databases import both_databases

LOAD = np.round(3000 * np.sin(np.arange(6000) * np.pi / 10))
DAY = 86_400


def utc(*parts):
    return datetime(*parts, tzinfo=UTC).timestamp()


@pytest.fixture
def in_berlin(monkeypatch):
    monkeypatch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
    time.tzset()
    yield
    monkeypatch.undo()
    time.tzset()


def test_they_are_due_at_six_by_the_machines_clock_and_on_monday(in_berlin):
    assert last_due("daily", utc(2026, 3, 29, 3, 59)) == utc(2026, 3, 28, 5)  # before summer time
    assert last_due("daily", utc(2026, 3, 29, 4)) == utc(2026, 3, 29, 4)
    assert last_due("weekly", utc(2026, 3, 30, 3)) == utc(2026, 3, 23, 5)
    assert last_due("weekly", utc(2026, 4, 5, 23)) == utc(2026, 3, 30, 4)


@both_databases
async def test_a_target_gets_what_was_used_what_is_next_and_what_needs_care(
    database, mailbox, webhook
):
    targets = [
        {"name": "boss", "notify": mailbox.url, "summary": "daily", "kinds": "summary"},
        {
            "name": "erp",
            "webhook": webhook.url,
            "summary": "weekly",
            "channels": "b",
            "kinds": "summary",
        },
    ]
    config = Config.model_validate({"alerts": {"targets": targets}})
    arm = ChannelHarness(database, models=["swt"], asset="rig\\1", intermittent=True).stream(LOAD)
    monday, before = last_due("weekly", time.time()) + 7200, arm.channel()["life_used"]

    def queue_due(now):
        return SummaryScheduler(
            config, database, arm.engine.token, arm.records.summaries
        ).queue_due(now)

    assert (queue_due(monday), queue_due(monday + 3600)) == (False, False)
    life = arm.stream(LOAD).wait(60).channel()["life_used"]
    assert (queue_due(monday + DAY), queue_due(monday + DAY + 60)) == (True, False)
    arm.correct("reset")
    assert queue_due(monday + 9 * DAY)

    dispatcher = Dispatcher(config, database, arm.engine.token, None)
    async with background_tasks(*dispatcher.jobs()):
        await until(lambda: len(mailbox.mails) == 2 and webhook.alerts)
        await until(lambda: not outbox.pending_alerts(database, "boss"))
    assert mailbox.subjects() == ["Strainwatch's daily summary"] * 2
    used, upcoming, care = mailbox.text(0).replace("\r", "").split("\n\n")[1:4]
    assert used.endswith(
        f"- rig\\1, arm: {percent(life - before)} of its life, now {percent(life)}"
    )
    assert (f"{percent(life)} used, " in upcoming, upcoming.endswith("of operation left")) == (
        True,
        True,
    )
    long_rest = r"- rig\\1, arm: no samples for .*, so check that its logger works"
    assert re.fullmatch(f"Gauges that need care:\n{long_rest}\n- b: silent", care)
    assert f"arm: replaced with {percent(life)} used; the new part has used 0%" in mailbox.text(1)
    (sent,) = webhook.alerts
    assert (sent["kind"], sent["open"], "arm" in sent["message"]) == ("summary", False, False)
    assert "summary" not in {alert.kind for alert in queries.latest_alerts(database, None, 99)}


@pytest.mark.parametrize(("days", "needs_care"), [(3, False), (8, True)])
def test_a_rest_of_over_a_week_may_be_a_dead_logger(database, days, needs_care):
    arm = ChannelHarness(database, models=["swt"], intermittent=True).stream(LOAD).wait(60)
    text = compose_summary(
        [arm.channel()], {"arm": ("", 0, 0, 0, 0)}, {}, {}, "", time_of(0) + days * DAY
    )
    assert ("arm: no samples for 8 days, so check" in text) == needs_care
    assert ("need care:\n- None." in text) != needs_care


def test_a_correction_is_not_said_to_have_used_life(database):
    arm = ChannelHarness(database, models=["swt"]).stream(LOAD)
    target = {"name": "boss", "notify": "json://localhost", "summary": "daily"}
    config = Config.model_validate({"alerts": {"targets": [target]}})
    before = arm.channel()["life_used"]
    SummaryScheduler(config, database, arm.engine.token, arm.records.summaries).queue_due(DAY)
    arm.start(models=["swt"], scale=1.2).correct("recompute")
    SummaryScheduler(config, database, arm.engine.token, arm.records.summaries).queue_due(3 * DAY)
    (summary,) = outbox.pending_alerts(database, "boss")
    now = arm.channel()["life_used"]
    assert (
        f"from {percent(before)} to {percent(now)}, which includes a correction" in summary.message
    )
