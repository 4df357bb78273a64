"""This module tests calibration, zeroing, thermal output, the filters and sensor faults."""

import numpy as np
import pytest

from strainwatch.models import Analysis
from support.signals import analyse, cycles, noise

T = np.arange(20_000)
GOOD = noise(len(T), 300)

# How much of the strain each arm sees, going round the bridge.
ARMS = {
    "quarter": (1, 0, 0, 0),
    "half": (1, -1, 0, 0),
    "half-poisson": (1, -0.3, 0, 0),
    "full": (1, -1, 1, -1),
    "full-poisson": (1, -0.3, 1, -0.3),
    "full-bending-poisson": (1, -1, 0.3, -0.3),
}


@pytest.mark.parametrize("bridge", ARMS)
@pytest.mark.parametrize("strain", [0.02, -0.005])
def test_a_bridge_returns_the_strain_that_unbalanced_its_resistors(bridge, strain):
    r1, r2, r3, r4 = (1 + 2.1 * share * strain for share in ARMS[bridge])
    output = 1000 * (r1 / (r1 + r2) - r4 / (r3 + r4))
    (half,) = cycles([[0, output]], unit="percent", bridge=bridge, gauge_factor=2.1)
    assert 2 * half["mean"] == pytest.approx(100 * strain, rel=1e-9)


def test_markers_and_impossible_values_are_rejected():
    values = [0, -1e6, -(2**31), 9.9e37, -9.9e37, -7999, 100_000, 100_001]
    assert analyse(values, scale=1e-3).rejected == 4
    assert analyse(values, unit="microstrain").rejected == 5
    assert analyse(values, unit="microstrain", valid_range=[-5000, 5000]).samples == 1
    assert analyse([0, 20_000, 22_000], unit="MPa", material="bs080a42").rejected == 1


def test_zero_takes_the_mean_of_the_first_samples_off_all():
    found = cycles([[101, 99], [None, 100, 600], [100]], zero=4, gate=5)
    assert found[["range", "mean"]].tolist() == [(501, 249.5), (500, 250)]
    assert cycles([[None, None, 7, 9]], zero=2)["mean"].tolist() == [1]


def test_thermal_output_is_taken_off():
    celsius = 20 + 15 * np.sin(T / 900)
    apparent = -19 + 1.7 * celsius - 0.04 * celsius**2
    settings = {"thermal_output": [-19, 1.7, -0.04]}
    assert analyse(np.column_stack((apparent, celsius)), **settings).max_range < 1e-9
    rows = [[0, np.nan], [0, -127], [0, 30], [0, 2000]]
    assert analyse(rows, zero_temperature=20, **settings).max_range == pytest.approx(3)


@pytest.mark.parametrize(("hertz", "gain"), [(5, 1), (50, 0.5**0.5), (100, 0.0564)])
def test_the_low_pass_is_a_fourth_order_butterworth(hertz, gain):
    found = cycles([1000 + np.sin(2 * np.pi * hertz * T / 1000.7)], low_pass=50, rate=1000.7)
    assert np.max(found["range"][found["start"] > 500]) == pytest.approx(2 * gain, rel=0.01)
    assert np.median(found["mean"]) == pytest.approx(1000, abs=0.01)


def test_the_high_pass_removes_drift_and_the_mean_with_it():
    found = cycles([500 + T / 100 + 100 * np.sin(T / 10)], high_pass=0.1, rate=100)
    assert found["range"].max() < 220
    assert abs(np.median(found["mean"])) < 2


def test_the_largest_spikes_are_reported_with_their_position():
    signal = GOOD.copy()
    signal[500::500] += np.arange(1, 40) * 100 + 9000
    analysis = Analysis(unit="microstrain")
    analysis.update(signal, T / 10)
    result = analysis.read()
    assert result.spikes == 39
    assert len(result.largest_spikes) == 20
    last = result.largest_spikes[-1]
    assert (last.index, last.time, last.size) == (19_500, 1950, signal[19_500] - signal[19_499])
    assert min(spike.index for spike in result.largest_spikes) > 8000


