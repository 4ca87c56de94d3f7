"""The fast and the plain Bayes factor both take their sources from `views`, so it is held to LAL itself."""

import lal
import lalsimulation
import numpy as np
import pytest
from scipy.optimize import minimize
from study import harmonic_templates

from skymax.physics.grid import Grid
from skymax.physics.parameters import SPINS, make_binaries
from skymax.ranking.bayes.sources import views
from skymax.waveforms.basis import HARMONICS
from skymax.waveforms.waves import polarisations

STEP, F_LOWER, F_UPPER = 1 / 4, 30.0, 512.0
FREQUENCIES = np.arange(F_LOWER, F_UPPER, STEP)


def from_lal(name, binary, inclination):
    """h+ and h× at 1 Mpc."""
    masses = (binary[mass] * lal.MSUN_SI for mass in ("mass1", "mass2"))
    made = lalsimulation.SimInspiralChooseFDWaveform(
        *masses, *(binary[spin] for spin in SPINS), 1e6 * lal.PC_SI, inclination, 0, 0, 0, 0,
        STEP, F_LOWER, F_UPPER, binary["f_ref"], None, lalsimulation.GetApproximantFromString(name),
    )  # fmt: skip
    return np.array([part.data.data[round(F_LOWER / STEP) : round(F_UPPER / STEP)] for part in made])


def view(polarisation, cosine, phase, is_fixed=False):
    points = np.broadcast_arrays(np.atleast_1d(polarisation) / np.pi, (cosine + 1) / 2, phase / (2 * np.pi))
    return views(HARMONICS, np.array(points), is_fixed)


@pytest.mark.parametrize("polarisation", [0.3, 1.2, 2.9])
def test_a_fixed_view_turns_the_polarisations_as_lal_does(polarisation):
    tensor = lal.cached_detector_by_prefix["L1"].response
    unturned, turned = (lal.ComputeDetAMResponse(tensor, 1.0, 0.4, psi, 2.0) for psi in (0, polarisation))
    # LAL turns the detector's axes, and `views` the wave's. Every angle is as likely as its opposite.
    factors = view(-polarisation, 0.2, 1.0, is_fixed=True)[0]
    assert unturned @ factors == pytest.approx([*turned, 0, 0, 0], abs=1e-6)


@pytest.mark.parametrize("inclination", [0.0, 0.7, 1.5, 2.6])
def test_an_aligned_template_is_seen_at_lals_inclination(inclination):
    (binary,) = make_binaries(20.0, 10.0, spin1z=0.4)
    face_on, seen = (from_lal("IMRPhenomD", binary, angle) * 1e22 for angle in (0.0, inclination))
    assert np.outer(view(0.0, np.cos(inclination), 0.0)[0, :, 0], face_on[0]) == pytest.approx(seen, abs=1e-6)


@pytest.mark.parametrize("inclination", [0.2, 0.9, 1.6, 2.4, 3.0])
def test_a_harmonic_template_is_lals_waveform_at_lals_angle_from_j(band, inclination):
    """Only the phases, the time and the polarisation angle are fitted, which the Bayes factor sums over."""
    template = harmonic_templates("bbh", (8, 9), 1)
    template.binaries[["mass1", "mass2", *SPINS]] = (28.0, 4.0, 0.7, 0.4, -0.3, 0.0, 0.0, 0.1)
    (binary,), whitening = template.binaries, band.curve(FREQUENCIES) ** -0.5
    harmonics = polarisations(template.sample(Grid.of(FREQUENCIES, whitening))[0]).astype(complex)
    signal = from_lal("IMRPhenomPv2", binary, inclination) * whitening
    *_, from_j, _, _, _ = lalsimulation.SimIMRPhenomPCalculateModelParametersFromSourceFrame(
        28 * lal.MSUN_SI, 4 * lal.MSUN_SI, binary["f_ref"], 0, inclination,
        *(binary[spin] for spin in SPINS), lalsimulation.IMRPhenomPv2_V,
    )  # fmt: skip
    series = np.fft.ifft(signal[:, None] * harmonics.conj(), 2**17, norm="forward")
    overlaps, gram = series[..., np.linalg.norm(series, axis=(0, 1)).argmax()], harmonics @ harmonics.conj().T

    def match_and_norm(polarisation, phase):
        factors = view(polarisation, np.cos(from_j), phase)
        norm = np.sqrt(np.einsum("vpj,jk,vpk->v", factors, gram, factors.conj()).real)
        return np.abs(np.einsum("vpk,pk->v", factors.conj(), overlaps)) / norm / np.linalg.norm(signal), norm

    starts = np.mgrid[0 : np.pi : 0.1, 0 : 2 * np.pi : 0.1].reshape(2, -1)
    start = starts[:, match_and_norm(*starts)[0].argmax()]
    best = minimize(lambda angles: -match_and_norm(*angles)[0][0], start, method="Nelder-Mead").x
    (match,), (norm,) = match_and_norm(*best)
    assert match > 0.999
    assert norm == pytest.approx(np.linalg.norm(signal), rel=0.005)
