"""This module reads HBM catman's binary format, from version 5.0.

It is little-endian: a file header, a header for each channel, then each channel's data in turn.
"""

import os
import struct
from typing import Any, NamedTuple

import numpy as np

from strainwatch.models.jit.kernel import Floats
from strainwatch.monitor.common.errors import InputError
from strainwatch.monitor.files.binary.channels import ChannelRecording
from strainwatch.monitor.files.binary.common import DETECTION_SAMPLES, file_size, read_exactly
from strainwatch.monitor.files.columns import Column, clean_name, guess_role, with_timing
from strainwatch.monitor.files.timing import (
    serial_days_to_unix,
    timing_from_numbers,
    timing_from_step,
)

_TYPES = {0: "<f8", 1: "<f4", 2: "<u2"}
_TYPE_OFFSET = 140  # bytes into a channel's extended header
_FULL_SCALE = 32767  # of two-byte samples, which follow their minimum and maximum


class _ChannelLayout(NamedTuple):
    """Where a channel's samples start in the file, and how they are encoded."""

    offset: int
    dtype: np.dtype[Any]
    scale: float = 1.0
    zero: float = 0.0


class Catman(ChannelRecording):
    """A recording in catman's binary format."""

    format_name = "catman binary"

    @staticmethod
    def recognises(start: bytes) -> bool:
        return 5000 <= int.from_bytes(start[:2], "little") < 5100

    def _read_header(self) -> None:
        version, offset = self._unpack("hi")
        if version < 5010:
            raise InputError("it is in the format of catman 4.5; save it with a later version")
        for _ in range(33):  # the comment, and reserved strings
            self._string()
        count, _ = self._unpack("hi")
        read_exactly(self._file, 4 * count + 4)  # the channels' offsets, and a reduction factor
        self._layouts: list[_ChannelLayout] = []
        for number in range(1, count + 1):
            offset = self._add_channel(number, offset)
        if self._layouts and self._layouts[0].offset < self._file.tell():
            raise ValueError("its data start within its header")
        if offset > file_size(self._file):
            raise EOFError(f"its header promises {offset:,} bytes")
        for i, column in enumerate(self.columns):
            if column.role != "text":
                first = self._read_samples(i, 0, min(DETECTION_SAMPLES, self._lengths[i]))
                column = column._replace(role=guess_role(column.name, column.unit, first))
                if column.role == "time" and not column.timing.rate:
                    timing = timing_from_numbers(column.name, column.unit, first)
                    column = column._replace(timing=timing)
                self.columns[i] = column
        self.columns = with_timing(self.columns)

    def _add_channel(self, number: int, offset: int) -> int:
        """Reads a channel's header, and returns the offset at which the channel's data end."""
        _, length = self._unpack("hi")
        name, unit, _ = clean_name(self._string()), clean_name(self._string()), self._string()
        is_text, width, _, size = self._unpack("hhdi")
        extended = read_exactly(self._file, min(size, _TYPE_OFFSET + 1))
        self._skip(size - len(extended))
        _, _, points = self._unpack("BBB")  # of the linearisation
        read_exactly(self._file, 8 * points + 2)
        self._string()  # the formula
        self._skip(*self._unpack("i"))  # the sensor's description
        days, milliseconds = struct.unpack_from("<dd", extended)
        type_code = extended[_TYPE_OFFSET] if size > _TYPE_OFFSET else 0
        channel = _ChannelLayout(offset, np.dtype(_TYPES[type_code]))
        if length < 0 or (is_text and width < 0):
            raise ValueError(f"{name!r} has a negative length")
        if channel.dtype.kind == "u" and length and not is_text:
            header_offset = self._file.tell()
            self._file.seek(offset)
            low, high = self._unpack("dd")
            self._file.seek(header_offset)
            channel = _ChannelLayout(offset + 16, channel.dtype, (high - low) / _FULL_SCALE, low)
        timing = timing_from_step(milliseconds / 1000, serial_days_to_unix(days))
        column = Column(number, name or str(number), unit or None, "signal", timing, length)
        self.columns.append(column._replace(role="text") if is_text else column)
        self._lengths.append(length)
        self._layouts.append(channel)
        return int(channel.offset + length * (width if is_text else channel.dtype.itemsize))

    def _read_samples(self, index: int, start: int, count: int) -> Floats:
        offset, dtype, scale, zero = self._layouts[index]
        self._file.seek(offset + start * dtype.itemsize)
        raw = np.frombuffer(read_exactly(self._file, count * dtype.itemsize), dtype)
        return raw.astype(np.float64) * scale + zero

    def _unpack(self, layout: str) -> tuple[Any, ...]:
        return struct.unpack(f"<{layout}", read_exactly(self._file, struct.calcsize(f"<{layout}")))

    def _skip(self, size: int) -> None:
        if size < 0:
            raise ValueError(f"a length of {size:,} bytes")
        self._file.seek(size, os.SEEK_CUR)

    def _string(self) -> str:
        data = read_exactly(self._file, *self._unpack("h"))
        try:
            return data.decode().strip("\0 ")
        except UnicodeDecodeError:
            return data.decode("cp1252", "replace").strip("\0 ")
