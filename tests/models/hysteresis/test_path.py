"""This module tests the local stress-strain path against check values and Iwan's model."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

from strainwatch.models import Material
from strainwatch.models.counting.rainflow import Rainflow
from strainwatch.models.counting.reversals import Reversals
from strainwatch.models.hysteresis.loading import Loading
from strainwatch.models.hysteresis.path import LocalPath
from strainwatch.models.materials.builtin import MATERIALS
from strainwatch.models.units import find_unit
from support.signals import HISTORY_A


def local_points(signal, material, unit, kt=1.0):
    values = np.array(signal, dtype=float)
    rainflow = Rainflow()
    step = rainflow.count(Reversals(0.0), values, np.zeros(len(values)), last=True)
    LocalPath(Loading(material, find_unit(unit), kt)).update(step, rainflow.state["residue"])
    return step.points


def test_history_a():
    stresses = [0, 280.9, -173.0, 212.2, -303.3, 208.4, -90.6, 323.5, -238.4, 146.9, -33.4]
    points = local_points(HISTORY_A, MATERIALS["bs080a42"], "microstrain")
    assert points["stress"] == pytest.approx(stresses, rel=1e-3)


@pytest.mark.parametrize(
    ("unit", "per_mpa"), [("MPa", 1), ("ksi", 0.1450377), ("microstrain", 1 / 0.203)]
)
def test_neuber(unit, per_mpa):
    points = local_points(np.array([0, 200, -100]) * per_mpa, MATERIALS["man-ten"], unit, kt=3.0)
    assert points["stress"] == pytest.approx([0, 373.40, -277.41], rel=1e-3)
    assert points["strain"] == pytest.approx([0, 0.0047493, -0.0013818], rel=1e-3)


def test_a_stress_channel_retraces_the_strain_channel():
    by_strain = local_points(HISTORY_A, MATERIALS["bs080a42"], "microstrain")
    by_stress = local_points(by_strain["stress"], MATERIALS["bs080a42"], "MPa")
    assert by_stress["strain"] == pytest.approx(by_strain["strain"], abs=1e-12)


def test_without_cyclic_data_the_material_is_elastic():
    points = local_points(HISTORY_A, Material(modulus=200_000), "microstrain", kt=2.0)
    assert points["stress"] == pytest.approx(0.4 * np.array(HISTORY_A), abs=1e-9)


@given(st.lists(st.integers(-12, 12), min_size=2, max_size=40))
def test_masing_and_memory_equal_a_bank_of_springs_and_sliders(steps):
    """Iwan's model has both properties by construction, and knows nothing of loops."""
    grid = np.arange(0, 27) * 250e-6
    curve = [
        brentq(lambda s, e=strain: s / 203e3 + (s / 1200.6) ** 5 - e, 0, 2000, xtol=1e-12)
        for strain in grid
    ]
    slopes = np.diff(curve) / np.diff(grid)
    stiffness, reach = -np.diff(slopes, append=0), grid[1:]
    stretch, before, expected = np.zeros(len(reach)), 0.0, []
    for strain in np.array(steps) * 500e-6:
        stretch = np.clip(stretch + strain - before, -reach, reach)
        before = strain
        expected.append(stiffness @ stretch)

    points = local_points(np.array(steps) * 500, MATERIALS["man-ten"], "microstrain")
    assert points["stress"] == pytest.approx(np.array(expected)[points["index"]], abs=1e-6)
