"""The int16 transform of a screen's parents, against NumPy's in double precision."""

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skymax.filter.screening.marking import Scales, mark, paired
from skymax.filter.transform import pack_filter, plan, summed_filters
from skymax.kernels.lanes import load, store

# Rounding down leaves a bias at the ends of a block, where overlap-save has spoilt it anyway.
POINTS, VALID = 4096, slice(64, -64)


@numba.njit
def summed(values, count):
    sums = np.empty_like(values)
    store(sums, 0, summed_filters(load(values, 0), count))
    return sums


def parts(values):
    return np.stack([values.real, values.imag], axis=-2).astype(np.float32)


@given(st.integers(0, 1000), st.integers(1, 4), st.floats(0, 20))
@settings(max_examples=12, deadline=None)
def test_both_blocks_get_their_snr_series_and_every_mark(seed, count, signal_snr):
    rng, noise = np.random.default_rng(seed), np.exp(-np.linspace(0, 2, POINTS))
    filters = np.exp(2j * np.pi * rng.random((16, POINTS))) / np.linalg.norm(noise)
    data = noise * rng.standard_normal((2, 2 * POINTS)).view(complex)
    data[1] += signal_snr * noise**2 * filters[0] * np.exp(-1j * np.arange(POINTS))
    scales, lanes = Scales.of(2 * np.abs(filters).max(), 1.0), np.zeros((POINTS // 8, 8, 2, 16), np.int16)
    for lane, spectrum in enumerate(parts(filters)):
        pack_filter(spectrum, np.float32(scales.filters), lane, lanes)
    (pair,), overflowed = paired(parts(data), scales.data)
    parents, transform = 16 // count, plan(POINTS, in_pairs=True)
    levels = np.where(np.arange(16) < parents, rng.uniform(3, 4, 16), np.inf)
    mark(pair, lanes, scales.marks(levels, count), count, transform)

    exact = np.fft.ifft(data * filters[:, None].conj(), norm="forward").transpose(2, 0, 1)
    ours = (
        transform.work.view(np.int16).reshape(-1, 2)[transform.place[:, None] + np.arange(32)] / scales.unit
    )
    assert not overflowed.any()
    assert np.abs(ours[:, :16] + 1j * ours[:, 16:] - exact)[VALID].max() < 0.05
    snr = np.linalg.norm(exact[:, : count * parents].reshape(POINTS, count, parents, 2), axis=1)
    bits = (transform.hits[:, None] >> np.arange(32) & 1).reshape(POINTS, 16, 2).astype(bool)
    above = (snr - levels[:parents, None])[VALID]
    assert np.sum(above > 0) > 50
    assert not bits[:, parents:].any()
    assert above[~bits[VALID, :parents]].max() < 0.03
    assert above[bits[VALID, :parents]].min() > -0.08


@pytest.mark.parametrize("count", range(1, 17))
def test_each_templates_first_lane_gets_the_sum_of_its_filters(count):
    values, templates = np.random.default_rng(count).random(16, np.float32), 16 // count
    wanted = values[: count * templates].reshape(count, templates).sum(axis=0)
    assert summed(values, count)[:templates] == pytest.approx(wanted, rel=1e-6)


def test_a_block_that_int16_cannot_hold_is_named():
    spectra = np.ones((3, 2, 64), np.float32)
    spectra[1, 1, 7] = -40
    assert paired(spectra, 1000.0)[1].tolist() == [False, True, False]
