"""The validation's tables, and the strain-life models at their edges."""

import csv

import numpy as np
import pytest

from strainwatch.models import Analysis, Material
from strainwatch.models.validation import keyhole
from strainwatch.models.validation.checks import Check
from strainwatch.models.validation.tables import all_tables
from support.needs import recording
from support.signals import constant_amplitude, cycles, damage, noise

BASQUIN = Material(stress_life={"stress_range": 1545, "cycles": 0.5, "slope": 1 / 0.09})


@pytest.fixture(scope="module")
def tables():
    return list(all_tables())


def test_every_check_value_holds(tables):
    checks = [check for table in tables for check in table.checks if check.tolerance is not None]
    assert [check for check in checks if not check.passed] == []
    assert len(checks) == 86


def test_the_sae_keyhole_transmission_tests_hold():
    _, table = keyhole.tables(np.loadtxt(recording("sae_transmission.txt")))
    assert [check.passed for check in table.checks] == [True] * 18


def test_the_keyhole_lives_are_those_of_the_source():
    with recording("sae_keyhole_lives.csv").open() as file:
        rows = list(csv.DictReader(file))
    lives = sorted(float(row["life_to_crack_2.54mm"] or row["life_total"]) for row in rows)
    checks = [
        check for table in keyhole.tables(np.array([0, 999, -400.0])) for check in table.checks
    ]
    assert sorted(life for c in checks if c.case.startswith("swt") for life in c.observed) == lives


@pytest.mark.parametrize(
    ("check", "passed"),
    [
        (Check("", 103, 100, 0.02), False),
        (Check("", 103, 100, 0.02, slack=3), True),
        (Check("", np.nan, 100, 0.02), False),
        (Check("", 100, 100, 0.02, published=90), False),
        (Check("", 100, 100, 0.02, published=90, reproduced=False), True),
    ],
)
def test_a_check_can_fail(check, passed):
    assert check.passed is passed


def test_swt_charges_nothing_in_compression():
    assert damage(constant_amplitude(100, 10, mean=-150), "swt", unit="MPa") == 0


def test_morrow_fails_the_part_when_the_mean_stress_passes_its_strength():
    assert damage([1600, 1601, 1600], "morrow", unit="MPa") >= 1


def per_cycle(amplitude, model, **settings):
    """The damage of one cycle after the first loading."""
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
    for extent, charge in expected.items():
        found = per_cycle(extent / 2, "ifd", unit="MPa", material={"stress_life": curve})
        assert found == pytest.approx(charge, rel=0.01, abs=0)


def test_ifd_agrees_with_rainflow_and_miner_on_a_long_random_signal():
    signal = noise(2_000_000, 700)
    assert damage(signal, "ifd") == pytest.approx(damage(signal, "coffin_manson"), rel=0.02)
    found = cycles([signal / 10])
    miner = np.sum(2 * found["count"] * (found["range"] / 1545) ** (1 / 0.09))
    assert damage(signal / 10, "ifd", unit="MPa", material=BASQUIN) == pytest.approx(miner, 0.02)


def test_tiny_charges_still_add_to_a_large_total():
    analysis = Analysis(unit="microstrain", material="bs080a42", models=["coffin_manson"])
    analysis.update([0, *constant_amplitude(30_000, 20_000), 60, -60, 60, -60])
    before = analysis.read().life_used
    analysis.update([60, -60] * 100_000)
    added = damage(constant_amplitude(60, 100_000), "coffin_manson")
    assert before + added / 100_000 == before
    assert analysis.read().life_used - before == pytest.approx(added, rel=1e-3, abs=0)
