"""This module writes a signal for a test rig, as CSV or as an MTS RPC III time history."""

import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from strainwatch.models.jit.kernel import Floats
from strainwatch.monitor.common.errors import InputError
from strainwatch.monitor.common.formatting import printable
from strainwatch.monitor.common.spreadsheets import numbers_as_csv, rows_as_csv
from strainwatch.monitor.files.writing.output_file import atomic_write

SignalFormat = Literal["csv", "rpc3"]
RPC_SUFFIXES = (".rsp", ".drv", ".rpc", ".rpc3", ".tim")

_CSV_ROWS = 2**16  # that are encoded at a time
_FRAME_POINTS, _GROUP_POINTS = 1024, 2048
_FULL_SCALE = 32_752  # the 16-bit number that a channel's peak becomes
_MAX_CHANNELS = 128
_KEY_BYTES, _VALUE_BYTES, _PARAMETERS_PER_BLOCK = 32, 96, 4


class Signal(NamedTuple):
    """The samples to write, with each column's name and unit."""

    samples: Floats  # samples × columns, with no NaN
    names: Sequence[str]
    units: Sequence[str | None]
    rate: float | None  # Hz


def format_of(path: Path) -> SignalFormat:
    """Returns the format that a file's suffix asks for."""
    return "rpc3" if path.suffix.lower() in RPC_SUFFIXES else "csv"


def check_format_fits(format_: SignalFormat, columns: int, rate: float | None, remedy: str) -> None:
    """Raises InputError if the format cannot hold such a signal. `remedy` is for a missing rate."""
    if format_ == "rpc3" and not rate:
        raise InputError(f"RPC III needs the sample rate; {remedy}")
    if format_ == "rpc3" and columns > _MAX_CHANNELS:
        raise InputError(f"RPC III takes up to {_MAX_CHANNELS} channels, not {columns}")


def encode_signal(signal: Signal, format_: SignalFormat) -> Iterator[bytes]:
    """Yields the bytes of the signal's file."""
    return _rpc3(signal) if format_ == "rpc3" else _csv(signal)


def write_signal(path: Path, signal: Signal) -> None:
    """Writes the signal in the format that the path's suffix asks for."""
    with atomic_write(path) as file:
        file.writelines(encode_signal(signal, format_of(path)))


def _csv(signal: Signal) -> Iterator[bytes]:
    samples, names, units, rate = signal
    titles = [f"{name} ({unit})" if unit else name for name, unit in zip(names, units, strict=True)]
    yield rows_as_csv([["time (s)", *titles] if rate else titles]).rstrip().encode() + b"\n"
    for first in range(0, len(samples), _CSV_ROWS):
        rows = samples[first : first + _CSV_ROWS]
        times = [np.arange(first, first + len(rows)) / rate] if rate else []
        yield numbers_as_csv(np.column_stack([*times, rows]))


def _rpc3(signal: Signal) -> Iterator[bytes]:
    """Encodes as 16-bit numbers, which every controller reads. binary/rpc3.py has the layout."""
    samples = signal.samples
    # The header holds seven digits of each scale, so the samples are divided by just that value.
    scales = [float(f"{peak / _FULL_SCALE or 1.0:.6E}") for peak in np.abs(samples).max(axis=0)]
    yield _rpc3_header(signal, scales)
    for first in range(0, len(samples), _GROUP_POINTS):
        counts = np.rint(samples[first : first + _GROUP_POINTS] / scales).astype("<i2")
        # A controller plays the last frame whole, and zeros there would be a jump.
        yield np.pad(counts, ((0, _GROUP_POINTS - len(counts)), (0, 0)), "edge").T.tobytes()


def _rpc3_header(signal: Signal, scales: Sequence[float]) -> bytes:
    count, channels = signal.samples.shape
    parameters: dict[str, object] = {
        "FILE_TYPE": "TIME_HISTORY",
        "TIME_TYPE": "RESPONSE",
        "DATA_TYPE": "SHORT_INTEGER",
        "DELTA_T": f"{1 / (signal.rate or 1.0):.9E}",
        "CHANNELS": channels,
        "PTS_PER_FRAME": _FRAME_POINTS,
        "PTS_PER_GROUP": _GROUP_POINTS,
        "FRAMES": -(-count // _FRAME_POINTS),
        "SAMPLES": count,
        "HALF_FRAMES": 0,
        "REPEATS": 0,
        "BYPASS_FILTER": 0,
        "INT_FULL_SCALE": _FULL_SCALE,
        "DATE": time.strftime("%d-%b-%Y %H:%M:%S", time.gmtime()),
        "OPERATION": "Strainwatch",
        "PARTITIONS": 1,
        "PART.CHAN_1": 1,
        "PART.NCHAN_1": channels,
    }
    columns = zip(signal.names, signal.units, scales, strict=True)
    for n, (name, unit, scale) in enumerate(columns, 1):
        of_channel = {"DESC": name, "UNITS": unit or "", "SCALE": f"{scale:.6E}", "MAP": n}
        of_channel |= {"UPPER_LIMIT": 1.0, "LOWER_LIMIT": -1.0}
        parameters |= {f"{key}.CHAN_{n}": value for key, value in of_channel.items()}
    parameter_count = 3 + len(parameters)
    blocks = -(-parameter_count // _PARAMETERS_PER_BLOCK)
    first = {
        "FORMAT": "BINARY_IEEE_LITTLE_END",
        "NUM_HEADER_BLOCKS": blocks,
        "NUM_PARAMS": parameter_count,
    }
    cells = (
        _field(key, _KEY_BYTES) + _field(value, _VALUE_BYTES)
        for key, value in (first | parameters).items()
    )
    size = blocks * _PARAMETERS_PER_BLOCK * (_KEY_BYTES + _VALUE_BYTES)
    return b"".join(cells).ljust(size, b"\0")


def _field(value: object, size: int) -> bytes:
    text = printable(str(value))
    return text.encode("cp1252", "replace")[: size - 1].ljust(size, b"\0")
