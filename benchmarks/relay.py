"""This module has a bare MQTT publisher, and a relay that times the service's acknowledgements.

The service acknowledges only what it has committed, so this times commits at no cost to it.
"""

import asyncio
import struct
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress

_PUBLISH, _PUBACK = 3, 4
CONNECT = b"\x10\x0c\x00\x04MQTT\x04\x02\x00\x00\x00\x00"  # 3.1.1, clean, no id, no keep-alive
_READ_BYTES = 2**20


def publish_packet(topic: str, payload: bytes, number: int) -> bytes:
    """Returns a PUBLISH packet with QoS 1, whose packet id comes from `number`."""
    start = struct.pack(f">H{len(topic)}sH", len(topic), topic.encode(), 1 + number % 65_535)
    head, left = [_PUBLISH << 4 | 2], len(start) + len(payload)
    while left >= 128:
        head.append(left & 127 | 128)
        left >>= 7
    return bytes([*head, left]) + start + payload


async def publisher(port: int) -> asyncio.Transport:
    """Returns a connection to write packets to. It ignores the broker's answers."""
    loop = asyncio.get_running_loop()
    transport, _ = await loop.create_connection(asyncio.Protocol, "127.0.0.1", port)
    transport.write(CONNECT)
    return transport


def _packets(data: bytearray) -> Iterator[tuple[int, bytes]]:
    """Removes the whole packets from `data`. Yields the first byte and the start of each body."""
    while True:
        length = 0
        for at, byte in enumerate(data[1:5]):
            length |= (byte & 127) << 7 * at
            if byte < 128:
                break
        else:
            return
        if len(data) < (end := at + 2 + length):
            return
        yield data[0], bytes(data[at + 2 : min(end, 200)])
        del data[:end]


class Relay:
    """A proxy between the service and the broker that notes the time of each acknowledgement."""

    def __init__(self, broker_port: int) -> None:
        self._broker_port = broker_port
        self.acknowledged: dict[str, list[float]] = defaultdict(list)  # the times, by topic

    async def serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        """Relays one of the service's connections."""
        topics: dict[bytes, str] = {}  # by packet id

        def from_broker(first: int, body: bytes) -> None:
            if first >> 4 == _PUBLISH and first & 6:
                end = 2 + int.from_bytes(body[:2])
                topics[body[end : end + 2]] = body[2:end].decode()

        def from_service(first: int, body: bytes) -> None:
            # After a reconnection, Mosquitto can send a message twice under one packet id.
            if first >> 4 == _PUBACK and (topic := topics.pop(body[:2], None)):
                self.acknowledged[topic].append(time.monotonic())

        down, up = await asyncio.open_connection("127.0.0.1", self._broker_port, limit=_READ_BYTES)
        await asyncio.gather(_copy(down, writer, from_broker), _copy(reader, up, from_service))


async def _copy(
    reader: asyncio.StreamReader, writer: asyncio.StreamWriter, note: Callable[[int, bytes], None]
) -> None:
    unread = bytearray()
    with suppress(ConnectionError):
        while data := await reader.read(_READ_BYTES):
            writer.write(data)
            unread += data
            for packet in _packets(unread):
                note(*packet)
            await writer.drain()  # or so many could be in flight that packet ids come round again
    writer.close()
