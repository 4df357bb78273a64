"""These tests read packets from a scripted broker, which also sends what no real one would."""

import asyncio
import random
from contextlib import asynccontextmanager

import aiomqtt
import paho.mqtt.client as paho
import pytest

from strainwatch.monitor.common.addresses import parse_broker_url
from strainwatch.monitor.mqtt import packets as packets_module
from strainwatch.monitor.mqtt.packets import PacketBuffer
from strainwatch.monitor.mqtt.session import Session

PROTOCOLS = ["5", "3.1.1"]
PINGRESP = b"\xd0\0"


def with_length(body):
    """Returns the body with its length in front, as a variable byte integer."""
    digits = [len(body) >> shift & 0x7F for shift in range(0, len(body).bit_length() or 1, 7)]
    return bytes([*(digit | 0x80 for digit in digits[:-1]), digits[-1]]) + body


def publish(protocol, payload, topic=b"t", flags=2, packet=1, properties=b""):
    parts = [len(topic).to_bytes(2), topic, packet.to_bytes(2) if flags & 6 else b""]
    parts += [with_length(properties) if protocol == "5" else b"", payload]
    return bytes([0x30 | flags]) + with_length(b"".join(parts))


def any_packet(rng, protocol):
    if rng.random() < 0.1:
        return PINGRESP
    note = rng.choice([1, 200])
    return publish(
        protocol,
        rng.randbytes(rng.choice([0, 1, rng.randrange(110, 130), rng.randrange(16_360, 16_390)])),
        rng.choice([b"t", "rig/µε".encode(), b"\xff", b"long/" * 60]),
        rng.choice([0, 1, 2, 3, 10, 11]),
        rng.randrange(1, 65_536),
        rng.choice([b"", b"\x01\x01", b"\x03" + note.to_bytes(2) + b"x" * note]),
    )


@asynccontextmanager
async def scripted_broker(protocol, on_message, with_connack=b""):
    """Yields a connected session, and the broker's reader and writer."""
    accepted = asyncio.Queue()

    async def accept(reader, writer):
        await reader.readexactly((await reader.readexactly(2))[1])
        writer.write(b"\x20" + with_length(bytes(3 if protocol == "5" else 2)) + with_connack)
        accepted.put_nowait((reader, writer))

    async with await asyncio.start_server(accept, "127.0.0.1", 0) as server, asyncio.timeout(60):
        url = parse_broker_url(f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}")
        try:
            async with Session(url, protocol=protocol, on_message=on_message) as session:
                reader, writer = await accepted.get()
                yield session, reader, writer
        finally:
            writer.close()


async def messages_from(protocol, stream):
    """Returns the messages that a session makes of these bytes, up to the end of the connection."""
    found = []
    async with scripted_broker(protocol, found.append) as (session, _, writer):
        writer.write(stream)
        writer.write_eof()
        with pytest.raises(aiomqtt.MqttError):
            await session.lost()
    return [message._replace(received=0.0, session=None) for message in found]


@pytest.mark.parametrize("protocol", PROTOCOLS)
async def test_messages_are_read_as_paho_reads_them(protocol, monkeypatch):
    rng = random.Random(protocol)
    sent = [any_packet(rng, protocol) for _ in range(500)]
    ours = await messages_from(protocol, b"".join(sent))
    monkeypatch.setattr(PacketBuffer, "_parse_publish", lambda *_: None)
    assert ours == await messages_from(protocol, b"".join(sent))
    assert len(ours) == len(sent) - sent.count(PINGRESP)


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("room", [6, 64, 20_000])
def test_reads_may_end_anywhere_and_packets_be_larger_than_the_buffer(protocol, room, monkeypatch):
    def read_all(stream, longest):
        packets, found = PacketBuffer(with_properties=protocol == "5"), []
        while stream:
            space = packets.free_space()
            count = min(len(space), len(stream), longest())
            space[:count], stream = stream[:count], stream[count:]
            packets.advance(count)
            found += packets
        return found, len(packets.free_space())

    rng = random.Random(room)
    stream = b"".join(any_packet(rng, protocol) for _ in range(200))
    whole, _ = read_all(stream, lambda: len(stream))
    monkeypatch.setattr(packets_module, "_BUFFER_BYTES", room)
    assert read_all(stream, lambda: rng.choice([1, 1, 2, 3, 100, 30_000])) == (whole, room)
    assert len(whole) == 200


