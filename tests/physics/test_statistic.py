import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from study import random_templates

from skymax.physics.distribution import snr_density, snr_survival, weaker_norm
from skymax.physics.statistic import circular_polarisations, sky_max
from skymax.waveforms.filters import make_filters
from skymax.waveforms.snr_rule import SKY_MAXED
from skymax.waveforms.waves import polarisations

seeds = st.integers(0, 2**32)


def vectors(seed, count=3, size=6):
    return np.random.default_rng(seed).standard_normal((count, 2 * size)).view(complex)


def unit(vector):
    return vector / np.linalg.norm(vector)


def found_by_formula(data, plus, cross):
    plus, cross = unit(plus), unit(cross)
    return sky_max(np.vdot(plus, data), np.vdot(cross, data), np.vdot(cross, plus))


@given(seeds)
def test_agrees_with_brute_force_over_phase_and_kappa(seed):
    data, plus, cross = vectors(seed)
    kappa, phase = np.linspace(0, np.pi, 700)[:, None], np.linspace(0, 2 * np.pi, 700)
    waves = np.cos(kappa) * plus + np.sin(kappa) * cross
    overlaps = waves.conj() @ data / np.linalg.norm(waves, axis=1)
    brute = (overlaps[:, None] * np.exp(-1j * phase)).real.max()
    assert found_by_formula(data, plus, cross).snr == pytest.approx(brute, rel=1e-4)
    assert sum(abs(np.vdot(half, data)) for half in circular_polarisations(plus, cross)) == pytest.approx(
        brute, rel=1e-4
    )


@given(seeds)
def test_the_returned_phase_and_u_reach_the_maximum(seed):
    data, plus, cross = vectors(seed)
    found = found_by_formula(data, plus, cross)
    best = unit(np.exp(1j * found.phase) * (found.u * unit(plus) + unit(cross)))
    assert np.vdot(best, data) == pytest.approx(found.snr)


@given(seeds)
def test_agrees_with_the_papers_formula(seed):
    data, plus, cross = vectors(seed)
    p, c, overlap = (
        np.vdot(unit(plus), data),
        np.vdot(unit(cross), data),
        np.vdot(unit(cross), unit(plus)).real,
    )
    pp, cc, gamma = abs(p) ** 2, abs(c) ** 2, (p * c.conj()).real
    root = np.sqrt((pp - cc) ** 2 + 4 * (overlap * pp - gamma) * (overlap * cc - gamma))
    likelihood = (pp - 2 * gamma * overlap + cc + root) / (4 * (1 - overlap**2))
    assert found_by_formula(data, plus, cross).snr ** 2 == pytest.approx(2 * likelihood)


@pytest.mark.parametrize("factor", [0.6j, -0.2j, 0.0, 1.0, -3.0, 1e-17j])
def test_one_polarisation_gives_the_phase_maxed_snr(factor):
    data, plus, _ = vectors(1)
    expected = abs(np.vdot(unit(plus), data))
    assert sum(
        abs(np.vdot(half, data)) for half in circular_polarisations(plus, factor * plus)
    ) == pytest.approx(expected)
    wave = np.array([[plus.real, plus.imag, (factor * plus).real, (factor * plus).imag]], np.float32)
    halves, weak, _ = make_filters(wave, SKY_MAXED)
    assert weak[0] == 0
    assert abs(np.vdot(polarisations(halves)[0, 0], data)) == pytest.approx(expected, rel=1e-6)
    if factor:
        assert found_by_formula(data, plus, factor * plus).snr == pytest.approx(expected)


def test_compiled_halves_equal_the_plain_ones(band):
    waves = random_templates("nsbh", None, "precessing", 30).sample(band.sparse(256))
    for wave, halves, weak in zip(waves, *make_filters(waves, SKY_MAXED)[:2], strict=True):
        strong, weaker = sorted(
            circular_polarisations(*polarisations(wave).astype(complex)), key=lambda h: -np.linalg.norm(h)
        )
        assert weak == pytest.approx(np.linalg.norm(weaker), abs=1e-3)
        assert np.linalg.norm(polarisations(halves) - [strong, weaker]) < 2e-3


@pytest.mark.parametrize("overlap", [0, 0.7, 0.5j, 0.3 - 0.8j, 0.999j])
def test_sampled_distribution_has_the_closed_form(overlap):
    first, second = np.random.default_rng(3).standard_normal((2, 200_000)).view(complex)
    snr = sky_max(first, overlap * first + np.sqrt(1 - abs(overlap) ** 2) * second, overlap).snr
    weak = weaker_norm(overlap)
    assert stats.kstest(snr, lambda x: 1 - snr_survival(x, weak)).pvalue > 0.01
    assert stats.kstest(snr, lambda x: 1 - snr_survival(x, abs(weak - 0.1))).pvalue < 1e-4


@given(st.floats(0, np.sqrt(0.5)), st.floats(0.1, 9))
def test_the_density_integrates_to_the_survival_function(weak, snr):
    integral = integrate.quad(snr_density, snr, snr + 10, (weak,), epsabs=0)[0]
    assert integral == pytest.approx(snr_survival(snr, weak), rel=1e-6)
