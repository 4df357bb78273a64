"""This module tests that the lookup tables follow the curves that they replace."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

from strainwatch.models import Material
from strainwatch.models.hysteresis.path import strain_curve
from strainwatch.models.jit.lookup import look_up, tabulate
from strainwatch.models.materials.builtin import MATERIALS
from support.signals import damage


def steel(hardening):
    curve = {"strength_coefficient": 1200, "hardening_exponent": hardening}
    return Material(modulus=203_000, cyclic_curve=curve)


@settings(max_examples=25)
@given(st.sampled_from([0.02, 0.05, 0.1, 0.2, 0.36, 0.9]), st.integers(0, 99))
def test_a_table_follows_its_curve_within_it_and_beyond_it(hardening, seed):
    curve = strain_curve(steel(hardening))
    forward = tabulate(curve, inverse=False, up_to=203_000.0)
    backward = tabulate(curve, inverse=True, up_to=1.0)
    random = np.random.default_rng(seed)
    for stress in [*random.uniform(1, 1300, 200), *10 ** random.uniform(-12, 6, 50), 512.0]:
        strain = stress / 203_000 + (stress / 1200) ** (1 / hardening)
        assert look_up(forward, stress) == pytest.approx(strain, rel=2e-12, abs=0)
        assert look_up(backward, strain) == pytest.approx(stress, rel=2e-12, abs=0)
    assert look_up(forward, 0.0) == look_up(backward, 0.0) == 0


def test_only_a_very_sharp_knee_is_left_to_newton():
    def left_out(material):
        table = tabulate(strain_curve(material), inverse=True, up_to=1.0)
        return np.isnan(table["pieces"][:, 0]).sum()

    assert {left_out(material) for material in MATERIALS.values() if material.modulus} == {0}
    assert 0 < left_out(steel(0.02)) < 32


@pytest.mark.parametrize("exponents", [(-0.09, -0.6), (-0.1, -0.101), (-0.1, -0.1)])
@pytest.mark.parametrize("mean", [-1500, 0, 1500])
def test_morrow_on_a_rescaled_table_solves_its_equation(exponents, mean):
    (b, c), modulus, amplitude = exponents, 200_000, 2500e-6
    life = {"strength_coefficient": 1000, "ductility_coefficient": 0.01}
    life |= {"strength_exponent": b, "ductility_exponent": c}
    cyclic = {"strength_coefficient": 1e6, "hardening_exponent": 0.1}  # elastic, here
    material = Material(modulus=modulus, strain_life=life, cyclic_curve=cyclic)
    strength = 1000 - modulus * mean * 1e-6

    def excess(log_reversals):
        elastic = strength / modulus * math.exp(b * log_reversals)
        return elastic + 0.01 * math.exp(c * log_reversals) - amplitude

    found = damage([mean - 2500, mean + 2500], "morrow", material=material)
    assert found == pytest.approx(math.exp(-brentq(excess, 0, 60, xtol=1e-13)), rel=1e-10, abs=0)
