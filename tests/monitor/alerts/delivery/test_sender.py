"""These tests check how alerts are routed to their targets, and how deliveries are retried."""

import json
import socket
import threading

from strainwatch.monitor.alerts.delivery import sender
from strainwatch.storage import alerting, outbox
from strainwatch.storage.errors import StorageError
from support.alerts import DeliveryHarness, alert, silent, until
from support.databases import both_databases
from support.servers import free_port


def ids(webhook):
    return [one["id"] for one in webhook.alerts]


def attempts(database):
    return {one.target: one.attempts for one in outbox.deliveries(database)}


async def test_each_target_gets_just_what_is_routed_to_it_even_in_a_silence(database, webhook):
    hook = {"name": "hook", "webhook": webhook.url, "levels": "critical", "channels": ["a*"]}
    harness = DeliveryHarness(database, hook, {"name": "shop", "mqtt": "shop", "kinds": ["sensor"]})
    alerting.silence(database, ["arm", "hub"], 1e11)
    raised = harness.add(alert(level="warning"), alert(), alert("hub"), silent("hub"))
    async with harness.open(drain=True):
        pass
    heard = [(topic, json.loads(payload)["id"]) for topic, payload in harness.published]
    assert ids(webhook) == [raised[1]]
    assert [id_ for topic, id_ in heard if topic == "shop"] == [raised[3]]
    assert [id_ for topic, id_ in heard if topic == "strainwatch/alerts/hub"] == raised[2:]
    assert outbox.deliveries(database) == []


@both_databases
async def test_a_restart_retries_at_once_and_goes_on_counting(database, webhook, monkeypatch):
    monkeypatch.setattr(sender, "_FIRST_RETRY_SECONDS", 1000.0)
    monkeypatch.setattr(sender, "_MAX_RETRY_SECONDS", 1e6)
    harness, webhook.answer = DeliveryHarness(database, webhook=webhook.url), lambda _: 503
    raised, dues = harness.add(alert(), alert(level="failed")), []
    for count in (1, 2, 3):
        async with harness.open():
            await until(lambda count=count: attempts(database) == {"webhook": count})
        dues.append(outbox.progress(database, "webhook")[raised[0]].due)
    assert [round((due - dues[0]) / 1000) for due in dues] == [0, 1, 3]
    oldest = (await harness.get("alerts"))[0]["time"]
    shown = {"target": "webhook", "waiting": 2, "oldest": oldest, "attempts": 3}
    assert await harness.get("deliveries") == [shown | {"error": "it answered 503"}]

    async with harness.open():
        await until(lambda: attempts(database) == {"webhook": 4})
        webhook.answer = lambda _: 200
        raised += harness.add(alert("hub"))  # which does not wait out the back-off
        await until(lambda: not attempts(database))
    assert (ids(webhook), webhook.attempts) == (raised, 7)


async def test_hanging_targets_hold_up_no_other_and_no_exit(database, webhook, mailbox):
    with socket.create_server(("127.0.0.1", 0)) as mute:
        address = f"127.0.0.1:{mute.getsockname()[1]}"
        hanging = [{"name": f"h{n}", "notify": f"json://{address}/?rto=600"} for n in range(8)]
        hanging.append({"name": "hook", "webhook": f"http://{address}/"})
        mail = {"name": "mail", "notify": mailbox.url}
        harness = DeliveryHarness(database, *hanging, mail, webhook=webhook.url)

        def blocked():
            return [thread for thread in threading.enumerate() if thread.name == "delivery"]

        async with harness.open():
            harness.add(alert())
            await until(lambda: len(blocked()) == 9 and len(attempts(database)) == 9)
            harness.add(alert("hub"))
            await until(lambda: len(webhook.alerts) == len(mailbox.mails) == 2)
        assert {thread.daemon for thread in blocked()} == {True}


async def test_failures_are_shown_without_the_urls(database, webhook, mailbox, caplog):
    caplog.set_level("DEBUG", "strainwatch")
    webhook.answer, mailbox.answer = lambda _: 403, "550 no"
    nowhere = f"127.0.0.1:{free_port()}/s3cret"
    harness = DeliveryHarness(
        database,
        {"name": "chat", "notify": webhook.url.replace("http", "json")},
        {"name": "gone", "notify": f"json://user:s3cret@{nowhere}"},
        {"name": "hook", "webhook": f"http://user:s3cret@{nowhere}"},
        {"name": "mail", "notify": mailbox.url},
    )
    harness.add(alert())
    async with harness.open():
        await until(lambda: len([count for count in attempts(database).values() if count]) == 4)
        errors = {one["target"]: one["error"] for one in await harness.get("deliveries")}
        mailbox.answer = "250 OK"
        await until(lambda: "mail" not in attempts(database))
    assert errors["chat"] == "it answered 403"
    assert errors["gone"].startswith("no connection")
    assert errors["hook"].startswith("no connection")
    assert "waiting for mail" in caplog.text
    assert "s3cret" not in f"{errors}{caplog.text}"
    assert len(mailbox.mails) == 1


async def test_a_delivery_that_cannot_be_recorded_is_not_repeated(database, webhook, monkeypatch):
    monkeypatch.setattr(sender, "_DATABASE_RETRY_SECONDS", 0.01)
    remove, faults = outbox.remove, [StorageError("the disk is full")] * 3

    def failing(database, target, *done):
        if done and target == "webhook" and faults:
            raise faults.pop()
        remove(database, target, *done)

    monkeypatch.setattr(outbox, "remove", failing)
    harness = DeliveryHarness(database, webhook=webhook.url)
    raised = harness.add(alert())
    async with harness.open():
        await until(lambda: not attempts(database))
    assert (ids(webhook), faults) == (raised, [])


async def test_the_log_target_uses_the_logger_that_the_demo_turns_off(database, caplog):
    harness = DeliveryHarness(database)
    harness.add(alert())
    async with harness.open(drain=True):
        pass
    loggers = [record.name for record in caplog.records if "ALERT" in record.getMessage()]
    assert loggers == ["strainwatch.monitor.alerts.delivery.targets"]


async def test_the_alerts_of_a_target_that_left_are_dropped_with_a_warning(database, caplog):
    harness = DeliveryHarness(database, {"name": "old", "mqtt": "old"})
    harness.add(alert(), alert("hub"))
    harness.configure()
    async with harness.open(drain=True):
        pass
    assert outbox.pending_alerts(database, "old") == []
    assert "'old' has left the configuration, and will not get its 2" in caplog.text
