"""This module tests the strain-life models and `ifd` at the edges of their life curves."""

import numpy as np
import pytest

from strainwatch.models import Analysis, Material
from support.signals import constant_amplitude, cycles, damage, noise

BASQUIN = Material(stress_life={"stress_range": 1545, "cycles": 0.5, "slope": 1 / 0.09})


def test_swt_finds_no_damage_in_compression():
    assert damage(constant_amplitude(100, 10, mean=-150), "swt", unit="MPa") == 0


def test_morrow_fails_the_part_when_the_mean_stress_passes_its_strength():
    assert damage([1600, 1601, 1600], "morrow", unit="MPa") >= 1


def per_cycle(amplitude, model, **settings):
    """Returns the damage of one cycle after the first loading."""
    start = [0, amplitude]
    return damage([*start, -amplitude, amplitude], model, **settings) - damage(
        start, model, **settings
    )


def test_ifd_in_stress_space_falls_back_on_the_elastic_strain_life_line():
    found = per_cycle(300, {"name": "ifd", "space": "stress"}, unit="MPa")
    assert found == pytest.approx(2 * (300 / 1505) ** (1 / 0.144), rel=0.01)


@pytest.mark.parametrize("material", ["bs080a42", "316l", "sae4340", "man-ten", "rqc-100"])
def test_ifd_follows_the_life_curve_and_never_falls_below_it_beyond_the_last_surface(material):
    settings = Analysis(unit="strain", material=material).settings["material"]
    strength, b, ductility, c = settings["strain_life"].values()
    for life in np.geomspace(0.5, 1e9, 83):
        amplitude = strength / settings["modulus"] * (2 * life) ** b + ductility * (2 * life) ** c
        found = per_cycle(amplitude, "ifd", unit="strain", material=material, valid_range=[-9, 9])
        assert found * life == pytest.approx(1, rel=0.01)
        assert life > 50 or found * life > 1 - 1e-9


def test_ifd_follows_a_curve_with_a_knee_and_a_cutoff():
    curve = {"stress_range": 80, "cycles": 2e6, "slope": 3}
    curve |= {"knee_cycles": 5e6, "second_slope": 5, "cutoff_cycles": 1e8}
    knee = 80 * 0.4 ** (1 / 3)
    expected = {160: 8 / 2e6, 40: (40 / knee) ** 5 / 5e6, 33: (33 / knee) ** 5 / 5e6, 32: 0}
    for extent, per_cycle_damage in expected.items():
        found = per_cycle(extent / 2, "ifd", unit="MPa", material={"stress_life": curve})
        assert found == pytest.approx(per_cycle_damage, rel=0.01, abs=0)


def test_ifd_agrees_with_rainflow_and_miner_on_a_long_random_signal():
    signal = noise(2_000_000, 700)
    assert damage(signal, "ifd") == pytest.approx(damage(signal, "coffin_manson"), rel=0.02)
    found = cycles([signal / 10])
    miner = np.sum(2 * found["count"] * (found["range"] / 1545) ** (1 / 0.09))
    assert damage(signal / 10, "ifd", unit="MPa", material=BASQUIN) == pytest.approx(miner, 0.02)


def test_tiny_damages_still_add_to_a_large_total():
    analysis = Analysis(unit="microstrain", material="bs080a42", models=["coffin_manson"])
    analysis.update([0, *constant_amplitude(30_000, 20_000), 60, -60, 60, -60])
    before = analysis.read().life_used
    analysis.update([60, -60] * 100_000)
    added = damage(constant_amplitude(60, 100_000), "coffin_manson")
    assert before + added / 100_000 == before
    assert analysis.read().life_used - before == pytest.approx(added, rel=1e-3, abs=0)
