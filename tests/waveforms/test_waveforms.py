import lal
import lalsimulation
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from study import grid_matches, model, random_templates, region

from skymax.bank.full_match import project
from skymax.errors import InputError, WaveformError
from skymax.kernels import fast_math as elementary
from skymax.physics.grid import Grid
from skymax.physics.parameters import heavier_first, make_binaries, precession_angles
from skymax.physics.population import draw_injections
from skymax.waveforms import from_lal
from skymax.waveforms.failures import Failures
from skymax.waveforms.model import Model
from skymax.waveforms.waves import polarisations, was_made

FREQUENCIES = np.arange(30, 1024, 0.25)


def overlap_and_delay(first, second):
    """Over both polarisations at once, so that their relative size and phase count."""
    series = np.abs(np.fft.ifft((first * second.conj()).sum(axis=0), 2**17, norm="forward"))
    lag = (series.argmax() + 2**16) % 2**17 - 2**16
    return series.max() / (np.linalg.norm(first) * np.linalg.norm(second)), lag * 4 / 2**17


@pytest.mark.parametrize(
    ("name", "spin_order", "space"),
    [("TaylorF2", -1, "nsbh"), ("TaylorF2", 5, "nsbh"), ("TaylorF2", 4, "nsbh"), ("SpinTaylorF2", 5, "nsbh"),
     ("SpinTaylorF2", -1, "nsbh"), ("IMRPhenomD", -1, "bbh"), ("IMRPhenomPv2", -1, "bbh")],
)  # fmt: skip
def test_vectorised_models_are_lals(band, name, spin_order, space):
    maker, grid = Model(name, spin_order), Grid.of(FREQUENCIES, band.curve(FREQUENCIES) ** -0.5)
    binaries = maker.adopt(draw_injections(region(space), np.random.default_rng(2), 40, 25.0, True).binaries)
    for binary, ours in zip(binaries, polarisations(maker.sample(binaries, grid)), strict=True):
        theirs = from_lal.spectrum(name, binary, 0.25, 30, 1024, spin_order)[:, 120:-1] * grid.whitening
        overlap, delay = overlap_and_delay(ours, theirs)
        assert overlap > 1 - 1e-4
        assert abs(delay) < 1e-4
        assert np.linalg.norm(ours) == pytest.approx(np.linalg.norm(theirs), rel=1e-4)


def test_a_lal_that_drops_sidebands_stops_the_run(monkeypatch):
    monkeypatch.setattr(lalsimulation, "SimInspiralWaveformParamsInsertSideband", lambda *_: 0)
    with pytest.raises(WaveformError, match="sideband"):
        from_lal.check_sidebands.__wrapped__()


def test_the_frame_mapping_makes_spin_taylor_f2_follow_t5(band):
    rng, t5, f2, grid = (
        np.random.default_rng(4),
        model("nsbh", "signal"),
        model("nsbh", "precessing"),
        band.uniform(0.5),
    )
    azimuth, phase, kappa = rng.uniform(0, 2 * np.pi, (3, 12))
    binaries = make_binaries(
        9,
        2.8,
        spin1x=0.6 * np.cos(azimuth),
        spin1y=0.6 * np.sin(azimuth),
        spin1z=0.2,
        inclination=1.3,
        coa_phase=phase,
    )
    signals = project(t5.sample(binaries, grid), np.cos(kappa), np.sin(kappa))

    def mean_match(turn):
        turned = f2.adopt(binaries)
        spin = (turned["spin1x"] + 1j * turned["spin1y"]) * np.exp(1j * turn)
        turned["spin1x"], turned["spin1y"] = spin.real, spin.imag
        return grid_matches(signals, f2.sample(turned, grid)).mean()

    matches = [mean_match(turn) for turn in np.arange(8) * np.pi / 4]
    assert np.argmax(matches) == 0
    assert matches[0] > 0.97
    assert np.allclose(t5.adopt(f2.adopt(binaries), "SpinTaylorF2").tolist(), binaries.tolist())


@pytest.mark.parametrize("name", ["IMRPhenomXAS", "IMRPhenomXP", "SEOBNRv2_opt", "SEOBNRv3_opt"])
def test_other_models_work_by_name(band, name):
    maker, grid = Model(name), band.uniform(1.0)
    binary = maker.adopt(make_binaries(24, 18, spin1x=0.2, spin1z=0.3, spin2z=-0.1, inclination=0.5))
    ours, theirs = maker.proxy.sample(binary, grid), maker.sample(binary, grid)
    assert grid_matches(theirs[:, :2], ours)[0] > 0.98
    assert np.linalg.norm(theirs) == pytest.approx(np.linalg.norm(ours), rel=0.05)