@pytest.mark.parametrize(
    ("protocol", "packet"),
    [
        ("3.1.1", publish("3.1.1", b"both bits of QoS", flags=6)),
        ("3.1.1", publish("3.1.1", b"no topic", topic=b"")),
        ("3.1.1", b"\x30\x01\0"),  # it ends within the topic's length
        ("3.1.1", b"\x30\x03\0\x09t"),  # within the topic
        ("3.1.1", b"\x32\x04\0\x01t\0"),  # within the packet id
        ("5", b"\x30\x03\0\x01t"),  # before the properties
        ("5", b"\x30\x05\0\x01t\x09\x01"),  # within them
        ("5", b"\x30\xff\xff\xff\xff\x01"),  # a length of five bytes
        ("5", b"\xf0\0"),  # a kind that was not agreed on
    ],
    ids=range(9),
)
async def test_a_malformed_packet_ends_the_connection(protocol, packet):
    found = []
    async with scripted_broker(protocol, found.append) as (session, _, writer):
        writer.write(publish(protocol, b"before") + packet + publish(protocol, b"after"))
        with pytest.raises(aiomqtt.MqttError):
            await session.lost()
    assert [message.payload for message in found] == [b"before"]


async def test_a_message_and_a_disconnection_may_come_in_one_read_with_the_connack():
    found = []
    async with scripted_broker("5", found.append, publish("5", b"1") + b"\xe0\x02\x8e\0") as (
        session,
        *_,
    ):
        with pytest.raises(aiomqtt.MqttError):
            await session.lost()
    assert [message.payload for message in found] == [b"1"]


async def test_a_message_of_qos_2_is_delivered_at_its_release():
    stream = publish("5", b"2", flags=4, packet=7) + publish("5", b"1") + b"\x62\x02\0\x07"
    assert [payload for _, payload, *_ in await messages_from("5", stream)] == [b"1", b"2"]


async def test_a_pause_holds_back_what_is_already_read_and_the_end_of_the_connection():
    arrived = asyncio.Queue()

    def take_one(message):
        message.session.pause(True)
        arrived.put_nowait(message.payload)

    async with scripted_broker("5", take_one) as (session, _, writer):
        writer.write(b"".join(publish("5", b"%d" % number) for number in range(20)))
        writer.write_eof()
        for number in range(20):
            assert (await arrived.get(), arrived.qsize()) == (b"%d" % number, 0)
            session.pause(False)
        with pytest.raises(aiomqtt.MqttError):
            await session.lost()


async def test_acknowledgements_keep_their_order_and_place_in_a_socket_that_is_full():
    numbers = list(range(1, 65_536))
    acknowledged = b"".join(b"\x40\x02" + number.to_bytes(2) for number in numbers) * 40  # 10 MB
    expected = acknowledged + publish("3.1.1", b"x", flags=0) + b"\x40\x02\0\x09"
    async with scripted_broker("3.1.1", print) as (session, reader, _):
        session.acknowledge(*numbers * 40)
        session.post("t", b"x")
        session.acknowledge(9)
        assert await reader.readexactly(len(expected)) == expected


async def test_a_message_tells_paho_that_the_broker_is_alive():
    fresh = vars(paho.Client(paho.CallbackAPIVersion.VERSION2))
    (heard_at,) = fresh.keys() & {"_last_msg_in", "_last_bytes_received"}
    arrived = asyncio.Queue()
    async with scripted_broker("5", arrived.put_nowait) as (session, _, writer):
        before = vars(session._client)[heard_at]
        writer.write(publish("5", b"1"))
        await arrived.get()
        assert vars(session._client)[heard_at] > before
