"""The basis of modes and harmonics, beside LAL's own waveforms."""

import numpy as np
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st
from modes_helpers import heavy_binaries, lal_polarisations, modes_templates
from scipy.optimize import minimize
from study import o4_band

from skymax.errors import InputError
from skymax.physics.grid import NoiseBand
from skymax.physics.parameters import make_binaries
from skymax.physics.randomness import even_points
from skymax.ranking.bayes.sources import view_dimensions, views
from skymax.waveforms.basis import HARMONICS, MODES
from skymax.waveforms.model import Model
from skymax.waveforms.modes.from_lal import modes_and_angles
from skymax.waveforms.modes.wigner import wigner_terms
from skymax.waveforms.waves import polarisations, was_made

BAND = NoiseBand(o4_band().curve, 20, 512)


def best_view(basis, waveforms, wanted):
    """The match and the ratio of norms of the view that is nearest to h+ and h×, with no other freedom."""
    overlaps, gram = wanted @ waveforms.conj().T / np.linalg.norm(wanted), waveforms @ waveforms.conj().T

    def fit(points):
        points = np.vstack([points[0], (1 + np.sin(points[1])) / 2, *points[2:]])
        factors = views(basis, points, False)
        overlap = np.einsum("vpk,pk->v", factors.conj(), overlaps)
        norm = np.sqrt(((factors @ gram) * factors.conj()).real.sum(axis=(1, 2)))
        return (overlap.real if basis.orders else abs(overlap)) / norm, norm / np.linalg.norm(wanted)

    tried = even_points(4000, view_dimensions(basis))
    tried[1] = np.arcsin(2 * tried[1] - 1)
    best = -1, 0
    for start in tried.T[np.argsort(-fit(tried)[0])[:6]]:
        found = minimize(lambda point: -fit(point[:, None])[0][0], start, method="BFGS", tol=1e-4).x
        if (best := max(best, tuple(value[0] for value in fit(found[:, None]))))[0] > 0.9999:
            break
    return best


@pytest.mark.parametrize(
    ("name", "basis"), [("IMRPhenomXPHM", MODES), ("IMRPhenomXHM", MODES), ("IMRPhenomXP", HARMONICS)]
)
def test_the_coefficients_of_some_view_give_lals_waveform(name, basis):
    model, grid = Model(name, basis=basis), BAND.uniform(0.25)
    binaries = heavy_binaries(6, 1, precessing=model.precesses)
    for binary, wave in zip(binaries, model.sample(binaries, grid), strict=True):
        wanted = lal_polarisations(name, binary, grid)
        match, size = best_view(basis, polarisations(wave).astype(complex), wanted)
        assert match > 0.999
        assert size == pytest.approx(1, abs=0.01)


@given(st.sampled_from(MODES.modes), st.floats(0, np.pi))
def test_precession_shares_a_modes_power_out_and_loses_none(mode, beta):
    (ell, m), cosine, sine = mode, np.cos(beta / 2), np.sin(beta / 2)
    terms = [wigner_terms(ell, n, m) for n in range(-ell, ell + 1)]
    assert sum(sum(a * cosine ** (2 * ell - p) * sine**p for a, p in d) ** 2 for d in terms) == pytest.approx(
        1
    )


def test_every_basis_waveform_has_the_same_mean_share_in_a_source():
    power = (np.abs(MODES.coefficients(even_points(20_000, 3))) ** 2).sum(axis=1).mean(axis=0)
    assert power == pytest.approx(np.full(MODES.size, 4 / 5), rel=0.01)


def test_a_template_gets_only_the_filters_that_it_needs():
    binaries = make_binaries([20.0, 150.0, 150.0], [20.0, 15.0, 15.0], spin1x=[0, 0, 0.9], f_ref=20.0)
    counts = modes_templates(binaries).filters(BAND.uniform(0.25))[2]
    assert counts[0] == 1 < counts[1] < counts[2] == MODES.rule.most_filters


def test_a_light_binarys_higher_modes_last_no_longer_than_its_durations_says():
    template = modes_templates(make_binaries(24.0, 3.0, spin1x=0.5, f_ref=20.0))
    (seconds,), grid = template.durations(20.0), BAND.uniform(1 / 128)
    assert seconds < 20 < Model("IMRPhenomXPHM").durations(template.binaries, 20.0)[0] / 3
    # The band's sharp edge would ring throughout.
    smooth = np.sin(np.pi / 2 * np.clip((grid.frequencies - 20) / 2, 0, 1)) ** 2
    power = np.abs(np.fft.ifft(polarisations(template.sample(grid)[0])[:3] * smooth)) ** 2
    before = -np.fft.fftfreq(power.shape[1], 1 / 128)
    assert (power[:, before > seconds].sum(axis=1) < 1e-3 * power.sum(axis=1)).all()


def test_a_binary_that_ends_below_the_band_is_not_made():
    waves = modes_templates(make_binaries([3000.0, 30.0], [2000.0, 20.0], f_ref=20.0)).sample(BAND.sparse(32))
    assert was_made(waves).tolist() == [False, True]


@pytest.mark.parametrize("name", ["IMRPhenomPv2", "IMRPhenomXP", "IMRPhenomHM"])
def test_a_model_without_those_modes_is_refused(name):
    with pytest.raises(InputError, match=f"made with IMRPhenomXHM or IMRPhenomXPHM.*not with {name}"):
        Model(name, basis=MODES)


def test_lal_keeps_no_memory_for_the_modes_that_it_gave():
    binary, frequencies = heavy_binaries(1, 0)[0], np.geomspace(16, 512, 20_000)
    sizes = [
        modes_and_angles(MODES.modes[:2], binary, frequencies) and psutil.Process().memory_info().rss
        for _ in range(25)
    ]
    assert sizes[-1] - sizes[4] < 8e6  # a leak of each result would be 25 MB