def test_time_domain_waves_are_interpolated_without_loss(band):
    t5, binary = model("nsbh", "signal"), random_templates("nsbh", (4, 4.5), "precessing", 1).binaries
    frequencies = np.arange(30.125, 1024, 0.25)
    grid = Grid.of(frequencies, band.curve(frequencies) ** -0.5)
    direct = from_lal.spectrum(t5.name, binary[0], 1 / 8, 28, 1024, 5)[:, 241::2] * grid.whitening
    assert overlap_and_delay(polarisations(t5.sample(binary, grid))[0], direct) == pytest.approx(
        (1, 0), abs=5e-4
    )


@pytest.mark.parametrize(
    ("name", "message"),
    [("IMRPhenomXQ", "did you mean"), ("SpinTaylorT5Fourier", "crashes"), ("SpinTaylorT2", "T5")],
)
def test_unusable_models_are_refused(name, message):
    with pytest.raises(InputError, match=message):
        Model(name)


def test_failed_waveforms_are_counted_logged_and_limited(band, caplog):
    binaries = make_binaries(20, 10, spin1z=[0.1, 0.999, 0.2, 0.3])
    made = was_made(Model("SEOBNRv2_opt").sample(binaries, band.uniform(4.0)))
    assert made.tolist() == [True, False, True, True]
    for allowed in (0.25, 0.2):
        failures = Failures(allowed)
        failures.record("SEOBNRv2_opt", binaries, made)
        if allowed == 0.25:
            failures.check()
    assert "spin1z=0.999" in caplog.text
    with pytest.raises(WaveformError, match="1 of 4"):
        failures.check()


def test_swapping_the_bodies_keeps_the_waveform():
    light_first = make_binaries(6, 20, spin1x=0.3, spin2y=0.6, spin2z=0.2, inclination=1.0, coa_phase=0.4)
    waves = [
        from_lal.spectrum("IMRPhenomPv2", b[0], 0.25, 30, 1024)
        for b in (light_first, heavier_first(light_first))
    ]
    assert overlap_and_delay(*waves)[0] == pytest.approx(1)


def test_precession_angles_agree_with_lal():
    binaries = draw_injections(region("nsbh"), np.random.default_rng(5), 50).binaries
    opening, viewing = precession_angles(binaries, 30.0)
    for b, ours in zip(binaries, viewing, strict=True):
        theirs = lalsimulation.SimInspiralTransformPrecessingWvf2PE(
            b["inclination"], *b.tolist()[2:8], b["mass1"], b["mass2"], 30.0, b["coa_phase"]
        )[0]
        assert ours == pytest.approx(theirs, abs=0.03)  # LAL's |L| stops at 1PN
    one = make_binaries(10, 1, spin1x=0.5)
    speed = np.cbrt(np.pi * 11 * lal.MTSUN_SI * 100)
    assert precession_angles(one, 100.0, newtonian=True)[0] == pytest.approx(np.arctan(50 * speed / 10))
    assert (precession_angles(binaries, 100.0)[0] >= opening).all()


def test_the_orbit_outweighs_the_spins_throughout_the_bbh_space():
    """As the paper says. With the Newtonian |L|, heavy binaries would reach 180 degrees."""
    binaries = draw_injections(region("bbh"), np.random.default_rng(6), 20_000).binaries
    assert np.degrees(precession_angles(binaries, 100.0)[0]).max() == pytest.approx(85, abs=6)


@given(st.floats(-1e5, 1e5), st.floats(1e-12, 1e12), st.floats(-4, 200))
def test_elementary_functions(angle, positive, exponent):
    assert elementary.cos_sin(angle) == pytest.approx((np.cos(angle), np.sin(angle)), abs=1e-6)
    assert elementary.log(positive) == pytest.approx(np.log(positive), abs=1e-14, rel=1e-15)
    assert elementary.arctan(angle) == pytest.approx(np.arctan(angle), abs=1e-6)
    assert elementary.decay(exponent) == pytest.approx(np.exp(-exponent), abs=1e-5, rel=1e-5)
