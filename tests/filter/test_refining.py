"""The refined peak, beside plain sums over the bins."""

import numpy as np
import pytest
from study import o4_band

from skymax.filter.reference import reference_filter
from skymax.filter.refining import new_scratch, refine_peak, shifts, strip_bins
from skymax.filter.running import filter_excerpts
from skymax.physics.grid import NoiseBand
from skymax.physics.parameters import make_binaries
from skymax.strain.simulating import noise_chunk
from skymax.strain.whitened import Excerpt
from skymax.waveforms.failures import Failures
from skymax.waveforms.model import Model
from skymax.waveforms.snr_rule import SnrRule
from skymax.waveforms.templates import Templates

RATE = 1024


def rows(values):
    return np.stack([values.real, values.imag], axis=-2).reshape(-1, values.shape[-1]).astype(np.float32)


@pytest.mark.parametrize(
    "rule", [SnrRule(False, 1, 0.0), SnrRule(False, 2, 0.0), SnrRule(True, 3, 0.0), SnrRule(True, 5, 0.0)]
)
@pytest.mark.parametrize("duration", [1, 3, 10, 80])
def test_the_refined_peak_is_the_highest_of_the_plain_sums(duration, rule):
    rng, size = np.random.default_rng([duration, rule.most_filters]), 992 * duration
    moves, lags = shifts(size, duration, RATE, strip_bins(duration, size)), np.linspace(-0.004, 0.004, 401)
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


@pytest.mark.parametrize("f_upper", [256, 512, 1024])
def test_the_heaviest_templates_peaks_are_the_textbook_filters(f_upper):
    """Their power lies in a few hertz, and their peaks are tens of milliseconds wide."""
    band, rng = NoiseBand(o4_band().curve, 20, f_upper), np.random.default_rng(2)
    masses = rng.uniform(200, 300, 30), rng.uniform(100, 200, 30)
    binaries = make_binaries(*masses, spin1z=rng.uniform(-0.9, 0.9, 30), f_ref=20.0)
    bank = Templates.of(binaries, Model("IMRPhenomD"))
    excerpt = Excerpt.from_periodic(noise_chunk(band, 5, "H1", 1, 128), band)
    wanted = reference_filter(bank, band, excerpt, 3.7, 1.0)
    (found,) = filter_excerpts(bank, band, [excerpt], 3.5, 1.0, Failures(0))
    is_same = wanted.template_id[:, None] == found.template_id
    rows, others = np.nonzero(is_same & (np.abs(wanted.end_time[:, None] - found.end_time) < 0.003))
    assert len(rows) > 0.98 * len(wanted) > 100
    assert found.snr[others] == pytest.approx(wanted.snr[rows], rel=0.003)
