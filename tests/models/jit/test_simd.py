"""This module tests the vectorisable `exp` and `log` against the C library's."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from strainwatch.models.jit.simd import exp, log, rough_exp, rough_log


@given(st.floats(-700, 700))
def test_exp_equals_the_c_librarys(x):
    assert exp(x) == pytest.approx(math.exp(x), rel=1e-15, abs=0)


@given(st.floats(1e-300, 1e300) | st.floats(0.5, 2))
def test_log_equals_the_c_librarys(x):
    assert log(x) == pytest.approx(math.log(x), rel=1e-15, abs=0)


def test_beyond_its_range_exp_stays_finite_and_above_zero():
    assert [exp(-math.inf), exp(math.inf)] == [exp(-700.0), exp(700.0)]


@given(st.floats(-700, 700))
def test_rough_exp_holds_its_stated_error(x):
    assert rough_exp(x) == pytest.approx(math.exp(x), rel=2e-7, abs=0)


@given(st.floats(1e-300, 1e300) | st.floats(0.5, 2))
def test_rough_log_holds_its_stated_error(x):
    assert rough_log(x) == pytest.approx(math.log(x), rel=0, abs=4e-8)
