"""The two MQTT packets that come with every message: PUBLISH, and its PUBACK.

Sections are those of the MQTT 5.0 standard. MQTT 3.1.1 differs only in having no properties.
"""

import mmap
import struct
from collections.abc import Iterable, Iterator

_ROOM = 4 * 2**20  # bytes for one read. Pages that no read has reached take no memory
_LONGEST_HEADER = 5
_PUBLISH, _PUBACK = 0x30, 0x40
_KIND, _DUP, _QOS_2, _QOS_1, _RETAIN = 0xF0, 8, 4, 2, 1  # of the first byte (3.3.1)
_ACKNOWLEDGEMENT = struct.Struct("!BBH")

# Topic, payload, packet id (0 for QoS 0), and whether it is redelivered and retained.
Publish = tuple[str, bytes, int, bool, bool]


def acknowledgements(packets: Iterable[int]) -> bytes:
    """A PUBACK for each packet id. For a success, it may leave out all else (3.4.2.1)."""
    return b"".join([_ACKNOWLEDGEMENT.pack(_PUBACK, 2, packet) for packet in packets])


class Packets:
    """Cuts the bytes of a connection into packets."""

    def __init__(self, *, with_properties: bool) -> None:
        self._with_properties = with_properties
        self._buffer = _allocate(_ROOM)
        self._start = self._end = 0  # of the bytes that are not yet given out
        self._awaited = 0  # the size of a packet that has come in part

    def room(self) -> memoryview:
        """Where the next bytes go. Tell `filled` how many they are."""
        size, rest = max(_ROOM, self._awaited), self._end - self._start
        if size != len(self._buffer):
            old, self._buffer = self._buffer, _allocate(size)
            self._buffer[:rest] = old[self._start : self._end]
        elif self._start:
            self._buffer.move(0, self._start, rest)
        self._start, self._end = 0, rest
        return memoryview(self._buffer)[rest:]

    def filled(self, count: int) -> None:
        self._end += count

    def __iter__(self) -> Iterator[Publish | bytes]:
        """Each whole packet, once. All but a sound PUBLISH of QoS 0 or 1 are given as they came."""
        data, end = self._buffer, self._end
        while (start := self._start) < end:
            length, body = _variable_integer(data, start + 1, end)
            if length < 0:
                if end - start <= _LONGEST_HEADER:
                    return
                length = 1  # the byte too many, for which paho refuses it
            if (stop := body + length) > end:
                self._awaited = stop - start
                return
            self._start, self._awaited = stop, 0
            yield self._publish(data[start], body, stop) or data[start:stop]

    def _publish(self, flags: int, at: int, stop: int) -> Publish | None:
        """From what follows the fixed header: topic, packet id, properties and payload (3.3.2)."""
        data, packet = self._buffer, 0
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
            packet = data[at] << 8 | data[at + 1]
            at += 2
        # None of the properties matters here: a topic alias is sent only to those who allow it.
        if self._with_properties:
            length, at = _variable_integer(data, at, stop)
            at += length
            if length < 0 or at > stop:
                return None
        return name, data[at:stop], packet, flags & _DUP != 0, flags & _RETAIN != 0


def _allocate(size: int) -> mmap.mmap:
    return mmap.mmap(-1, size, access=mmap.ACCESS_COPY)


def _variable_integer(data: mmap.mmap, at: int, end: int) -> tuple[int, int]:
    """Its value and where it ends (1.5.5). The value is -1 if it is cut off, or beyond 4 bytes."""
    value = shift = 0
    while at < end and shift < 28:
        byte = data[at]
        at += 1
        if byte < 0x80:
            return value | byte << shift, at
        value |= (byte - 0x80) << shift
        shift += 7
    return -1, at
