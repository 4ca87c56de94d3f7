import numpy as np
import pytest

from skymax.ranking.peaks import network_peaks
from skymax.ranking.snr_series import SnrSeries
from skymax.waveforms.basis import HARMONICS


def test_noise_in_a_harmonic_that_is_not_filtered_does_not_move_the_peak():
    series = np.zeros((1, 1, 2, 5, 2, 64))
    series[0, 0, :, 0, 0, 30], series[0, 0, :, 1, 1, 30] = 4, 3
    series[0, 0, :, 0, 0, 33], series[0, 0, :, 2, 0, 33] = 4, 4
    mixing = np.tile(np.diag([1, 0.6, 0.01, 0, 0]), (1, 2, 1, 1))
    one = np.zeros(1)
    snr_series = SnrSeries(
        one, one, one, one, one, series, np.full((1, 2), 3), one, mixing, one, HARMONICS.rule, 1024.0
    )
    snr, lags, *_ = network_peaks(snr_series, 0, np.full((2, 2), 0.012))
    assert snr == pytest.approx([5, 5])
    assert lags == pytest.approx([-2 / 1024] * 2)
