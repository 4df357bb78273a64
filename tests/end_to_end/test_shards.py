"""These tests run `serve --shard` on a real Mosquitto."""

import json
import re
import signal
import sqlite3
from contextlib import closing

import pytest

from support.servers import free_port, wait_for
from support.service import channel_table, run, succeed
from support.shards import Shards, Stream, sending, sessions_at

MODELS = {"models": ["esd", "swt"]}
TABLES = "".join(channel_table(name, **MODELS) for name in ("arm", "hub", "rod"))
TABLES += channel_table(None, topic="listed/+/+", first_wildcard=["p", "q"], **MODELS)
TABLES += channel_table(None, topic="any/+", **MODELS)
TOPICS = {name: f"rig/{name}" for name in ("arm", "hub", "rod")}
TOPICS |= {"p-x": "listed/p/x", "q-x": "listed/q/x"} | {name: f"any/{name}" for name in "uvw"}
UNINDEXED, STEADY = ("hub", "q-x", "u", "v"), ("q-x", "u")


@pytest.fixture
def installation(stack, mosquitto, service, rig):
    """A function that returns a running Mosquitto, `Shards` that are yet to start, and a stream."""

    def make(tables=TABLES, *settings, mqtt=""):
        broker = mosquitto(*settings)
        shards = stack.enter_context(closing(Shards(service(tables, broker.url, mqtt))))
        return broker, shards, Stream(rig(broker.port), TOPICS, unindexed=UNINDEXED, steady=STEADY)

    return make


@pytest.mark.parametrize(
    ("protocol", "store"),
    [("5", "postgresql"), pytest.param("3.1.1", "sqlite", marks=pytest.mark.slow)],
)
def test_changing_the_count_in_mid_stream_loses_and_repeats_nothing(
    installation, request, protocol, store
):
    url = request.getfixturevalue("postgresql_url") if store == "postgresql" else "sqlite:///s.db"
    tables = f'[storage]\nurl = "{url}"\n{TABLES}'
    broker, shards, stream = installation(tables, mqtt=f'protocol = "{protocol}"')
    shards.start(2)
    with sending(stream):
        shards.running[0].kill()
        shards.stop()
        # Forks share the seed of `hash`, which would hide a split that depends on it.
        shards.start(3, fork=store == "postgresql")
        assert shards.stop() == [0, 0, 0]
        shards.api.start()
    stream.check(shards.api, **MODELS)
    handed_over = re.findall(r"; ([\d,]+) queued messages are handed over", shards.api.log())
    assert [count != "0" for count in handed_over] == [False, True, True]
    assert "no channel has" not in shards.api.log()
    assert shards.api.stop() == 0
    assert len(sessions_at(broker)) == 1


@pytest.mark.slow
def test_a_handover_that_is_killed_can_be_done_again(installation):
    broker, shards, stream = installation()
    shards.api.start().stop()
    stream.send(400)
    with closing(sqlite3.connect(shards.api.config.with_name("strainwatch.db"))) as database:
        mover = shards.launch(0, 3)
        while not database.execute("SELECT 1 FROM handed_over").fetchone():
            assert mover.process.poll() is None
        database.execute("BEGIN IMMEDIATE")
        assert database.execute("SELECT count(*) FROM shards").fetchone() == (1,)
        mover.kill()
    stream.send(5)
    shards.start(2)
    stream.check(shards.api, **MODELS)
    shards.stop()
    assert len(sessions_at(broker)) == 2


@pytest.mark.slow
def test_a_queue_that_is_too_full_for_the_handover_marker_is_handed_over_all_the_same(installation):
    broker, shards, stream = installation(mqtt='protocol = "3.1.1"')
    shards.api.start().stop()
    stream.send(10)
    broker.stop()
    with next(broker.folder.glob("mosquitto-*.conf")).open("a") as settings:
        settings.write("max_inflight_messages 10\nmax_queued_messages 20\n")
    broker.start()
    shards.start(2)
    stream.check(shards.api, **MODELS)
    assert "a session's queue was full" in shards.api.log()


