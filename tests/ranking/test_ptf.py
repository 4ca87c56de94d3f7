"""The PTF SNR, beside a brute-force maximum and the paper's bound on its noise."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import minimize
from study import harmonic_templates

from skymax.physics.parameters import make_binaries
from skymax.physics.randomness import even_points
from skymax.ranking.network_snr import NetworkSnr
from skymax.ranking.ptf_snr import PtfSnr, real_orthonormal
from skymax.ranking.snr_series import Chosen, filter_near, filters_of
from skymax.waveforms.basis import HARMONICS
from skymax.waveforms.model import Model
from skymax.waveforms.templates import Templates
from skymax.waveforms.waves import polarisations

WINDOWS = np.full((2, 2), 0.015)
PTF = PtfSnr(WINDOWS, 4.0, np.zeros(1), HARMONICS)


def nsbh(spin1x, spin1z):
    return Templates.of(
        make_binaries(12.0, 1.4, spin1x=spin1x, spin1z=spin1z), Model("SpinTaylorF2", basis=HARMONICS)
    )


def peak_snrs(ranking, template, grid, strain):
    """The ranking's SNR in two detectors that both have this `strain`."""
    data, ones = np.array([[strain, strain]], np.complex64), np.ones((1, 2))
    series = filter_near(
        template, Chosen(np.zeros(1, int), np.zeros(1)), [grid] * 2, data, ones, ranking.selection, 0.015
    )
    return ranking.rank(series, ones[None])[0] / np.sqrt(2)


def test_every_source_has_real_factors_but_for_one_phase():
    factors = HARMONICS.coefficients(even_points(50, 3)) @ np.linalg.inv(HARMONICS.real_combinations)
    for source in factors:
        assert np.linalg.svd(np.array([source.real.ravel(), source.imag.ravel()]))[1][1] < 1e-12


@pytest.mark.parametrize("seed", range(3))
def test_the_snr_is_the_brute_force_maximum(band, seed):
    rng, grid = np.random.default_rng(seed), band.uniform(0.25)
    template = nsbh(0.7, -0.6) if seed else harmonic_templates("bbh", (12, 13), 1, seed)
    waveforms = polarisations(template.sample(grid)[0]).astype(complex)
    # The signal has any complex factors, so that PTF cannot fit all of it.
    signal = rng.standard_normal(10).view(complex) @ (waveforms / np.linalg.norm(waveforms, axis=1)[:, None])
    strain = 15 * signal / np.linalg.norm(signal) + rng.standard_normal(2 * len(grid)).view(complex)
    real_basis = HARMONICS.real_combinations @ waveforms
    real_basis /= np.linalg.norm(real_basis, axis=1)[:, None]

    def loss(x):
        wave = x[:5] @ real_basis * np.exp(-2j * np.pi * grid.frequencies * x[5] / 100)
        return -abs(np.vdot(wave, strain)) / np.linalg.norm(wave)

    starts = np.column_stack([rng.standard_normal((8, 5)), np.linspace(-0.4, 0.4, 8)])
    plain = -min(minimize(loss, start).fun for start in starts)
    assert peak_snrs(PTF, template, grid, strain) == pytest.approx(plain, rel=3e-3)
    in_quadrature = NetworkSnr(WINDOWS, 4.0, np.zeros(1), PTF.selection.rule)
    assert peak_snrs(in_quadrature, template, grid, strain) > 1.01 * plain


def test_a_precessing_signal_of_any_view_is_recovered_whole(band):
    template, grid = nsbh(0.7, -0.6), band.uniform(0.25)
    source = template.binaries.copy()
    source["inclination"] = 1.3
    signal = [0.6, 0.8] @ polarisations(Model("SpinTaylorF2").sample(source, grid)[0])
    assert peak_snrs(PTF, template, grid, 10 * signal / np.linalg.norm(signal)) == pytest.approx(10, rel=2e-3)


@pytest.mark.parametrize(("spin1x", "spin1z", "is_at_the_bound"), [(0.1, 0.5, True), (0.7, -0.7, False)])
def test_noise_is_no_quieter_than_chi_squared_with_six_degrees_of_freedom(
    band, spin1x, spin1z, is_at_the_bound
):
    """The paper's bound is reached by weak precession, and strong precession makes more noise."""
    (filters,) = filters_of(nsbh(spin1x, spin1z), [band.uniform(0.25)], PTF.selection.rule)
    units, count = real_orthonormal(filters.mixing[0], HARMONICS.real_combinations)
    outputs = np.random.default_rng(0).standard_normal((400_000, 10)).view(complex) @ units.conj().T
    power = ((np.abs(outputs) ** 2).sum(axis=1) + np.abs((outputs**2).sum(axis=1))) / 2
    over_bound = np.mean(power > 20) / stats.chi2.sf(20, 6)
    assert count == 5
    assert over_bound == pytest.approx(1, abs=0.1) if is_at_the_bound else over_bound > 1.3


def test_without_precession_it_is_the_aligned_snr(band):
    template, grid = nsbh(0.0, 0.5), band.uniform(0.25)
    signal = polarisations(template.sample(grid)[0])[0]
    strain = 9 * signal / np.linalg.norm(signal) + np.random.default_rng(0).standard_normal(
        2 * len(grid)
    ).view(complex)
    plain = NetworkSnr(WINDOWS, 4.0, np.zeros(1), HARMONICS.rule)
    assert peak_snrs(PTF, template, grid, strain) == pytest.approx(
        peak_snrs(plain, template, grid, strain), rel=1e-3
    )
