"""This module reads MTS RPC III time histories.

The header is a list of parameters, each a 32-byte key and a 96-byte value, in blocks of 512 bytes.
The data are groups, each with PTS_PER_GROUP points of one channel after another.
"""

import numpy as np

from strainwatch.models.jit.kernel import Floats
from strainwatch.monitor.common.errors import InputError
from strainwatch.monitor.files.binary.channels import ChannelRecording
from strainwatch.monitor.files.binary.common import (
    DETECTION_SAMPLES,
    check_channel_count,
    file_size,
    read_exactly,
)
from strainwatch.monitor.files.columns import Column, guess_role
from strainwatch.monitor.files.limits import MAX_RPC_HEADER_BYTES, check_count
from strainwatch.monitor.files.timing import timing_from_step

_BYTE_ORDERS = {"BINARY": "<", "BINARY_IEEE_LITTLE_END": "<", "BINARY_IEEE_BIG_END": ">"}
_TYPES = {"SHORT_INTEGER": "i2", "FLOATING_POINT": "f4"}


class Rpc3(ChannelRecording):
    """A recording in the RPC III format."""

    format_name = "RPC III"

    @staticmethod
    def recognises(start: bytes) -> bool:
        return start.startswith(b"FORMAT") and start[128:].startswith(b"NUM_HEADER_BLOCKS")

    def _read_header(self) -> None:
        first_parameters = _parameters(read_exactly(self._file, 384))
        self._header_bytes = 512 * int(first_parameters["NUM_HEADER_BLOCKS"])
        check_count(self._header_bytes, MAX_RPC_HEADER_BYTES, "bytes of header")
        self._file.seek(0)
        header = {"DATA_TYPE": "SHORT_INTEGER", "FILE_TYPE": "TIME_HISTORY"}
        header |= _parameters(read_exactly(self._file, self._header_bytes))
        for key, known in (
            ("FORMAT", _BYTE_ORDERS),
            ("DATA_TYPE", _TYPES),
            ("FILE_TYPE", ["TIME_HISTORY"]),
        ):
            if header[key] not in known:
                raise InputError(f"its {key} is {header[key]!r}; export it as {next(iter(known))}")
        self._dtype = np.dtype(_BYTE_ORDERS[header["FORMAT"]] + _TYPES[header["DATA_TYPE"]])
        self._channel_count = int(header["CHANNELS"])
        self._group_points = int(header["PTS_PER_GROUP"])
        check_channel_count(self._channel_count)
        frames, points = int(header["FRAMES"]), int(header["PTS_PER_FRAME"])
        length = frames * points
        length = min(length, int(header.get("SAMPLES", length)))  # the last frame is padded
        if min(self._channel_count, self._group_points, frames, points, length) < 1:
            raise ValueError("its header gives a count below 1")
        end = self._offset(self._channel_count - 1, length - 1) + self._dtype.itemsize
        if end > file_size(self._file):
            raise EOFError(f"its header promises {length:,} samples of each channel")
        numbers = range(1, self._channel_count + 1)
        # Floating-point data are stored in their unit; the scale is that of the converter.
        is_integer = self._dtype.kind == "i"
        self._scales = [float(header[f"SCALE.CHAN_{n}"]) if is_integer else 1.0 for n in numbers]
        timing = timing_from_step(float(header["DELTA_T"]))
        for n in numbers:
            name, unit = header.get(f"DESC.CHAN_{n}"), header.get(f"UNITS.CHAN_{n}") or None
            first = self._read_samples(n - 1, 0, min(DETECTION_SAMPLES, length))
            role = guess_role(name or "", unit, first)
            self.columns.append(Column(n, name or str(n), unit, role, timing))
            self._lengths.append(length)

    def _offset(self, index: int, sample: int) -> int:
        """Returns the offset in the file of one sample of the channel with this index."""
        group, within = divmod(sample, self._group_points)
        points = (group * self._channel_count + index) * self._group_points + within
        return self._header_bytes + points * self._dtype.itemsize

    def _read_samples(self, index: int, start: int, count: int) -> Floats:
        stretches, end = [], start + count
        while start < end:
            points = min(self._group_points - start % self._group_points, end - start)
            self._file.seek(self._offset(index, start))
            stretches.append(read_exactly(self._file, points * self._dtype.itemsize))
            start += points
        raw = np.frombuffer(b"".join(stretches), self._dtype)
        return raw.astype(np.float64) * self._scales[index]


def _parameters(data: bytes) -> dict[str, str]:
    def text(start: int, size: int) -> str:
        return data[start : start + size].partition(b"\0")[0].decode("cp1252", "replace").strip()

    return {text(at, 32): text(at + 32, 96) for at in range(0, len(data), 128)}