@pytest.mark.slow
def test_a_broker_that_forbids_the_handover_marker_is_named_and_costs_nothing(
    installation, tmp_path
):
    (acl := tmp_path / "acl").write_text("topic rig/#\ntopic listed/#\ntopic any/#\n")
    broker, shards, stream = installation(TABLES, f"allow_anonymous true\nacl_file {acl}")
    shards.api.start().stop()
    stream.send(3)
    shards.launch(0, 2)
    wait_for(lambda: "strainwatch/lag/+; check its access rules" in shards.api.log())
    assert shards.stop() == [0]
    stream.check(shards.api.start(), **MODELS)
    shards.api.stop()
    assert len(sessions_at(broker)) == 1


def test_one_api_and_one_status_cover_all_shards(installation, rig, page):
    broker, shards, stream = installation()
    first, second = shards.start(2)
    (controller := rig(broker.port)).listen("strainwatch/status")
    stream.send(2)
    stream.counted(shards.api)

    def status():
        return json.loads(controller.heard[-1][1]) if controller.heard else {}

    def health():
        return first.get("/healthz").json()

    wait_for(lambda: sum(one["channels"] for one in health()["shards"]) == len(TOPICS))
    controller.publish("rig/hub", {"samples": [30_000, -30_000] * 200})
    wait_for(lambda: (status().get("level"), status().get("healthy")) == ("failed", True))
    assert shards.api.log().count("shard 1/2: ALERT failed") == shards.api.log().count("T failed")
    assert "correction 1" in succeed("reset", "hub", "--reason", "new", "--config", first.config)

    wait_for(lambda: status()["level"] is None)
    controller.publish("rig/hub", {"samples": [30_000, -30_000] * 200})
    wait_for(lambda: status()["level"] == "failed")

    second.stop()
    wait_for(lambda: first.health() and health()["problems"] == ["shard 1: not running"])
    wait_for(lambda: (status()["online"], status()["healthy"]) == (True, False))
    assert status()["level"] == "failed"
    assert (first.health(), first.get("/livez").status_code) == (503, 200)
    metrics = first.get("/metrics").text
    assert 'shard_healthy{shard="0"} 1.0\nstrainwatch_shard_healthy{shard="1"} 0.0' in metrics
    assert 'strainwatch_samples{channel="hub"}' in metrics
    page.goto(first.http)
    page.get_by_text("shard 1: not running").wait_for()
    # The command stands in for the shard that is down, and leaves the other alone.
    assert "correction 2" in succeed("reset", "hub", "--reason", "new", "--config", first.config)
    stream.send()
    first.counted(150, "arm")
    first.configure(channel_table("new") + TABLES)
    done = run("reset", "hub", "--reason", "new", "--config", first.config)
    assert (done.returncode, "shard of 'hub' is not running" in done.stderr) == (1, True)


@pytest.mark.slow
def test_a_frozen_shard_is_replaced_and_leaves_the_session_to_its_successor(installation):
    broker, shards, stream = installation()
    _, frozen = shards.start(2)
    with sending(stream):
        with closing(sqlite3.connect(frozen.config.with_name("strainwatch.db"))) as database:
            database.execute("BEGIN IMMEDIATE")  # SQLite frees no lock of a frozen process
            frozen.process.send_signal(signal.SIGSTOP)
        shards.launch(1, 2)
        wait_for(lambda: shards.api.log().count("shard 1/2: watching") == 2, "the successor")
        connections = broker.log().count(" as strainwatch")
        frozen.process.send_signal(signal.SIGCONT)
        assert frozen.process.wait(60) == 1
    stream.check(shards.api, **MODELS)
    assert ("has taken over" in shards.api.log(), "Traceback" in shards.api.log()) == (True, False)
    assert broker.log().count(" as strainwatch") == connections


