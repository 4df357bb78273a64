"""Routing and retries."""

import json
import socket
import threading

import pytest

from strainwatch.monitor.alerts import courier
from strainwatch.storage import alerting, outbox
from strainwatch.storage.errors import StorageError
from support.alerts import Office, alert, silent, until
from support.servers import free_port


def ids(webhook):
    return [one["id"] for one in webhook.alerts]


def attempts(database):
    return {one.target: one.attempts for one in outbox.deliveries(database)}


async def test_each_target_gets_just_what_is_routed_to_it_even_in_a_silence(database, webhook):
    hook = {"name": "hook", "webhook": webhook.url, "levels": "critical", "channels": ["a*"]}
    office = Office(database, hook, {"name": "shop", "mqtt": "shop", "kinds": ["sensor"]})
    alerting.silence(database, ["arm", "hub"], 1e11)
    raised = office.add(alert(level="warning"), alert(), alert("hub"), silent("hub"))
    async with office.open(drain=True):
        pass
    heard = [(topic, json.loads(payload)["id"]) for topic, payload in office.published]
    assert ids(webhook) == [raised[1]]
    assert [id_ for topic, id_ in heard if topic == "shop"] == [raised[3]]
    assert [id_ for topic, id_ in heard if topic == "strainwatch/alerts/hub"] == raised[2:]
    assert outbox.deliveries(database) == []


@pytest.mark.parametrize("storage_url", ["sqlite", "postgresql"], indirect=True)
async def test_a_restart_retries_at_once_and_goes_on_counting(database, webhook, monkeypatch):
    monkeypatch.setattr(courier, "_FIRST_DELAY", 1000.0)
    monkeypatch.setattr(courier, "_LONGEST_DELAY", 1e6)
    office, webhook.answer = Office(database, webhook=webhook.url), lambda _: 503
    raised, dues = office.add(alert(), alert(level="failed")), []
    for count in (1, 2, 3):
        async with office.open():
            await until(lambda count=count: attempts(database) == {"webhook": count})
        dues.append(outbox.progress(database, "webhook")[raised[0]].due)
    assert [round((due - dues[0]) / 1000) for due in dues] == [0, 1, 3]
    oldest = (await office.get("alerts"))[0]["time"]
    shown = {"target": "webhook", "waiting": 2, "oldest": oldest, "attempts": 3}
    assert await office.get("deliveries") == [shown | {"error": "it answered 503"}]

    async with office.open():
        await until(lambda: attempts(database) == {"webhook": 4})
        webhook.answer = lambda _: 200
        raised += office.add(alert("hub"))  # which does not sit out the back-off
        await until(lambda: not attempts(database))
    assert (ids(webhook), webhook.attempts) == (raised, 7)


async def test_hanging_targets_hold_up_no_other_and_no_exit(database, webhook, mailbox):
    with socket.create_server(("127.0.0.1", 0)) as mute:
        place = f"127.0.0.1:{mute.getsockname()[1]}"
        hanging = [{"name": f"h{n}", "notify": f"json://{place}/?rto=600"} for n in range(8)]
        hanging.append({"name": "hook", "webhook": f"http://{place}/"})
        mail = {"name": "mail", "notify": mailbox.url}
        office = Office(database, *hanging, mail, webhook=webhook.url)

        def blocked():
            return [thread for thread in threading.enumerate() if thread.name == "delivery"]

        async with office.open():
            office.add(alert())
            await until(lambda: len(blocked()) == 9 and len(attempts(database)) == 9)
            office.add(alert("hub"))
            await until(lambda: len(webhook.alerts) == len(mailbox.mails) == 2)
        assert {thread.daemon for thread in blocked()} == {True}


async def test_failures_are_shown_without_the_urls(database, webhook, mailbox, caplog):
    caplog.set_level("DEBUG", "strainwatch")
    webhook.answer, mailbox.answer = lambda _: 403, "550 no"
    nowhere = f"127.0.0.1:{free_port()}/s3cret"
    office = Office(
        database,
        {"name": "chat", "notify": webhook.url.replace("http", "json")},
        {"name": "gone", "notify": f"json://user:s3cret@{nowhere}"},
        {"name": "hook", "webhook": f"http://user:s3cret@{nowhere}"},
        {"name": "mail", "notify": mailbox.url},
    )
    office.add(alert())
    async with office.open():
        await until(lambda: len([count for count in attempts(database).values() if count]) == 4)
        errors = {one["target"]: one["error"] for one in await office.get("deliveries")}
        mailbox.answer = "250 OK"
        await until(lambda: "mail" not in attempts(database))
    assert errors["chat"] == "it answered 403"
    assert errors["gone"].startswith("no connection")
    assert errors["hook"].startswith("no connection")
    assert "waiting for mail" in caplog.text
    assert "s3cret" not in f"{errors}{caplog.text}"
    assert len(mailbox.mails) == 1


async def test_a_delivery_that_cannot_be_recorded_is_not_repeated(database, webhook, monkeypatch):
    monkeypatch.setattr(courier, "_DATABASE_DELAY", 0.01)
    settle, faults = outbox.settle, [StorageError("the disk is full")] * 3

    def failing(database, target, *done):
        if done and target == "webhook" and faults:
            raise faults.pop()
        settle(database, target, *done)

    monkeypatch.setattr(outbox, "settle", failing)
    office = Office(database, webhook=webhook.url)
    raised = office.add(alert())
    async with office.open():
        await until(lambda: not attempts(database))
    assert (ids(webhook), faults) == (raised, [])


async def test_what_is_owed_to_a_target_that_left_is_dropped_aloud(database, caplog):
    office = Office(database, {"name": "old", "mqtt": "old"})
    office.add(alert(), alert("hub"))
    office.configure()
    async with office.open(drain=True):
        pass
    assert outbox.owed(database, "old") == []
    assert "'old' has left the configuration, and will not get its 2" in caplog.text
