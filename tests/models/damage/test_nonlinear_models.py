"""This module tests `cdm`, `energy_equilibrium` and `micromechanic` beyond their check values."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from strainwatch.models import Analysis, SettingsError, high_low_life
from strainwatch.monitor.cli.commands.analyze.repeats import repeats_to_failure
from support.signals import analyse, constant_amplitude, damage

SAE = {"unit": "MPa", "material": "sae4340"}
SLIP = {"endurance_limit": 300, "irreversibility": 1e-2, "exponent": 1}
ENERGY = {"unit": "MPa", "material": {"tensile_strength": 800, "energy_equilibrium": SLIP}}
ALLOY = {
    "stress_life": {"stress_range": 200, "cycles": 1e4, "slope": 7.1},
    "micromechanic": {"endurance_range": 20},
}


def test_noise_raises_cdm_damage_a_little_instead_of_hiding_it():
    clean = -690 * np.cos(np.arange(20 * 200) * 2 * np.pi / 200)
    noises = [np.random.default_rng(seed).normal(0, 6.9, len(clean)) for seed in range(10)]
    ratio = np.mean([damage(clean + n, "cdm", **SAE) for n in noises]) / damage(clean, "cdm", **SAE)
    assert ratio == pytest.approx(1.12, abs=0.03)


@given(st.lists(st.integers(-800, 800), max_size=12), st.integers(1, 5))
def test_cdm_finds_the_same_damage_in_a_rise_with_harmless_loops_on_it(stops, depth):
    rise = [value for stop in sorted(stops) for value in (stop, stop - depth)]
    model = {"name": "cdm", "control": "strain"}
    plain = damage([-827, 827], model, **SAE)
    assert damage([-827, *rise, 827], model, **SAE) == pytest.approx(plain, rel=1e-9)


def test_cdm_starts_from_its_initial_damage_and_reports_the_stiffness():
    after_20 = damage([-690, 690] * 20, "cdm", **SAE)
    model = {"name": "cdm", "initial_damage": after_20}
    reading = analyse([-690, 690] * 30, models=[model], **SAE).models["cdm"]
    assert reading.damage == pytest.approx(damage([-690, 690] * 50, "cdm", **SAE), rel=1e-9)
    assert reading.modulus_left == pytest.approx(192_900 * (1 - reading.damage))
    assert reading.life_used == pytest.approx(reading.damage / 0.46)


def test_cdm_finds_no_damage_below_the_endurance_limit():
    assert damage(constant_amplitude(700, 50, mean=-160), "cdm", **SAE) == 0


def energy_life(*loads):
    return analyse(np.concatenate(loads), **ENERGY).life_used


def test_energy_low_then_high_fails_below_a_miner_sum_of_one_and_high_then_low_above():
    low, high = (round(500 / energy_life(constant_amplitude(a, 500))) for a in (400, 550))
    half_low, half_high = constant_amplitude(400, low // 2), constant_amplitude(550, high // 2)
    assert energy_life(half_high, half_low) < 0.9 < 1.1 < energy_life(half_low, half_high)


def test_energy_joins_a_range_across_a_reversal_below_the_limit():
    assert energy_life([-400, 100, -100, 400]) == energy_life([-400, 400]) > 0


def test_energy_needs_slip_and_then_fails_where_the_load_can_open_a_crack():
    assert energy_life([850, 900, 850]) == 0
    # The plane at α slips once σ·sin 2α > 600, and then fails where σ²·cos²α reaches 800²/2.
    assert energy_life([0, 660]) < 1 <= energy_life([0, 680])


def test_micromechanic_ignores_small_cycles_and_halves_open_ones():
    def loss(load):
        return damage(load, "micromechanic", unit="MPa", material=ALLOY)

    assert loss([0, 200]) == pytest.approx(0.5 / 7.1 / 1e4)
    assert loss([0, 200, *[100, 120] * 99, 0]) == loss([0, 200, 0])


def test_micromechanic_carries_on_from_a_prior_life():
    result = analyse(
        [0, 200] * 2500, unit="MPa", material=ALLOY, models=["micromechanic"], prior_life=0.5
    )
    assert result.life_used == pytest.approx(0.75, rel=0.005)


def test_the_closed_form_refuses_low_before_high():
    with pytest.raises(SettingsError, match="low_range <= high_range"):
        high_low_life(ALLOY, high_range=100, high_cycles=5, low_range=200)


@pytest.mark.parametrize(
    ("settings", "model", "recording"),
    [
        (SAE, "cdm", [-690, 690] * 3),
        (SAE, "cdm", [-690, 690] * 20),
        (SAE, "cdm", [-827, 827] * 10),
        (SAE, {"name": "cdm", "initial_damage": 0.2}, [-690, 690] * 3),
        ({**SAE, "unit": "microstrain"}, "cdm", [-5000, 5000] * 9),
        ({"unit": "MPa", "material": ALLOY}, "micromechanic", [0, 100] * 50 + [0, 220] * 2),
        (ENERGY, "energy_equilibrium", [0, 700] + [-400, 400] * 20),
    ],
)
def test_the_repeats_of_analyze_are_those_of_really_repeating(settings, model, recording):
    analysis = Analysis(models=[model], **settings)
    analysis.update(recording)
    passes = [(analysis.settings, analysis.read())]
    [found] = repeats_to_failure(passes, lambda analyses: analyses[0].update(recording))
    passes = 1
    while analysis.read().life_used < 1:
        analysis.update(recording)
        passes += 1
    assert [*found.values()] == [pytest.approx(passes, rel=0.03, abs=1)]
