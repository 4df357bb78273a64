"""This module parses and builds the two MQTT packets of every message: PUBLISH and PUBACK.

Sections are those of the MQTT 5.0 standard. MQTT 3.1.1 differs only in having no properties.
"""

import mmap
import struct
from collections.abc import Iterable, Iterator

_BUFFER_BYTES = 4 * 2**20  # for one read. Pages that no read has reached take no memory
_MAX_HEADER_BYTES = 5
_PUBLISH, _PUBACK = 0x30, 0x40
_KIND, _DUP, _QOS_2, _QOS_1, _RETAIN = 0xF0, 8, 4, 2, 1  # of the first byte (3.3.1)
_ACKNOWLEDGEMENT = struct.Struct("!BBH")

# Topic, payload, packet id (0 for QoS 0), and whether it is redelivered and retained.
PublishPacket = tuple[str, bytes, int, bool, bool]


def acknowledgements(packet_ids: Iterable[int]) -> bytes:
    """Returns a PUBACK for each packet id. One for a success may leave out all else (3.4.2.1)."""
    return b"".join([_ACKNOWLEDGEMENT.pack(_PUBACK, 2, packet_id) for packet_id in packet_ids])


class PacketBuffer:
    """A receive buffer that splits the bytes of a connection into packets."""

    def __init__(self, *, with_properties: bool) -> None:
        self._with_properties = with_properties
        self._buffer = _allocate(_BUFFER_BYTES)
        self._start = self._end = 0  # of the bytes that are not yet yielded
        self._partial_size = 0  # the size of a packet that has come in part

    def free_space(self) -> memoryview:
        """Returns where to write the next bytes. Then call `advance` with their number."""
        size, rest = max(_BUFFER_BYTES, self._partial_size), self._end - self._start
        if size != len(self._buffer):
            old, self._buffer = self._buffer, _allocate(size)
            self._buffer[:rest] = old[self._start : self._end]
        elif self._start:
            self._buffer.move(0, self._start, rest)
        self._start, self._end = 0, rest
        return memoryview(self._buffer)[rest:]

    def advance(self, count: int) -> None:
        self._end += count

    def __iter__(self) -> Iterator[PublishPacket | bytes]:
        """Yields each whole packet once: a valid PUBLISH of QoS 0 or 1 parsed, others as bytes."""
        data, end = self._buffer, self._end
        while (start := self._start) < end:
            length, body = _variable_integer(data, start + 1, end)
            if length < 0:
                if end - start <= _MAX_HEADER_BYTES:
                    return
                length = 1  # include the fifth length byte, so that paho refuses the packet
            if (stop := body + length) > end:
                self._partial_size = stop - start
                return
            self._start, self._partial_size = stop, 0
            yield self._parse_publish(data[start], body, stop) or data[start:stop]

    def _parse_publish(self, flags: int, at: int, stop: int) -> PublishPacket | None:
        """Parses the topic, packet id, properties and payload after the fixed header (3.3.2)."""
        data, packet_id = self._buffer, 0
        if flags & (_KIND | _QOS_2) != _PUBLISH or stop - at < 2:
            return None
        topic = at + 2
        at = topic + (data[at] << 8 | data[at + 1])
        if at == topic or at + (2 if flags & _QOS_1 else 0) > stop:
            return None
        try:
            name = data[topic:at].decode()
        except UnicodeDecodeError:
            name = ""
        if flags & _QOS_1:
            packet_id = data[at] << 8 | data[at + 1]
            at += 2
        # None of the properties matters here: a topic alias is sent only to those who allow it.
        if self._with_properties:
            length, at = _variable_integer(data, at, stop)
            at += length
            if length < 0 or at > stop:
                return None
        return name, data[at:stop], packet_id, flags & _DUP != 0, flags & _RETAIN != 0


def _allocate(size: int) -> mmap.mmap:
    return mmap.mmap(-1, size, access=mmap.ACCESS_COPY)


def _variable_integer(data: mmap.mmap, at: int, end: int) -> tuple[int, int]:
    """Returns the value and the end of a variable byte integer (1.5.5).

    The value is -1 if the integer is cut off, or longer than 4 bytes.
    """
    value = shift = 0
    while at < end and shift < 28:
        byte = data[at]
        at += 1
        if byte < 0x80:
            return value | byte << shift, at
        value |= (byte - 0x80) << shift
        shift += 7
    return -1, at