SINE = 800 * np.sin(T / 7.3) + np.random.default_rng(0).normal(0, 2, len(T))
FAULTY = {
    "rejecting": np.where(T % 3, np.nan, GOOD),
    "stuck": np.zeros(len(T)),
    "clipped": np.clip(np.round(SINE), -2000, 700),
    "spiking": np.where(T % 200 == 99, 20_000, SINE),
    "undersampled": 800 * np.sin(T * 1.1),
    "drifting": SINE + T / 10,
    "weakened": SINE * np.where(T > 10_250, 0.3, 1),
}
HEALTHY = {
    "a steady test": SINE,
    "a road": GOOD * (1.1 + np.sin(T / 700)),
    "an idle gauge": np.round(np.random.default_rng(0).normal(0, 1.5, len(T))),
    "rounded peaks": np.round(30 * np.sin(T / 30)),
    "a square wave": np.where(T % 40 < 20, 0.0, 900),
    "peaks and valleys": np.abs(GOOD) * (-1.0) ** T + 400 * (-1.0) ** T,
    "a change of static load": SINE + np.where(T > 10_250, 3000, 0),
    "a coarse converter at rest": 12 * np.round(np.random.default_rng(0).normal(0, 0.2, len(T))),
    "slow rounded peaks": np.round(
        300 * np.sin(T / 70) + np.random.default_rng(0).normal(0, 0.2, len(T))
    ),
    "one spike": np.where(T == 5000, 20_000, SINE),
}


@pytest.mark.parametrize("name", FAULTY)
def test_each_fault_is_found_and_clears(name):
    analysis = Analysis(unit="microstrain")
    analysis.update(FAULTY[name])
    assert analysis.read().faults == (name,)
    analysis.update(SINE)
    assert (analysis.read().faults, name in analysis.read().all_faults) == ((), True)


@pytest.mark.parametrize("name", HEALTHY)
def test_healthy_signals_show_no_fault(name):
    assert analyse(HEALTHY[name], unit="microstrain").all_faults == ()


@pytest.mark.parametrize(
    ("name", "signal"),
    [
        ("clipped", np.round(np.clip(500 * np.sin(T / 160), -300, 300))),
        ("weakened", SINE * np.clip(1 - (T - 5000) / 14_000, 0.02, 1)),
        ("drifting", SINE / 400 + T * 0.3),
    ],
)
def test_slower_and_faster_forms_of_a_fault(name, signal):
    analysis = Analysis(unit="microstrain")
    analysis.update(signal, T / 1000 if name == "clipped" else None)
    assert analysis.read().faults == (name,)


@pytest.mark.parametrize("period", [600, 6000, 30_000])
def test_noise_on_a_slow_signal_is_not_undersampling(period):
    noise = np.random.default_rng(0).normal(0, 100, len(T))
    signal = 300 * np.sin(2 * np.pi * T / period) * (period / 600) ** 0.5 / 2 + noise
    assert "undersampled" not in analyse(signal, unit="microstrain").all_faults


def test_one_heavy_load_does_not_leave_a_gauge_weakened():
    for ordinary, faults in ((50, ()), (1, ("weakened",))):
        signal = np.concatenate([*[SINE / 4] * ordinary, SINE[:4000], SINE / 4])
        result = analyse(signal, unit="microstrain")
        assert (result.faults, result.all_faults) == ((), faults)


def test_drift_that_has_come_to_rest_clears():
    analysis = Analysis(unit="microstrain")
    for block in (SINE + T / 10, *[SINE + 2000] * 3):
        analysis.update(block)
    assert (analysis.read().faults, analysis.read().all_faults) == ((), ("drifting",))


def test_at_a_high_rate_a_window_still_lasts_ten_seconds():
    analysis = Analysis(unit="microstrain")
    analysis.update(np.zeros(len(T)), T / 10_000)
    assert analysis.read().faults == ()
    analysis.update(np.zeros(5 * len(T)), 2 + np.arange(5 * len(T)) / 10_000)
    assert analysis.read().faults == ("stuck",)
