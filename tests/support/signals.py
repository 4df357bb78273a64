"""This module makes test signals, and has short ways to analyse them."""

from collections import Counter

import numpy as np
from scipy import signal

from strainwatch.models import Analysis

HISTORY_A = [0, 3000, -1000, 2000, -3500, 1500, -500, 4000, -2000, 1000, 0]


def noise(size, rms=1.0, seed=0):
    """Returns band-limited Gaussian noise."""
    white = np.random.default_rng(seed).normal(size=size)
    filtered = signal.lfilter(*signal.butter(4, 0.2), white)
    return filtered * rms / filtered.std()


def constant_amplitude(amplitude, cycles, mean=0.0):
    """Returns whole cycles that start and end at the valley."""
    return [mean - amplitude, mean + amplitude] * cycles + [mean - amplitude]


def analyse(samples, **settings):
    """Returns the result of the samples, given as one block."""
    analysis = Analysis(**settings)
    analysis.update(samples)
    return analysis.read()


def damage(samples, model, *, unit="microstrain", material="bs080a42", **settings):
    """Returns one model's damage from the samples."""
    result = analyse(samples, unit=unit, material=material, models=[model], **settings)
    return next(iter(result.models.values())).damage


def cycles(blocks, **settings):
    """Returns every cycle of the blocks, the open ones included."""
    analysis = Analysis(**settings)
    found = [analysis.update(block).cycles for block in blocks]
    return np.concatenate([*found, analysis.read().pending.cycles])


def per_range(ranges, counts):
    """Returns the number of cycles of each range."""
    totals = Counter()
    for extent, count in zip(ranges, counts, strict=True):
        totals[round(float(extent), 9)] += float(count)
    return dict(totals)


def road(size=23_000, bumps=9, seed=0, rate=500):
    """Returns a quiet road with bumps that ring on, in microstrain, and where each bump begins."""
    random = np.random.default_rng(seed)
    samples = noise(size, 120, seed)
    starts = ((np.arange(bumps) + random.uniform(0.2, 0.7, bumps)) * size / bumps).astype(int)
    time = np.arange(min(rate, size // bumps // 4)) / rate
    for start in starts:
        swing = np.sin(2 * np.pi * random.uniform(10, 16) * time) * np.exp(-time / 0.13)
        samples[start : start + len(time)] += random.uniform(1800, 3400) * swing
    return samples, starts
