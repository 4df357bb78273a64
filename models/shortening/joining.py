"""This module joins spans of a signal so that a rig can follow, and no join adds a reversal."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from strainwatch.models.jit.kernel import Floats, Integers

_MAX_STEP_QUANTILE = 0.99  # of the signal's own steps; a join takes none that is larger
_MIN_SAVING = 3  # samples


class Joined(NamedTuple):
    """A signal that is joined from spans of an original."""

    samples: Floats
    starts: Integers  # of the spans, in the original
    stops: Integers
    joined_starts: Integers  # where each span begins in `samples`


def max_join_steps(samples: Floats) -> Floats:
    """Returns, for each column, the largest step between samples that a join may take."""
    if len(samples) < 2:
        return np.full(samples.shape[1], np.inf)
    sizes = np.abs(np.diff(samples, axis=0))
    quantile, largest = np.quantile(sizes, _MAX_STEP_QUANTILE, axis=0), sizes.max(axis=0)
    return np.asarray(np.where(quantile > 0, quantile, np.where(largest > 0, largest, np.inf)))


def join_kept(samples: Floats, kept: NDArray[np.bool_], max_steps: Floats) -> Joined:
    """Joins the kept spans. A gap stays in where a ramp across it would be hardly shorter."""
    edges = np.flatnonzero(np.diff(kept, prepend=False, append=False))
    starts, stops = edges[::2], edges[1::2]
    is_dropped = (
        _ramp_sizes(samples, starts, stops, max_steps) + _MIN_SAVING <= starts[1:] - stops[:-1]
    )
    return join(samples, starts[np.r_[True, is_dropped]], stops[np.r_[is_dropped, True]], max_steps)


def join(samples: Floats, starts: Integers, stops: Integers, max_steps: Floats) -> Joined:
    """Joins the spans with ramps, on which all columns move together along half a cosine wave.

    A ramp passes only values between its two ends, so the cycles are those of the bare spans.
    """
    ramps, sizes = _ramp_sizes(samples, starts, stops, max_steps), stops - starts
    joined_starts = np.r_[0, np.cumsum(sizes[:-1] + ramps)]
    joined = np.empty((joined_starts[-1] + sizes[-1], samples.shape[1]))
    span, offset = _enumerate_runs(sizes)
    joined[joined_starts[span] + offset] = samples[starts[span] + offset]
    span, offset = _enumerate_runs(ramps)
    left, right = samples[stops[span] - 1], samples[starts[span + 1]]
    progress = (1 - np.cos(np.pi * (offset + 1) / (ramps[span] + 1))) / 2
    joined[joined_starts[span] + sizes[span] + offset] = left + progress[:, np.newaxis] * (
        right - left
    )
    return Joined(joined, starts, stops, joined_starts)


def _ramp_sizes(samples: Floats, starts: Integers, stops: Integers, max_steps: Floats) -> Integers:
    """Returns each ramp's samples. Half a cosine wave is π/2 times as steep as a straight line."""
    jumps = (np.abs(samples[starts[1:]] - samples[stops[:-1] - 1]) / max_steps).max(axis=1)
    sizes = np.where(jumps > 1, np.ceil(np.pi / 2 * jumps) - 1, 0)
    return np.minimum(sizes, len(samples)).astype(np.int64)


def _enumerate_runs(sizes: Integers) -> tuple[Integers, Integers]:
    """Returns, for each item in runs of these sizes, its run and its index within the run."""
    runs = np.repeat(np.arange(len(sizes)), sizes)
    return runs, np.arange(len(runs)) - (np.cumsum(sizes) - sizes)[runs]
