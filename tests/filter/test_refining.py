"""The refined peak, beside plain sums over the bins."""

import numpy as np
import pytest

from skymax.filter.refining import new_scratch, refine_peak, shifts
from skymax.waveforms.snr_rule import SnrRule

RATE = 1024


def rows(values):
    return np.stack([values.real, values.imag], axis=-2).reshape(-1, values.shape[-1]).astype(np.float32)


@pytest.mark.parametrize(
    "rule", [SnrRule(False, 1, 0.0), SnrRule(False, 2, 0.0), SnrRule(True, 3, 0.0), SnrRule(True, 5, 0.0)]
)
@pytest.mark.parametrize("duration", [1, 3, 10, 80])
def test_the_refined_peak_is_the_highest_of_the_plain_sums(duration, rule):
    rng, size = np.random.default_rng([duration, rule.most_filters]), 992 * duration
    moves, lags = shifts(size, duration, RATE), np.linspace(-0.004, 0.004, 401)
    frequencies, order = np.arange(size) / duration, 2 if rule.in_quadrature else 1
    moved = np.exp(2j * np.pi * np.outer(frequencies, lags)).astype(np.complex64)
    for _ in range(8):
        # The last strip is seldom whole, and what lies beyond `bins` must not be read.
        bins, time = size - 16 * int(rng.integers(20)), rng.uniform(0.1, 0.9) * duration
        parts = (30 + frequencies) ** -0.8 * np.exp(2j * np.pi * rng.random((rule.most_filters, size)))
        parts /= np.linalg.norm(parts[:, :bins], axis=1, keepdims=True)
        delay = np.exp(-2j * np.pi * frequencies * time)
        data = rng.standard_normal(2 * size).view(complex) + 7 * parts[0] * delay
        sums = (data * parts.conj() / delay)[:, :bins].astype(np.complex64) @ moved[:bins]
        plain = np.linalg.norm(sums, order, axis=0)
        guess, overlaps = time + rng.uniform(-0.003, 0.003), np.empty(2 * rule.most_filters)

        top, snr = refine_peak(
            rows(data),
            rows(parts),
            bins,
            rule,
            moves,
            guess,
            4.0,
            new_scratch(moves, rule.most_filters),
            overlaps,
        )

        # The parabola between lags errs by 0.01 rms in SNR, and by 0.04 in an overlap, whose phase turns.
        assert snr == pytest.approx(plain.max(), abs=0.04)
        there = (data * parts.conj())[:, :bins] @ np.exp(2j * np.pi * frequencies[:bins] * top)
        assert np.linalg.norm(there, order) == pytest.approx(plain.max(), abs=0.04)
        np.testing.assert_allclose(overlaps.view(complex), there, atol=0.15)
