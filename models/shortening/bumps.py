"""This module finds bumps: oscillations whose envelope decays to both sides of a peak.

See Abdullah et al. (2007), figure 2.
"""

import numpy as np

from strainwatch.models.jit.kernel import Floats, Integers

_MIN_ENVELOPE = 0.02  # of a bump's peak. Without noise, the envelope would decay for ever
_MAX_HALF_WAVE = 0.05  # in the slowest group, as a share of the signal's length


def bump_heights(signal: Floats, whole: Floats | None = None) -> Floats:
    """Returns, for each sample, the peak of the highest bump that the sample belongs to.

    The envelope has a point for each half wave. A bump reaches to where the envelope stops
    decaying, so the lowest half wave between two bumps belongs to both.

    For the slowest of several groups, pass the `whole` signal too. A very long half wave in that
    group is a change of static load, whose length does no damage, so only the whole signal's
    extreme there is kept.

    >>> bump_heights(np.array([1.0, -2, 9, -4, 1, -3, 2, -2])).tolist()
    [9.0, 9.0, 9.0, 9.0, 9.0, 3.0, 3.0, 2.0]
    """
    starts = np.flatnonzero(np.diff(signal > 0, prepend=not signal[0] > 0))
    peaks = np.maximum.reduceat(np.abs(signal), starts)
    before, after = _summits(peaks), len(peaks) - 1 - _summits(peaks[::-1])[::-1]
    lengths = np.diff(starts, append=len(signal))
    owners = np.repeat(np.where(peaks[before] >= peaks[after], before, after), lengths)
    found = _without_tails(owners, peaks[owners], np.abs(signal))
    if whole is not None:
        for i in np.flatnonzero(lengths > _MAX_HALF_WAVE * len(signal)):
            span = slice(starts[i], starts[i] + lengths[i])
            found[span] = 0.0
            outwards = whole[span] if signal[starts[i]] > 0 else -whole[span]
            found[span][outwards.argmax()] = peaks[i]
    return found


def _without_tails(owners: Integers, heights: Floats, sizes: Floats) -> Floats:
    """Returns the heights, with each sample's own size where its bump has died away.

    A bump lasts over a lull only if the lull is shorter than the rest of the bump.
    """
    alive = np.flatnonzero(sizes >= _MIN_ENVELOPE * heights)
    own, lulls = owners[alive], np.diff(alive)
    is_bridged = (own[1:] == own[:-1]) & (lulls <= np.bincount(own)[own[1:]])
    inside = np.zeros(len(sizes), bool)
    inside[alive[0] : alive[-1]] = np.repeat(is_bridged, lulls)
    inside[alive] = True
    return np.where(inside, heights, sizes)


def _summits(peaks: Floats) -> Integers:
    """Returns, for each peak, the index of the peak that it has decayed from."""
    decays = np.diff(peaks, prepend=-np.inf) < 0
    return np.maximum.accumulate(np.where(decays, 0, np.arange(len(peaks))))
