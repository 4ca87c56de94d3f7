"""The Bayes factor of templates with higher modes, whose orbital phase is integrated by Monte Carlo."""

import numpy as np
import pytest
from modes_helpers import heavy_binaries, lal_polarisations, modes_templates
from scipy import fft, integrate
from scipy.special import logsumexp
from study import o4_band

from skymax.bank.prior import Prior
from skymax.physics.grid import NoiseBand
from skymax.physics.network import earth_fixed_response
from skymax.physics.parameters import make_binaries
from skymax.physics.randomness import even_points
from skymax.ranking.bayes.distance_integral import log_g
from skymax.ranking.bayes.factor import BayesFactor
from skymax.ranking.bayes.reference import log_bayes
from skymax.ranking.snr_series import Chosen, filter_near
from skymax.sensitivity.amplitude_scans import in_noise
from skymax.significance.sampling import with_noise
from skymax.waveforms.basis import HARMONICS
from skymax.waveforms.failures import Failures
from skymax.waveforms.model import Model
from skymax.waveforms.templates import Templates

BAND, DETECTORS = NoiseBand(o4_band().curve, 20, 512), ("H1", "L1")


def event(binaries, seed):
    """LAL's signal of that binary, at a random place, in noise."""
    rng = np.random.default_rng(seed)
    place = rng.uniform(0, 7, 1), np.arcsin(rng.uniform(-1, 1, 1))
    gains = np.array([earth_fixed_response(name, *place) for name in DETECTORS])[..., 0].T
    return in_noise(Templates.of(binaries, Model("IMRPhenomXPHM")), gains, [BAND] * 2, rng, Failures(0))


def fast(templates, grids, data, snr):
    """ln B at a rate of sources of 1."""
    factor = BayesFactor(DETECTORS, Prior(np.ones(1), np.ones(1), 1.0), templates.basis)
    amplitudes = with_noise(np.full(2, snr))
    series = filter_near(
        templates, Chosen(np.zeros(1, int), np.zeros(1)), grids, data, amplitudes, factor.selection, 0.015
    )
    return factor.rank(series, amplitudes[None])[0]


@pytest.mark.parametrize("snr", [0.5, 8.0, 14.0])
def test_the_integral_over_distance_alone(snr):
    plain = integrate.quad(lambda x: 3 * 4**3 * x**-4 * np.exp(-((x - snr) ** 2) / 2), 4, 40)[0]
    assert log_g(np.array(snr), has_free_phase=False) == pytest.approx(np.log(plain), abs=1e-3)


@pytest.mark.slow
def test_the_fast_factor_is_the_plain_integral():
    binaries = heavy_binaries(1, 1, mass_ratio=(6, 18))
    (grids, data), templates = event(binaries, 1), modes_templates(binaries)
    rng = np.random.default_rng(0)
    plain = log_bayes(templates, np.zeros(1), DETECTORS, grids, 7 * data[0] + data[1], np.array([48]), rng)
    assert fast(templates, grids, data, 7) == pytest.approx(plain, abs=0.2)


def test_the_fast_factor_is_a_plain_integral_over_lals_own_waveforms():
    """Each source has a place, and a waveform that LAL made for its inclination and phase."""
    binaries = make_binaries(200.0, 25.0, spin1x=0.6, spin1z=0.3, inclination=1.1, f_ref=20.0)
    (grids, data), terms = event(binaries, 3), []
    strain, frequencies, rate = 7 * data[0] + data[1], grids[0].frequencies, 4096
    size, times = round(rate / (frequencies[1] - frequencies[0])), np.arange(-200, 200, 4)
    snr, (turn, sine, psi) = np.linspace(0, 20, 2001), np.random.default_rng(0).random((3, 1500 * 96))
    table, place = log_g(snr, has_free_phase=False), (2 * np.pi * turn, np.arcsin(2 * sine - 1), np.pi * psi)
    gains = np.array([earth_fixed_response(name, *place) for name in DETECTORS]).reshape(2, 3, 1500, 96)
    for n, (height, phase, azimuth) in enumerate(even_points(1500, 3).T):
        binary, spin = binaries[0].copy(), 0.6 * np.exp(2j * np.pi * azimuth)
        binary["inclination"], binary["coa_phase"] = np.arccos(2 * height - 1), 2 * np.pi * phase
        binary["spin1x"], binary["spin1y"] = spin.real, spin.imag
        waves = lal_polarisations("IMRPhenomXPHM", binary, grids[0])
        series = fft.ifft(strain[:, None] * waves.conj(), size, norm="forward")
        series = (series * np.exp(2j * np.pi * frequencies[0] * fft.fftfreq(size, rate / size))).real
        arrivals = times + np.rint(gains[:, 2, n, :, None] * rate).astype(int)
        overlap = sum(gains[d, p, n, :, None] * series[d, p, arrivals[d]] for d in range(2) for p in range(2))
        sigma = np.sqrt(
            np.einsum("dps,pq,dqs->s", gains[:, :2, n], (waves @ waves.conj().T).real, gains[:, :2, n])
        )
        rho = np.maximum(overlap, 0) / sigma[:, None]
        terms.append(logsumexp(3 * np.log(sigma)[:, None] + rho**2 / 2 + np.interp(rho, snr, table)))
    plain = logsumexp(terms) + np.log(4 / rate / len(psi))
    assert fast(modes_templates(binaries), grids, data, 7) == pytest.approx(plain, abs=0.2)


def test_where_higher_modes_are_silent_the_drawn_phase_gives_what_the_formula_does():
    binaries = make_binaries(12.0, 12.0, spin1x=0.5, spin2x=0.5, inclination=0.4, f_ref=20.0)
    grids, data = event(binaries, 1)
    one_mode = Templates.of(binaries, Model("IMRPhenomXP", basis=HARMONICS))
    assert fast(modes_templates(binaries), grids, data, 8) == pytest.approx(
        fast(one_mode, grids, data, 8), abs=0.2
    )
