"""These tests run several engines on one database, and check that each channel has one owner."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from strainwatch.monitor.alerts.delivery.dispatcher import Dispatcher
from strainwatch.monitor.common.clock import Clock
from strainwatch.monitor.common.tasks import background_tasks
from strainwatch.monitor.config.schema import Config
from strainwatch.monitor.corrections.requests import Reset, queue_correction
from strainwatch.monitor.engine.engine import Engine
from strainwatch.monitor.mqtt.session import MqttMessage
from strainwatch.monitor.shards.assignment import split_of
from strainwatch.monitor.shards.split import Shard
from strainwatch.storage import backup, corrections, fencing, liveness, outbox, queries, shards
from strainwatch.storage.database import Database
from strainwatch.storage.errors import FencedError, OccupiedError, UnavailableError
from strainwatch.storage.rows import QueuedMessage, StoredShard
from support.servers import wait_for

on_both = pytest.mark.parametrize("storage_url", ["sqlite", "postgresql"], indirect=True)

PART = {"unit": "microstrain", "material": "bs080a42", "models": ["swt"]}
THREE = [{"name": name, "topic": name, **PART} for name in "abc"]
RUINOUS = str([30_000, -30_000] * 200).encode()


def start(database, number, count, channels=THREE):
    config = Config.model_validate({"channels": channels})
    shard = Shard(number, split_of(config, count), shards.read(database)[number].session)
    return Engine(config, database, ["mqtt"], shard, saves_each_count=True)


def resplit(database, count, channels=THREE, messages=()):
    split = split_of(Config.model_validate({"channels": channels}), count)
    after = [StoredShard(i, f"{i}of{count}", split.share(i), []) for i in range(count)]
    change = shards.Resplit(database, [one.session for one in after])
    change.store_messages(
        [QueuedMessage(topic, payload, 1.8e9, 0, False, False) for topic, payload in messages]
    )
    change.finish(after, split.owner_of)


def split_into(database, count, channels=THREE):
    resplit(database, count, channels)
    return [start(database, number, count, channels) for number in range(count)]


def send(engine, *topics, payload=b"[1, 2]"):
    engine.process([MqttMessage(t, payload, 1.8e9) for t in topics], Clock(0.0))
    engine.commit()


def counted(database):
    return {one["name"]: one["samples"] for one in queries.summaries(database)}


@on_both
def test_each_counts_its_own_and_all_are_listed_in_the_order_of_the_file(database, caplog):
    for engine in split_into(database, 2):
        send(engine, "a", "b", "c")
    assert list(counted(database).items()) == [("a", 2), ("b", 2), ("c", 2)]
    assert caplog.text == ""


@on_both
def test_shards_count_the_journal_that_one_service_left_in_a_crash(database):
    send(Engine(Config.model_validate({"channels": THREE}), database, []), "a", "b", "c")
    assert counted(database) == {"a": 0, "b": 0, "c": 0}
    resplit(database, 2)
    send(start(database, 0, 2), "a")
    assert counted(database) == {"a": 4, "b": 0, "c": 2}
    start(database, 1, 2)
    assert counted(database) == {"a": 4, "b": 2, "c": 2}


@on_both
def test_a_restart_fences_out_its_own_forerunner_only(database):
    first, second = split_into(database, 2)
    start(database, 1, 2)
    send(first, "a")
    with pytest.raises(FencedError):
        send(second, "b")
    assert counted(database) == {"a": 2, "b": 0, "c": 0}


@on_both
def test_a_shard_that_takes_a_channel_fences_out_its_owner(database):
    first, _ = split_into(database, 2)
    moved = start(database, 1, 2, [THREE[2], THREE[0] | {"topic": "new"}])
    with pytest.raises(FencedError):
        send(first, "a")
    send(moved, "new")
    assert counted(database)["a"] == 2


@on_both
def test_two_shards_cannot_make_channels_of_one_name(database):
    template = [{"topic": "v/+", "first_wildcard": ["x.1", "x_1", "y.1", "y_1"]}]
    first, second = split_into(database, 2, template)
    send(first, "v/x.1")
    send(second, "v/x_1", payload=b"[1, 2, 3]")
    second.process([MqttMessage("v/y_1", b"[1, 2, 3]")], Clock(0.0))
    send(first, "v/y.1")
    with pytest.raises(FencedError, match="same name"):
        second.commit()
    assert counted(database) == {"x_1": 2, "v-x_1": 3, "y_1": 2}


@on_both
def test_a_shard_with_an_older_file_leaves_the_messages_of_a_newer_channel(database):
    resplit(database, 3, messages=[("c", b"[1, 2]")])
    start(database, 0, 3, THREE[:1])
    start(database, 2, 3)
    assert counted(database)["c"] == 2


@on_both
def test_a_new_split_fences_out_all_and_hides_no_channel(database):
    old = split_into(database, 2)
    config = Config.model_validate({"channels": THREE})
    late = Shard(0, split_of(config, 2), shards.read(database)[0].session)
    resplit(database, 3)
    for engine, topic in zip(old, "ab", strict=True):
        with pytest.raises(FencedError):
            send(engine, topic)
    with pytest.raises(FencedError):
        Engine(config, database, [], late)
    start(database, 0, 3)
    assert list(counted(database)) == ["a", "b", "c"]


@on_both
def test_a_start_cancels_a_handover_and_counts_what_that_had_taken(database):
    split_into(database, 2)
    change = shards.Resplit(database, ["new"])
    change.store_messages([QueuedMessage("b", b"[1, 2, 3]", 1.8e9, 0, False, False)])
    engine = start(database, 1, 2)
    with pytest.raises(FencedError):
        change.finish([StoredShard(0, "new", {}, [])], lambda _: 0)
    assert counted(database)["b"] == 3
    assert "new" in shards.list_stray_sessions(database, engine.token)


@on_both
def test_handed_over_messages_count_once_though_the_split_changes_again(database, monkeypatch):
    monkeypatch.setattr(shards, "_MAX_BATCH_MESSAGES", 2)
    resplit(database, 3, messages=[(topic, b"[1, 2]") for topic in "abcabcabc?"])
    start(database, 1, 3)
    resplit(database, 2, messages=[("b", b"[3]")])
    for number in (0, 1, 0, 1):
        start(database, number, 2)
    assert counted(database) == {"a": 6, "b": 7, "c": 6}
    assert list(shards.handed_over_messages(database, lambda _: True)) == []


@on_both
def test_a_correction_waits_for_its_owner(database):
    first, second = split_into(database, 2)
    send(second, "b")
    number = queue_correction(database, "b", Reset(kind="reset", reason="test"))
    states = []
    for engine in (first, second):
        for _ in range(20):
            engine.run_background_work(Clock(0.0))
            engine.commit()
        states.append(corrections.find(database, number).state)
    assert states == ["queued", "applied"]


@on_both
async def test_an_alert_is_sent_by_its_channels_present_owner_only(database):
    first, stale = split_into(database, 2)
    send(stale, "b", payload=RUINOUS)
    pending = [alert.id for alert in outbox.pending_alerts(database, "mqtt")]
    present = start(database, 1, 2)

    async def sent_by(engine):
        sent = []

        async def publish(topic, payload):
            sent.append(topic)

        dispatcher = Dispatcher(Config(), database, engine.token, publish)
        dispatcher.close()
        async with background_tasks(*dispatcher.jobs()) as tasks:
            await asyncio.gather(*tasks)
        return len(sent)

    assert len(pending) >= 3
    assert [await sent_by(engine) for engine in (first, stale, present)] == [0, 0, len(pending)]


@on_both
def test_a_restore_fences_out_every_shard_and_keeps_the_split(database, tmp_path):
    engines = split_into(database, 2)
    backup.write(database, tmp_path / "copy.db")
    with backup.read(tmp_path / "copy.db") as copy:
        backup.restore(copy, database, "copy.db", "test")
    for engine, topic in zip(engines, "ab", strict=True):
        with pytest.raises(FencedError):
            send(engine, topic)
    assert [one.session for one in shards.read(database)] == ["0of2", "1of2"]


@on_both
def test_of_several_that_come_at_once_one_gets_the_slot(database):
    got_slot = []

    def try_to_take(_):
        try:
            slot_id = liveness.take_slot(database, 0)
        except OccupiedError:
            got_slot.append(False)
        else:
            got_slot.append(True)
            wait_for(lambda: liveness.answer_probe(database, slot_id) or len(got_slot) == 4)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(try_to_take, range(4)))
    assert sorted(got_slot) == [False, False, False, True]


@pytest.mark.parametrize("storage_url", ["postgresql"], indirect=True)
def test_the_locks_of_a_shard_that_froze_in_a_commit_are_freed(database, storage_url):
    engine = split_into(database, 2)[1]
    liveness.take_slot(database, 1)

    def freeze_amid_a_commit():
        with fencing.fenced(database, engine.token) as connection:
            # The server does not count a client as idle while it sends a series of statements.
            connection.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = 0")
            with closing(Database(storage_url)) as other:
                liveness.take_slot(other, 1)
                send(start(other, 1, 2), "b")

    with pytest.raises(UnavailableError):
        freeze_amid_a_commit()
    assert counted(database)["b"] == 2