@pytest.mark.slow
def test_a_shard_of_another_split_waits_and_a_second_of_the_same_is_refused(installation):
    _, shards, stream = installation()
    old = shards.start(2)
    for arguments in ([], ["--shard", "1/2"]):
        other = shards.api.config.with_name("other.toml")
        other.write_text(re.sub(r'(listen = "127.0.0.)1', r"\g<1>2", shards.api.config.read_text()))
        done = run("serve", "--config", other, *arguments)
        assert (done.returncode, "already running" in done.stderr) == (2, True)
    new = shards.launch(0, 1)
    wait_for(lambda: "splits the channels otherwise" in shards.api.log())
    stream.send(2)
    assert [one.stop() for one in old] == [0, 0]
    stream.send(2)
    wait_for(lambda: new.health() == 200)
    stream.check(new, **MODELS)


@pytest.mark.slow
def test_the_port_is_shared_with_no_other_database_and_no_plain_service(installation):
    _, shards, _ = installation()
    shards.start(1)
    other = shards.api.config.with_name("other.toml")
    other.write_text(shards.api.config.read_text() + '[storage]\nurl = "sqlite:///other.db"')
    for arguments, cause in (([], "shards are running"), (["--shard", "0/1"], "another database")):
        done = run("serve", "--config", other, *arguments)
        assert (done.returncode, cause in done.stderr) == (2, True)


@pytest.mark.slow
def test_the_queues_outlast_a_start_on_another_broker_and_a_restore(installation, tmp_path):
    broker, shards, stream = installation()
    config, copy = shards.api.config, tmp_path / "copy.db"
    shards.api.start().stop()
    succeed("backup", copy, "--config", config)
    shards.start(2)
    shards.stop()
    stream.send(3)
    embedded = config.with_name("embedded.toml")
    embedded.write_text(
        config.read_text().replace(f'url = "{broker.url}"', f'listen = "127.0.0.1:{free_port()}"')
    )
    done = run("serve", "--config", embedded)
    assert (done.returncode, f"2 shard(s) are at {broker.url}" in done.stderr) == (2, True)
    succeed("restore", copy, "--replace", "--config", config)
    shards.start(2)
    stream.check(shards.api, **MODELS)


def test_a_broker_that_crashes_back_to_the_old_sessions_is_reported_and_cleaned_up(installation):
    broker, shards, _ = installation(TABLES, "allow_anonymous true\nautosave_interval 3600")
    shards.api.start().stop()
    (old,) = sessions_at(broker)
    shards.start(2)
    broker.kill()
    broker.start()
    wait_for(lambda: shards.api.log().count("has lost the session") == 2, "the warnings")
    wait_for(lambda: shards.api.log().count("shard 0/2: connected") == 2, "the cleanup")
    shards.stop()
    assert len(left := sessions_at(broker)) == 2
    assert old not in left


@pytest.mark.parametrize(
    ("mqtt", "arguments", "cause"),
    [
        ("", ["serve", "--shard", "0/2"], "set url under [mqtt]"),
        ("", ["serve", "--shard", "2/2"], "--shard should be I/N"),
        ("", ["fleet", "--shards", "2"], "set url under [mqtt]"),
        ('url = "mqtt://127.0.0.1:9"', ["fleet", "--shards", "2"], "fleet needs PostgreSQL"),
        ("", ["fleet", "--shards", "2", "--ray-address", "auto"], "should be HOST:PORT"),
    ],
)
def test_what_cannot_be_split_is_refused(tmp_path, mqtt, arguments, cause):
    (tmp_path / "strainwatch.toml").write_text(f"[mqtt]\n{mqtt}\n{channel_table()}")
    done = run(*arguments, cwd=tmp_path)
    assert (done.returncode, cause in done.stderr, done.stderr.count("\n")) == (2, True, 1)
