from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from skymax.sensitivity.comparison import AmplitudeScans, volume_beyond

RUNGS = np.array([3.0, 5.0, 7.0, 9.0, 12.0])


def ladder(*rankings):
    return AmplitudeScans(
        np.tile(RUNGS, (len(rankings), 1)), np.array(rankings, float), np.zeros(len(rankings), int)
    )


@given(st.floats(3.01, 11.99), st.floats(0.3, 1), st.floats(-20, 0))
def test_the_needed_snr_is_where_a_likelihood_crosses(snr, match, offset):
    found = ladder((match * RUNGS) ** 2 / 2 + offset).needed_snr((match * snr) ** 2 / 2 + offset)
    assert found == pytest.approx([snr])


def test_a_signal_needs_the_snr_from_which_it_stays_found():
    none = -np.inf
    found = ladder(
        [0, 9, 7, 9, 12], [none, none, none, 9, 12], [1, 2, 3, 4, 5], [none] * 5, [9] * 5
    ).needed_snr(8)
    assert found == pytest.approx([np.sqrt(65), np.sqrt(65), np.inf, np.inf, 3])


def test_noise_along_the_signal_is_averaged_over():
    population = SimpleNamespace(
        found=SimpleNamespace(sigma=np.full(3, 100.0)), volume=lambda reach: reach**3
    )
    needed = np.array([7.0, 10.0, np.inf])
    expected = [
        integrate.quad(lambda x, y=y: 3e6 * x**-4 * stats.norm.cdf(x - y), 2.5, np.inf)[0] for y in needed
    ]
    assert volume_beyond(population, needed) == pytest.approx(expected, rel=2e-3)
