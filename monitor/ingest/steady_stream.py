"""This module reads a native binary message that is like the one before it, at little cost.

With thousands of gauges, decoding and sequencing each message in full would take a third of the
time. This is only a short cut: whatever it passes over takes the usual way, to the same result.
"""

from typing import NamedTuple, Self

import numpy as np

from strainwatch.monitor.common.times import MAX_UNIX_TIME, MIN_UNIX_TIME
from strainwatch.monitor.ingest.formats.native import HEADER, MAX_INDEX

# By the header's code. Doubles take the usual way, on which they are narrowed if they can be.
PACKED_TYPES = {1: "<i2", 2: "<i4", 3: "<f4"}
_FIXED_BYTES = 16  # of the header: the magic, the sample type, the gauges and the run
_MAX_BYTES = 2**20  # which is within every limit for a message


class PackedBlock(NamedTuple):
    """A dated and indexed block, whose samples are still the bytes that were sent."""

    stream: "SteadyStream"
    first_index: int
    time: float
    samples: int
    data: bytes


class SteadyStream:
    """All that stays the same from one of a channel's native binary messages to the next."""

    __slots__ = ("_row_bytes", "_start", "channel", "dtype", "gauges", "rate", "run")

    def __init__(self, channel: str, payload: bytes) -> None:
        _, code, self.gauges, run, _, _, self.rate = HEADER.unpack_from(payload)
        self.channel, self.run, self.dtype = channel, str(run), PACKED_TYPES[code]
        self._start = payload[:_FIXED_BYTES]
        self._row_bytes = self.gauges * np.dtype(self.dtype).itemsize

    @classmethod
    def after(cls, channel: str, payload: bytes, series_names: list[str]) -> Self | None:
        """Returns the stream that may follow a message which has just been read in full.

        `series_names` are those that the channel's gauges have read from it. It returns None unless
        they are all of the message's, in its order.
        """
        _, code, gauges, run, index, _, rate = HEADER.unpack_from(payload)
        is_whole = series_names in ([""], [str(number + 1) for number in range(gauges)])
        is_steady = code in PACKED_TYPES and run and index >= 0 and rate
        return cls(channel, payload) if is_whole and is_steady else None

    def read(self, payload: bytes) -> PackedBlock | None:
        """Returns the message's block, or None unless its length, type, run and rate all fit."""
        samples, rest = divmod(len(payload) - HEADER.size, self._row_bytes)
        if rest or samples <= 0 or len(payload) > _MAX_BYTES or not payload.startswith(self._start):
            return None
        _, _, _, _, index, time, rate = HEADER.unpack_from(payload)
        if rate != self.rate or index >= MAX_INDEX or not MIN_UNIX_TIME <= time < MAX_UNIX_TIME:
            return None
        return PackedBlock(self, index, time, samples, payload[HEADER.size :])
