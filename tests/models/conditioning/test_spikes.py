"""This module tests that spikes are found, and that real loads are not taken for spikes."""

import numpy as np
import pytest

from support.signals import analyse, noise

T = np.arange(400)
SMOOTH = 300 * np.sin(T / 20)


@pytest.mark.parametrize("spike", [[9000], [-4000, -4000], [5000, 7000, 5000], [6000, -6000]])
def test_a_spike_is_kept_by_flag_and_taken_out_by_remove(spike):
    signal, with_gap = SMOOTH.copy(), SMOOTH.copy()
    signal[100 : 100 + len(spike)] = spike
    with_gap[100 : 100 + len(spike)] = np.nan
    settings = {"unit": "microstrain", "material": "bs080a42"}
    flagged, removed, ignored = (
        analyse(signal, despike=mode, **settings) for mode in ("flag", "remove", "off")
    )
    assert (flagged.spikes, removed.spikes, ignored.spikes) == (1, 1, 0)
    assert flagged.models == ignored.models != removed.models
    assert removed.models == analyse(with_gap, despike="off", **settings).models
    assert (removed.samples, removed.rejected) == (400 - len(spike), len(spike))


REAL = {
    "an impact with its ring-down": np.where(
        T >= 100, 4000 * np.exp(-(T - 100) / 6) * np.cos((T - 100) * 1.5), 0
    ),
    "peaks and valleys with an overload": [100, -100] * 50 + [5000, -5000] + [100, -100] * 50,
    "a coarse square wave": [0, 0, 0, 2000, 2000, 2000] * 50,
    "a step": np.where(T >= 100, 3000, 0),
    "a flicker of the last digit": np.where(T % 50 == 25, 1, 0),
    "four samples high": np.where((T >= 100) & (T < 104), 3000, 0),
    "white noise": np.random.default_rng(0).normal(0, 500, 500_000),
    "band-limited noise": noise(500_000, 500),
}


@pytest.mark.parametrize("name", REAL)
def test_real_loads_are_not_spikes(name):
    result = analyse(REAL[name], unit="microstrain", despike="remove")
    assert (result.spikes, result.samples) == (0, len(REAL[name]))
