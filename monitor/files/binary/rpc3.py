"""MTS RPC III time histories.

The header is 128-byte records, a 32-byte key and a 96-byte value, in blocks of 512 bytes.
The data are groups, each with PTS_PER_GROUP points of one channel after another.
"""

import numpy as np

from strainwatch.models.kernel import Floats
from strainwatch.monitor.errors import InputError
from strainwatch.monitor.files.binary.channels import (
    FIRST,
    Channels,
    check_channels,
    read_exactly,
    size_of,
)
from strainwatch.monitor.files.columns import Column, role_of
from strainwatch.monitor.files.limits import MOST_RPC_HEADER_BYTES, check_count
from strainwatch.monitor.files.timing import from_step

_ORDERS = {"BINARY": "<", "BINARY_IEEE_LITTLE_END": "<", "BINARY_IEEE_BIG_END": ">"}
_TYPES = {"SHORT_INTEGER": "i2", "FLOATING_POINT": "f4"}


class Rpc3(Channels):
    kind = "RPC III"

    @staticmethod
    def fits(start: bytes) -> bool:
        return start.startswith(b"FORMAT") and start[128:].startswith(b"NUM_HEADER_BLOCKS")

    def _describe(self) -> None:
        self._data = 512 * int(_records(read_exactly(self._file, 384))["NUM_HEADER_BLOCKS"])
        check_count(self._data, MOST_RPC_HEADER_BYTES, "bytes of header")
        self._file.seek(0)
        header = {"DATA_TYPE": "SHORT_INTEGER", "FILE_TYPE": "TIME_HISTORY"}
        header |= _records(read_exactly(self._file, self._data))
        for key, known in (
            ("FORMAT", _ORDERS),
            ("DATA_TYPE", _TYPES),
            ("FILE_TYPE", ["TIME_HISTORY"]),
        ):
            if header[key] not in known:
                raise InputError(f"its {key} is {header[key]!r}; export it as {next(iter(known))}")
        self._type = np.dtype(_ORDERS[header["FORMAT"]] + _TYPES[header["DATA_TYPE"]])
        self._count, self._group = int(header["CHANNELS"]), int(header["PTS_PER_GROUP"])
        check_channels(self._count)
        frames, points = int(header["FRAMES"]), int(header["PTS_PER_FRAME"])
        length = frames * points
        length = min(length, int(header.get("SAMPLES", length)))  # the last frame is padded
        if min(self._count, self._group, frames, points, length) < 1:
            raise ValueError("its header gives a count below 1")
        if self._offset(self._count - 1, length - 1) + self._type.itemsize > size_of(self._file):
            raise EOFError(f"its header promises {length:,} samples of each channel")
        numbers = range(1, self._count + 1)
        # Floating-point data are stored in their unit; the scale is that of the converter.
        whole = self._type.kind == "i"
        self._scales = [float(header[f"SCALE.CHAN_{n}"]) if whole else 1.0 for n in numbers]
        timing = from_step(float(header["DELTA_T"]))
        for n in numbers:
            name, unit = header.get(f"DESC.CHAN_{n}"), header.get(f"UNITS.CHAN_{n}") or None
            role = role_of(name or "", unit, self._read(n - 1, 0, min(FIRST, length)))
            self.columns.append(Column(n, name or str(n), unit, role, timing))
            self._lengths.append(length)

    def _offset(self, index: int, sample: int) -> int:
        group, within = divmod(sample, self._group)
        points = (group * self._count + index) * self._group + within
        return self._data + points * self._type.itemsize

    def _read(self, index: int, start: int, count: int) -> Floats:
        pieces, end = [], start + count
        while start < end:
            points = min(self._group - start % self._group, end - start)
            self._file.seek(self._offset(index, start))
            pieces.append(read_exactly(self._file, points * self._type.itemsize))
            start += points
        return np.frombuffer(b"".join(pieces), self._type).astype(np.float64) * self._scales[index]


def _records(data: bytes) -> dict[str, str]:
    def text(start: int, size: int) -> str:
        return data[start : start + size].partition(b"\0")[0].decode("cp1252", "replace").strip()

    return {text(at, 32): text(at + 32, 96) for at in range(0, len(data), 128)}
