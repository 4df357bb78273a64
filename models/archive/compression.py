"""Makes a column of numbers small, and loses nothing."""

import zlib
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from strainwatch.models.errors import StateError
from strainwatch.models.kernel import Floats, kernel

Bytes = NDArray[np.uint8]

_MOST_DECIMALS = 6
_FEWEST_DEFLATED = 32  # numbers
_LOOKED_AT = 1024  # bytes of a plane
_NOISE = 1.5 / 256  # the chance that two of its bytes are equal, below which a plane stays plain


class Form(NamedTuple):
    code: str  # of the type that the numbers were narrowed to
    divisor: int  # 0 for floats
    plain: int = 0  # bytes, ahead of the deflated ones


def squeeze(values: Floats) -> tuple[Form, Bytes]:
    """Bytes of equal weight are alike, so they go together, in planes.

    The lowest are mostly noise, on which zlib would spend most of its time for nothing.
    """
    narrow, divisor = _narrow(values)
    planes = np.ascontiguousarray(narrow.view(np.uint8).reshape(len(narrow), -1).T)
    plain = _noisy_planes(planes) if len(values) >= _FEWEST_DEFLATED else len(planes)
    parts = [planes[:plain].tobytes()]
    if plain < len(planes):
        packer = zlib.compressobj(strategy=zlib.Z_RLE)
        parts += [packer.compress(plane) + packer.flush(zlib.Z_BLOCK) for plane in planes[plain:]]
        parts.append(packer.flush())
    return Form(narrow.dtype.str, divisor, len(parts[0])), np.frombuffer(b"".join(parts), np.uint8)


def expand(form: Form, data: Bytes) -> Floats:
    plain, deflated = data[: form.plain].tobytes(), data[form.plain :].tobytes()
    try:
        planes = np.frombuffer(plain + (deflated and zlib.decompress(deflated)), np.uint8)
    except zlib.error as error:
        raise StateError(f"the archive is damaged: {error}") from None
    dtype = np.dtype(form.code)
    narrow = np.ascontiguousarray(planes.reshape(dtype.itemsize, -1).T).view(dtype).ravel()
    if not form.divisor:
        return narrow.astype(np.float64)
    sizes = (narrow >> 1).astype(np.float64) / form.divisor
    return np.where(narrow == 0, np.nan, np.where(narrow & 1, sizes, -sizes))


def as_single(values: Floats) -> NDArray[Any]:
    """In single precision, if that changes none of them."""
    return values.astype("<f4") if _fit_single(values.ravel()) else values


def _narrow(values: Floats) -> tuple[NDArray[Any], int]:
    """Instruments give counts, a few decimals, or single precision."""
    codes, divisor = _as_whole(values)
    if not divisor:
        return as_single(values), 0
    return codes.astype(np.min_scalar_type(codes.max())), divisor


@kernel
def _as_whole(values: Floats) -> tuple[NDArray[np.uint64], int]:
    """Their codes under the least power of ten that makes them all whole, and that or 0."""
    codes = np.empty(len(values), np.uint64)
    for decimals in range(_MOST_DECIMALS + 1):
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
def _fit_single(values: Floats) -> bool:
    misfits = 0
    for i in range(len(values)):
        misfits += (np.float32(values[i]) != values[i]) & ~np.isnan(values[i])
    return misfits == 0


@kernel
def _noisy_planes(planes: Bytes) -> int:
    """How many of the first are noise, judged by bytes from their whole length."""
    for number in range(len(planes)):
        some = planes[number, :: 1 + planes.shape[1] // _LOOKED_AT]
        counts, equal_pairs = np.zeros(256, np.int64), 0
        for byte in some:
            equal_pairs += counts[byte]
            counts[byte] += 1
        if equal_pairs > _NOISE * len(some) * (len(some) - 1) / 2:
            return number
    return len(planes)
