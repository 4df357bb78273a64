"""These tests run `Session`, which uses aiomqtt's internals, against a real broker."""

import asyncio
import random
import ssl

import pytest
import trustme
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from strainwatch.monitor.common.addresses import parse_broker_url
from strainwatch.monitor.common.clock import Clock
from strainwatch.monitor.mqtt import inbox as inbox_module
from strainwatch.monitor.mqtt import packets
from strainwatch.monitor.mqtt.inbox import Inbox
from strainwatch.monitor.mqtt.session import Session
from support.servers import Mosquitto


@pytest.fixture
def url(tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield parse_broker_url(broker.url)


def into(inbox):
    return lambda message: inbox.put(message, Clock(0))


async def take(inbox, count):
    taken = []
    while len(taken) < count:
        await asyncio.wait_for(inbox.arrived.wait(), 30)
        taken += inbox.take(Clock(0))[0]
    return taken


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
async def test_just_the_unacknowledged_messages_come_again(url, protocol):
    inbox = Inbox()
    options = {"protocol": protocol, "client_id": "service", "on_message": into(inbox)}
    async with Session(url, **options) as first:
        await first.subscribe("t", 1)
        for number in range(10):
            await first.send("t", b"%d" % number)
        for message in (await take(inbox, 10))[:4]:
            first.acknowledge(message.packet_id)
        await first.send("other", b"")  # once this is confirmed, the broker has read all before it
    for _ in range(2):
        async with Session(url, **options) as again:
            redelivered = await take(inbox, 6)
            assert again.resumed
            assert [(message.payload, message.redelivered) for message in redelivered] == [
                (b"%d" % number, True) for number in range(4, 10)
            ]
            for message in redelivered:
                first.acknowledge(message.packet_id)  # an old connection's ids do nothing


async def test_a_dense_stream_comes_whole_though_it_is_read_at_intervals_and_paused(url):
    inbox = Inbox()
    async with Session(url, protocol="5", on_message=into(inbox)) as service, Session(url) as rig:
        await service.subscribe("t", 1)
        taken = []
        for number in range(700):
            await rig.send("t", b"%d" % number)
            if number == 499:
                taken = await take(inbox, 500)
                inbox.acknowledge()
            if number in (600, 610):
                service.pause(number == 600)
        taken += await take(inbox, 200)
        assert [int(message.payload) for message in taken] == list(range(700))


async def test_a_full_inbox_stops_reading_and_loses_nothing(url, monkeypatch):
    monkeypatch.setattr(inbox_module, "_MAX_BYTES", 5000)
    inbox = Inbox()
    async with Session(url, on_message=into(inbox)) as service, Session(url) as rig:
        await service.subscribe("t", 0)
        for number in range(100):
            await rig.send("t", b"%d" % number)
        assert len(inbox) <= 11
        assert [int(message.payload) for message in await take(inbox, 100)] == list(range(100))


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
async def test_messages_of_any_size_come_whole_through_tls_and_pauses(
    tmp_path, monkeypatch, protocol
):
    authority, tls = trustme.CA(), ssl.create_default_context()
    authority.configure_trust(tls)
    pem = tmp_path / "broker.pem"
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem)
    monkeypatch.setattr(inbox_module, "_MAX_BYTES", 5000)
    monkeypatch.setattr(packets, "_BUFFER_BYTES", 10_000)  # less than a record of TLS
    rng, inbox = random.Random(1), Inbox()
    sent = [rng.randbytes(rng.choice([0, 100, 9000, 40_000])) for _ in range(100)] + [bytes(2**23)]
    properties = Properties(PacketTypes.PUBLISH)
    properties.UserProperty = ("rig", "x" * 200)
    with Mosquitto(tmp_path, f"allow_anonymous true\ncertfile {pem}\nkeyfile {pem}") as broker:
        url = parse_broker_url(broker.url)
        async with (
            Session(url, tls=tls, protocol=protocol, on_message=into(inbox)) as service,
            Session(url, tls=tls, protocol="5") as rig,
        ):
            await service.subscribe("t", 1)
            for payload in sent:
                rig._client.publish("t", payload, 1, properties=properties)
            assert [message.payload for message in await take(inbox, len(sent))] == sent


@pytest.mark.parametrize("is_open", [False, True], ids=["before the socket", "after the socket"])
async def test_a_cancelled_connection_leaves_no_socket_open_or_watched(url, is_open):
    errors, session = [], Session(url)
    asyncio.get_running_loop().set_exception_handler(lambda _, context: errors.append(context))
    if is_open:
        session._client_connect()  # which aiomqtt runs in a thread that no cancellation stops
    session._close()
    if not is_open:
        session._client_connect()
    await asyncio.sleep(0.05)
    assert errors == []
    assert session._client.socket() is None
