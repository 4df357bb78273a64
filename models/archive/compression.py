"""This module compresses a column of numbers without loss."""

import zlib
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from strainwatch.models.errors import StateError
from strainwatch.models.jit.kernel import Floats, kernel

Bytes = NDArray[np.uint8]

_MAX_DECIMALS = 6
_MIN_DEFLATED = 32  # numbers
_SAMPLED_BYTES = 1024  # of a plane
_NOISE = 1.5 / 256  # a plane is noise if two of its bytes are equal with a lower chance than this


class Encoding(NamedTuple):
    """How one column was compressed.

    It is stored as a list, so the order of its fields is fixed.
    """

    code: str  # of the type that the numbers were narrowed to
    divisor: int  # 0 for floats
    plain: int = 0  # bytes, ahead of the deflated ones


def compress(values: Floats) -> tuple[Encoding, Bytes]:
    """Narrows the numbers to a small type, and deflates them one byte plane at a time.

    A byte plane has the same byte of every number, and such bytes are alike. The lowest planes are
    mostly noise, on which zlib would waste most of its time, so they are stored plain.
    """
    narrow, divisor = narrowed(values)
    planes = np.ascontiguousarray(narrow.view(np.uint8).reshape(len(narrow), -1).T)
    plain = _noisy_planes(planes) if len(values) >= _MIN_DEFLATED else len(planes)
    parts = [planes[:plain].tobytes()]
    if plain < len(planes):
        packer = zlib.compressobj(strategy=zlib.Z_RLE)
        parts += [packer.compress(plane) + packer.flush(zlib.Z_BLOCK) for plane in planes[plain:]]
        parts.append(packer.flush())
    return Encoding(narrow.dtype.str, divisor, len(parts[0])), np.frombuffer(
        b"".join(parts), np.uint8
    )


def decompress(form: Encoding, data: Bytes) -> Floats:
    """Returns the numbers that `compress` was given. Raises StateError."""
    plain, deflated = data[: form.plain].tobytes(), data[form.plain :].tobytes()
    try:
        planes = np.frombuffer(plain + (deflated and zlib.decompress(deflated)), np.uint8)
    except zlib.error as error:
        raise StateError(f"the archive is damaged: {error}") from None
    dtype = np.dtype(form.code)
    narrow = np.ascontiguousarray(planes.reshape(dtype.itemsize, -1).T).view(dtype).ravel()
    return widened(narrow, form.divisor)


def as_float32_if_exact(values: Floats) -> NDArray[Any]:
    """Returns the values in single precision if that changes none, and else as they are."""
    return values.astype("<f4") if _fit_single(values.ravel()) else values


def narrowed(values: Floats) -> tuple[NDArray[Any], int]:
    """Returns the values in their smallest exact type, and the divisor that restores them.

    Instruments give counts, a few decimals, or single precision, so one of those nearly always
    fits.
    """
    singles = _as_singles_unless_whole(values)
    if len(singles):
        return singles, 0
    codes, divisor = _as_whole(values)
    if not divisor:
        return values, 0
    return codes.astype(np.min_scalar_type(codes.max())), divisor


@np.errstate(invalid="ignore")  # a signalling NaN
def widened(narrow: NDArray[Any], divisor: int) -> Floats:
    """Returns the values that `narrowed` was given."""
    return _from_whole(narrow.astype(np.uint64), divisor) if divisor else narrow.astype(np.float64)


@kernel
def _from_whole(codes: NDArray[np.uint64], divisor: int) -> Floats:
    values = np.empty(len(codes))
    for i in range(len(codes)):
        code = np.int64(codes[i])
        size = (code >> 1) / divisor
        values[i] = np.nan if code == 0 else size if code & 1 else -size
    return values


@kernel
def _as_whole(values: Floats) -> tuple[NDArray[np.uint64], int]:
    """Returns the values as integer codes, and the least power of ten that makes all whole.

    The power is 0 if there is none.
    """
    codes = np.empty(len(values), np.uint64)
    for decimals in range(_MAX_DECIMALS + 1):
        divisor = 10**decimals
        for i in range(len(values)):
            whole = np.rint(values[i] * divisor)
            if np.isnan(whole):
                codes[i] = 0
            elif abs(whole) < 2**52 and whole / divisor == values[i]:
                # The sign goes into the lowest bit, so that small numbers have no high bytes.
                codes[i] = 2 * int(abs(whole)) + (whole >= 0)
            else:
                break
        else:
            return codes, divisor
    return codes, 0


@kernel
def _as_singles_unless_whole(values: Floats) -> NDArray[np.float32]:
    """Returns the values in single precision, or none if that changes any or `_as_whole` fits.

    It stands first, because one call of a kernel then does all that such values need.
    """
    fits = _fit_single(values) and not _as_whole(values)[1]
    singles = np.empty(len(values) if fits else 0, np.float32)
    for i in range(len(singles)):
        singles[i] = values[i]
    return singles


@kernel
def _fit_single(values: Floats) -> bool:
    misfits = 0
    for i in range(len(values)):
        misfits += (np.float32(values[i]) != values[i]) & ~np.isnan(values[i])
    return misfits == 0


@kernel
def _noisy_planes(planes: Bytes) -> int:
    """Returns how many of the lowest byte planes are noise, judged by a sample of each."""
    for number in range(len(planes)):
        some = planes[number, :: 1 + planes.shape[1] // _SAMPLED_BYTES]
        counts, equal_pairs = np.zeros(256, np.int64), 0
        for byte in some:
            equal_pairs += counts[byte]
            counts[byte] += 1
        if equal_pairs > _NOISE * len(some) * (len(some) - 1) / 2:
            return number
    return len(planes)
