"""Whatever the embedded broker confirms must count once and in order, also without an index."""

import sqlite3
from contextlib import closing, suppress
from pathlib import Path

import httpx
import paho.mqtt.client as paho
import pytest
from faults.gauges import Message
from faults.rig import RetryingRig

from strainwatch.monitor.mqtt.embedded.queue import MAX_KEPT_BYTES
from support.servers import wait_for
from support.service import NEVER_SILENT, channel_table, figures, reference
from support.signals import noise
from support.slow_disk import slow_syncs

SIGNAL = noise(600, 1500).round(1)


@pytest.fixture
def retrying_rig(stack):
    """A function that starts a rig, which connects as soon as the broker listens."""
    return lambda service: stack.enter_context(closing(RetryingRig(service.port, [])))


def bare_numbers(names, samples):
    return [Message(f"rig/{name}", b"%r" % x) for x in samples.tolist() for name in names]


def lock_database(service):
    blocker = sqlite3.connect(service.config.with_name("strainwatch.db"), timeout=60)
    blocker.execute("BEGIN IMMEDIATE")
    return closing(blocker)


@pytest.mark.slow
def test_a_rig_that_is_already_retrying_loses_nothing_to_a_new_database_or_channel(
    service, retrying_rig
):
    service = service(channel_table())
    for name in ("arm", "added"):
        service.configure(channel_table() + channel_table("added") * (name == "added"))
        rig = retrying_rig(service)
        rig.send(*bare_numbers([name], SIGNAL))
        service.start()
        rig.finish()
        assert figures(service.counted(len(SIGNAL), name)) == reference(SIGNAL)
        assert service.stop() == 0


@pytest.mark.slow
def test_an_orderly_restart_neither_repeats_nor_reorders(service, retrying_rig):
    service = service(channel_table()).start()
    rig = retrying_rig(service)
    for part in SIGNAL.reshape(3, -1):
        with rig.paused():
            rig.send(*bare_numbers(["arm"], part))
            rig.finish()
        assert service.stop() == 0
        service.start()
    rig.send(Message("rig/arm", b'{"samples": [null]}'))
    wait_for(lambda: service.channel()["rejected"], "the last message")
    assert figures(service.channel()) == reference(SIGNAL) | {"rejected": 1}


@pytest.mark.slow_variants
@pytest.mark.parametrize("messages", [1, 1500])
def test_the_lag_is_the_age_of_the_oldest_queued_message(service, retrying_rig, messages):
    service = service(channel_table()).start()
    rig, signal = retrying_rig(service), noise(1500, 1500).round(1)[:messages]
    with lock_database(service):
        rig.send(*bare_numbers(["arm"], signal))
        rig.finish()
        wait_for(lambda: service.get("/healthz").json()["lag"] > 3, "the lag")
    assert figures(service.counted(len(signal))) == reference(signal)
    wait_for(lambda: service.get("/healthz").json()["lag"] == 0, "the lag to end")


@pytest.mark.slow
def test_after_a_crash_no_older_figures_are_shown(service, retrying_rig):
    service = service(channel_table(**NEVER_SILENT)).start()
    retrying_rig(service).send(*bare_numbers(["arm"], SIGNAL))
    service.counted(len(SIGNAL))
    service.kill()
    service.launch()
    shown = set()
    while not shown or service.health() != 200:
        with suppress(httpx.TransportError):
            if (answer := service.get("/api/v1/channels/arm")).status_code != 503:
                shown.add(answer.json()["samples"])
    assert shown == {len(SIGNAL)}


@pytest.mark.slow
def test_a_slow_disk_counts_bare_numbers_once_and_an_alert_names_the_remedy(service, retrying_rig):
    names = [f"g{number}" for number in range(8)]
    service = service("".join(channel_table(name, **NEVER_SILENT) for name in names)).start()
    rig = retrying_rig(service)
    with slow_syncs(service.process.pid):
        rig.send(*bare_numbers(names, SIGNAL))
        (alert,) = wait_for(service.alerts, "the alert", 120)
        service.counted(len(SIGNAL), names[-1], 240)
    assert not rig.resent
    assert [figures(service.channel(name)) for name in names] == [reference(SIGNAL)] * 8
    assert (alert["kind"], alert["level"]) == ("service", "warning")
    assert "set sync_interval = 1 under [mqtt]" in alert["message"]


@pytest.mark.slow
def test_a_backlog_that_comes_at_once_outlasts_a_slow_disk(service):
    service = service(channel_table(**NEVER_SILENT)).start()
    client, connections = paho.Client(paho.CallbackAPIVersion.VERSION2), []
    client.max_inflight_messages, client.on_connect = 0, lambda *_: connections.append(1)
    with slow_syncs(service.process.pid, 25):
        client.connect("127.0.0.1", service.port)
        client.loop_start()
        sent = [client.publish(*message[:2], qos=1) for message in bare_numbers(["arm"], SIGNAL)]
        wait_for(sent[-1].is_published, "the last confirmation", 120)
    client.loop_stop()
    assert (figures(service.counted(len(SIGNAL))), len(connections)) == (reference(SIGNAL), 1)


@pytest.mark.slow
def test_an_absent_subscriber_pins_few_samples_and_keeps_its_alerts(service, rig):
    service = service(channel_table(overload=5000, **NEVER_SILENT)).start()
    with closing(rig(service.port, client_id="absent")) as absent:
        absent.listen("rig/#")
        absent.listen("strainwatch/alerts/#")
    gauge, padding = rig(service.port), " " * 2**20
    gauge.publish("rig/arm", {"samples": [0, 6000, 0]})
    wait_for(service.alerts, "the overload")
    for _ in range(400):
        gauge.publish("rig/arm", {"samples": [1], "padding": padding})
    service.counted(403)

    def queue_bytes():
        return sum(path.stat().st_size for path in Path(service.config.parent).rglob("*.blk"))

    wait_for(lambda: queue_bytes() <= MAX_KEPT_BYTES, "the queue to shrink")
    back = rig(service.port, client_id="absent")
    wait_for(lambda: any(b'"overload"' in payload for _, payload in back.heard), "the alert")


def test_topics_with_dots_and_empty_levels_reach_their_channels(service, rig):
    topics = ["rig/v1.2/a", "rig//b", "/rig/c", "rig/d/", "Prüfstand/.e./ε", "a.b"]
    tables = "".join(channel_table(f"c{at}", topic=topic) for at, topic in enumerate(topics))
    service = service(tables).start()
    gauge = rig(service.port)
    for at, topic in enumerate(topics):
        for qos in (0, 1, 2):
            gauge.publish(topic, {"samples": [qos] * (at + 1)}, qos=qos)
    for at in range(len(topics)):
        assert service.counted(3 * (at + 1), f"c{at}")["samples"] == 3 * (at + 1)


def test_a_client_that_listens_to_every_topic_hears_nothing_of_the_queue(service, rig):
    service = service(channel_table()).start()
    listener, gauge = rig(service.port), rig(service.port)
    listener.listen("#")
    for sent in range(1, 4):  # each is read, and the queue trimmed, by requests to the broker
        gauge.publish("rig/arm", [1])
        service.counted(sent)
    gauge.publish("rig/end", b"")
    wait_for(lambda: ("rig/end", b"") in listener.heard, "the last message")
    heard = {topic for topic, _ in listener.heard if not topic.startswith("strainwatch/")}
    assert heard == {"rig/arm", "rig/end"}
