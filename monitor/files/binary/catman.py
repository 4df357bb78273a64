"""HBM catman's binary format, from version 5.0.

Little-endian: a file header, a header for each channel, then one channel's data after another's.
"""

import os
import struct
from typing import Any, NamedTuple

import numpy as np

from strainwatch.models.kernel import Floats
from strainwatch.monitor.errors import InputError
from strainwatch.monitor.files.binary.channels import FIRST, Channels, read_exactly, size_of
from strainwatch.monitor.files.columns import Column, cut, role_of, with_clocks
from strainwatch.monitor.files.timing import from_numbers, from_serial_days, from_step

_TYPES = {0: "<f8", 1: "<f4", 2: "<u2"}
_TYPE_AT = 140  # in a channel's extended header
_FULL_SCALE = 32767  # of two-byte samples, which follow their minimum and maximum


class _Stored(NamedTuple):
    offset: int
    dtype: np.dtype[Any]
    scale: float = 1.0
    zero: float = 0.0


class Catman(Channels):
    kind = "catman binary"

    @staticmethod
    def fits(start: bytes) -> bool:
        return 5000 <= int.from_bytes(start[:2], "little") < 5100

    def _describe(self) -> None:
        version, offset = self._unpack("hi")
        if version < 5010:
            raise InputError("it is in the format of catman 4.5; save it with a later version")
        for _ in range(33):  # the comment, and reserved strings
            self._string()
        count, _ = self._unpack("hi")
        read_exactly(self._file, 4 * count + 4)  # the channels' offsets, and a reduction factor
        self._stored: list[_Stored] = []
        for number in range(1, count + 1):
            offset = self._add_channel(number, offset)
        if self._stored and self._stored[0].offset < self._file.tell():
            raise ValueError("its data start within its header")
        if offset > size_of(self._file):
            raise EOFError(f"its header promises {offset:,} bytes")
        for i, column in enumerate(self.columns):
            if column.role != "text":
                first = self._read(i, 0, min(FIRST, self._lengths[i]))
                column = column._replace(role=role_of(column.name, column.unit, first))
                if column.role == "time" and not column.timing.rate:
                    column = column._replace(timing=from_numbers(column.name, column.unit, first))
                self.columns[i] = column
        self.columns = with_clocks(self.columns)

    def _add_channel(self, number: int, offset: int) -> int:
        """Reads a channel's header, and gives the offset at which its data end."""
        _, length = self._unpack("hi")
        name, unit, _ = cut(self._string()), cut(self._string()), self._string()
        form, width, _, size = self._unpack("hhdi")
        extended = read_exactly(self._file, min(size, _TYPE_AT + 1))
        self._skip(size - len(extended))
        _, _, points = self._unpack("BBB")  # of the linearisation
        read_exactly(self._file, 8 * points + 2)
        self._string()  # the formula
        self._skip(*self._unpack("i"))  # about the sensor
        days, milliseconds = struct.unpack_from("<dd", extended)
        stored = _Stored(offset, np.dtype(_TYPES[extended[_TYPE_AT] if size > _TYPE_AT else 0]))
        if length < 0 or (form and width < 0):
            raise ValueError(f"{name!r} has a negative length")
        if stored.dtype.kind == "u" and length and not form:
            back = self._file.tell()
            self._file.seek(offset)
            low, high = self._unpack("dd")
            self._file.seek(back)
            stored = _Stored(offset + 16, stored.dtype, (high - low) / _FULL_SCALE, low)
        timing = from_step(milliseconds / 1000, from_serial_days(days))
        column = Column(number, name or str(number), unit or None, "signal", timing, length)
        self.columns.append(column._replace(role="text") if form else column)
        self._lengths.append(length)
        self._stored.append(stored)
        return int(stored.offset + length * (width if form else stored.dtype.itemsize))

    def _read(self, index: int, start: int, count: int) -> Floats:
        offset, dtype, scale, zero = self._stored[index]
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
