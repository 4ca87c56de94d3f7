"""A map shows a bin only if enough signals stand behind it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skymax.sensitivity.averages import Plane

COUNT = 40


def one_bin(top, bottom, min_count=20):
    plane = Plane(np.full(COUNT, 0.5), np.full(COUNT, 0.5), np.array([0.0, 1.0]), np.array([0.0, 1.0]))
    found = plane.ratio_map(top, bottom, np.arange(COUNT), min_count)
    return (found[key][0, 0] for key in ("value", "error", "effective_count"))


@given(st.integers(1, COUNT), st.floats(-200, 100))
def test_a_bin_needs_a_quarter_of_min_count_in_signals_that_weigh_something(heavy, log_scale):
    bottom = np.where(np.arange(COUNT) < heavy, 1, 1e-20) * 10**log_scale
    value, error, effective = one_bin(1.5 * bottom, bottom)
    assert effective == pytest.approx(heavy)
    assert np.isnan(value) == np.isnan(error) == (heavy < 5)


@pytest.mark.parametrize("min_count", [2, 5, 20])
def test_one_signal_that_only_the_new_search_finds_makes_no_bin(min_count):
    bottom = np.ones(COUNT)
    assert np.isnan(next(one_bin(np.append(1e4, bottom[1:]), bottom, min_count)))
    assert next(one_bin(0 * bottom, bottom, min_count)) == 0
