"""This module tests `stress_life`, its mean-stress corrections and the design curves."""

import pytest

from strainwatch.models.materials.design_curves import DESIGN_CURVES
from support.signals import analyse, constant_amplitude, damage

STEEL = {
    "tensile_strength": 500,
    "modulus": 2e5,
    "stress_life": {"stress_range": 100, "cycles": 1e6, "slope": 4},
    "strain_life": {
        "strength_coefficient": 1000,
        "strength_exponent": -0.1,
        "ductility_coefficient": 0.5,
        "ductility_exponent": -0.6,
    },
}


def life(material, stress_range, mean=0, **options):
    load = constant_amplitude(stress_range / 2, 1, mean)
    found = damage(load, {"name": "stress_life", **options}, unit="MPa", material=material)
    return 1 / found if found else None


@pytest.mark.parametrize(
    ("options", "mean", "equivalent"),
    [
        ({"mean_stress": "none"}, 100, 100),
        ({"mean_stress": "goodman"}, 100, 125),
        ({"mean_stress": "goodman"}, -100, 100),
        ({"mean_stress": "gerber"}, 250, 100 / 0.75),
        ({"mean_stress": "gerber"}, -250, 100),
        ({"mean_stress": "morrow"}, 200, 125),
        ({"mean_stress": "swt"}, 150, 200),
        ({"mean_stress": "walker", "walker_exponent": 0.75}, 750, 200),
        ({"mean_stress": "walker", "walker_exponent": 1}, -400, 100),
        ({"partial_factor": 1.35}, 0, 135),
    ],
)
def test_corrections(options, mean, equivalent):
    assert life(STEEL, 100, mean, **options) == pytest.approx(1e6 * (100 / equivalent) ** 4, 1e-9)


def test_no_tension_does_no_swt_damage_and_a_mean_at_the_strength_fails_the_part():
    assert life(STEEL, 100, -50, mean_stress="swt") is None
    assert life(STEEL, 1, 500, mean_stress="goodman") <= 1


def test_the_equivalent_range_does_the_same_damage_in_the_reference_cycles():
    load = [*constant_amplitude(50, 300), *constant_amplitude(100, 20)]
    model = {
        "name": "stress_life",
        "reference_cycles": 10,
        "partial_factor": 1.15,
        "prior_life": 0.2,
    }
    reading = analyse(load, unit="MPa", material=STEEL, models=[model]).models["stress_life"]
    assert 10 / life(STEEL, reading.equivalent_range, partial_factor=1.15) == pytest.approx(
        reading.damage - 0.2
    )


def test_a_range_of_very_short_life_is_named():
    assert analyse([0, 1000], unit="MPa", material="en1993:80").warnings == ()
    assert analyse([0, 1020], unit="MPa", material="en1993:80").warnings == ("low_cycle",)


def test_en_1993_has_its_knee_at_0_737_and_its_cutoff_at_0_549_of_that():
    knee = 0.737 * 80
    assert life("en1993:80", knee) == pytest.approx(5e6, rel=2e-3)
    assert life("en1993:80", 0.5495 * knee) == pytest.approx(1e8, rel=5e-3)
    assert life("EN1993:80", 0.548 * knee) is None


def test_iiw_goes_on_with_slope_5_from_1e7():
    assert life("iiw:90", 52.63) == pytest.approx(1e7, rel=1e-3)
    assert life("iiw:90", 52.63 / 10) == pytest.approx(1e12, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "constant"), [("A", 82.0), ("C", 14.4), ("E", 3.61), ("E'", 1.28)]
)
def test_aashto_in_si_units(name, constant):
    assert life(f"aashto:{name}", 100) == pytest.approx(constant * 1e11 / 100**3, rel=3e-3)


# The columns of the tables that the curves are not built from: log a2, and the range at 1e7.
DNV = {
    "B1": (17.146, 106.97),
    "B2": (16.856, 93.59),
    "C": (16.320, 73.10),
    "C1": (16.081, 65.50),
    "C2": (15.835, 58.48),
    "D": (15.606, 52.63),
    "E": (15.350, 46.78),
    "F": (15.091, 41.52),
    "F1": (14.832, 36.84),
    "F3": (14.576, 32.75),
    "G": (14.330, 29.24),
    "W1": (14.101, 26.32),
    "W2": (13.845, 23.39),
    "W3": (13.617, 21.05),
}


@pytest.mark.parametrize("name", DNV)
def test_dnv(name):
    log_a2, limit = DNV[name]
    for environment in ("air", "cp"):
        assert life(f"dnv2016-{environment}:{name}", limit) == pytest.approx(1e7, rel=5e-3)
        assert life(f"dnv2016-{environment}:{name}", 10) == pytest.approx(
            10 ** (log_a2 - 5), rel=5e-3
        )
    if DESIGN_CURVES[f"dnv2016-air:{name}"].stress_life.slope == 3:  # corrosion leaves a third
        third = life(f"dnv2016-air:{name}", 200) / 3
        assert life(f"dnv2016-free:{name}", 200) == pytest.approx(third, rel=5e-3)


@pytest.mark.parametrize("model", ["stress_life", "ifd"])
def test_a_part_that_has_passed_its_strength_stays_failed(model):
    chosen = {"name": model, "mean_stress": "goodman"} | (
        {"space": "stress"} if model == "ifd" else {}
    )
    for load in ([0, 520, 490], [0, 520, 490, 0], [0, 520, 0, 100]):
        assert damage(load, chosen, unit="MPa", material=STEEL) >= 1


def test_a_design_curve_names_an_impossible_stress():
    assert analyse([5000, 5050], unit="MPa", material="en1993:80").warnings == ("beyond_strength",)
