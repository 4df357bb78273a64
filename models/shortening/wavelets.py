"""This module splits a signal into groups of wavelet levels.

Wavelet level 1 is the upper half of the spectrum, and each next level lies an octave lower. The
last holds all that is slower.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from operator import index

import numpy as np

from strainwatch.models.errors import SettingsError
from strainwatch.models.jit.kernel import Floats

_WAVELET = "db12"

WaveletLevels = Sequence[tuple[int, int | None]]  # of each group, the first and the last or None


@dataclass(frozen=True)
class Group:
    """A run of wavelet levels, from `first` to `last`, in which bumps are looked for together."""

    first: int
    last: int
    energy: float  # as a share of the signal's energy


def split(values: Floats, wanted: WaveletLevels | None) -> Iterator[tuple[Group, Floats, bool]]:
    """Yields each group, its component of the signal, and whether it is the slowest of several.

    The components of all wavelet levels add up to the signal, less its mean. `wanted` has each
    group's first and last level. Without it, the levels are grouped by their energy.
    """
    import pywt  # slow to import, and seldom needed

    centred = values - values.mean()
    levels = pywt.wavedec(centred, _WAVELET)[::-1]
    # Mirrored ends make no false bump there, but only periodic ones keep the energy.
    periodic = pywt.wavedec(centred, _WAVELET, "periodization")[::-1]
    energies = np.array([np.sum(level**2) for level in periodic])
    shares = energies / (energies.sum() or 1.0)
    for first, last in _by_energy(shares) if wanted is None else _checked(wanted, len(levels)):
        own = [
            level if first <= number <= last else np.zeros_like(level)
            for number, level in enumerate(levels, 1)
        ]
        group = Group(first, last, float(shares[first - 1 : last].sum()))
        yield (
            group,
            pywt.waverec(own[::-1], _WAVELET)[: len(values)],
            first > 1 and last == len(levels),
        )


def _by_energy(shares: Floats) -> list[tuple[int, int]]:
    """Returns one group for each peak of the energy over the wavelet levels."""
    dips = [i + 1 for i in range(1, len(shares) - 1) if shares[i - 1] > shares[i] <= shares[i + 1]]
    return [(before + 1, last) for before, last in pairwise([0, *dips, len(shares)])]


def _checked(wanted: WaveletLevels, levels: int) -> list[tuple[int, int]]:
    """Returns the user's groups, sorted and within the signal's levels. Raises SettingsError."""
    try:
        pairs = [(index(a), max(levels, a) if b is None else index(b)) for a, b in wanted]
    except (TypeError, ValueError):
        pairs = []
    if not pairs:
        raise SettingsError(
            "groups: give the first and the last level of each, as [(1, 3), (4, 9)]"
        )
    groups, taken = sorted(pairs), 0
    for first, last in groups:
        if not 1 <= first <= last or first > levels:
            raise SettingsError(
                f"groups: {first}-{last} does not fit; this signal has the levels 1 to {levels}"
            )
        if first <= taken:
            raise SettingsError(f"groups: level {first} is in two of them")
        taken = last
    return [(first, min(last, levels)) for first, last in groups]
