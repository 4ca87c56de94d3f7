"""Matches, σ, banks and filters where a fixed grid or a stand-in model would go wrong."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
from study import SHARED_DATA, needs_real_data, o4_band, place, region

import skymax
from skymax.bank.fitting import fitting_factors
from skymax.bank.full_match import DetectorView
from skymax.bank.placement import Placement
from skymax.bank.reference import reference_matches, reference_sigma, whitened_spectrum
from skymax.cli.main import main
from skymax.errors import WaveformError
from skymax.filter.running import filter_excerpts
from skymax.physics.network import response
from skymax.physics.parameters import make_binaries
from skymax.physics.population import draw_injections
from skymax.physics.spaces import Space
from skymax.strain.whitened import Excerpt, band_bins
from skymax.waveforms.failures import Failures
from skymax.waveforms.model import Model
from skymax.waveforms.templates import Templates


def unequal(chirp_mass, mass_ratio):
    return replace(
        region("bbh", chirp_mass), mass1=(3, 300), mass2=(1, 97), total_mass=(6, 300), mass_ratio=mass_ratio
    )


def signals(space, count, seed=1):
    return draw_injections(space, np.random.default_rng(seed), count, 20.0)


@pytest.mark.parametrize(
    ("signal", "template", "space"),
    [
        ("IMRPhenomXPHM", "IMRPhenomPv2", unequal((20, 20.5), (7, 10))),
        ("IMRPhenomPv2", "IMRPhenomPv2", unequal((10, 10.1), (17, 20))),
        ("IMRPhenomXP", "IMRPhenomXP", unequal((14, 14.2), (3, 5))),
        ("IMRPhenomXPHM", "IMRPhenomXPHM", unequal((24, 24.5), (4, 5))),
    ],
)
def test_fitting_factors_and_sigma_are_those_of_lal_and_full_transforms(signal, template, space):
    band, injections, model = o4_band(), signals(space, 6), Model(signal)
    bank = Templates.of(signals(space, 40, 2).binaries, Model(template))
    found = fitting_factors(band, model, injections, [bank], Failures(0))
    assert found.by_bank[:, 0] == pytest.approx(
        reference_matches(band, model, injections, bank).max(axis=1), abs=0.003
    )
    assert found.sigma == pytest.approx(reference_sigma(band, model, injections), rel=0.005)


def test_every_match_converges_however_poor():
    band, space, model = o4_band(), unequal((10, 10.3), (15, 20)), Model("IMRPhenomPv2")
    one, others = signals(space, 1, 3), Templates.of(signals(space, 24, 4).binaries, model)
    plus, cross, _ = response("H1", one)
    ours = skymax.match(
        *(skymax.Bank.of(b.binaries, model.name, 20.0) for b in (one, others)),
        band,
        kappa=np.arctan2(cross, plus)[0],
    )
    assert ours == pytest.approx(reference_matches(band, model, one, others)[0], abs=0.003)


@pytest.mark.parametrize("name", ["IMRPhenomXP", "IMRPhenomXPHM"])
def test_the_best_template_is_found_where_the_proxy_model_is_far_off(name):
    """Two large spins, whose precession IMRPhenomPv2 does not follow."""
    band, model = o4_band(), Model(name)
    space = replace(unequal((14, 14.5), (1, 4)), spin1=(0.7, 0.99), spin2=(0.7, 0.99))
    injections, bank = signals(space, 20), Templates.of(signals(space, 250, 2).binaries, model)
    found = fitting_factors(band, model, injections, [bank], Failures(0)).by_bank[:, 0]
    plus, cross, _ = response("H1", injections)
    seen = (
        DetectorView(band, Templates.of(injections.binaries[n : n + 1], model), k)
        for n, k in enumerate(np.arctan2(cross, plus))
    )
    assert found == pytest.approx([signal.matches(bank, 0.5, 0.0).max() for signal in seen], abs=0.003)


@needs_real_data
@pytest.mark.parametrize(
    ("case", "right"),
    [
        ("xphm_signal_ff", 0.8958),
        ("high_q_ff", 0.120),
        ("xp_missed_template", 0.929),
        ("xphm_missed_template", 0.967),
    ],
)
def test_the_known_hard_cases(case, right, tmp_path):
    folder = SHARED_DATA.with_name("cases") / case
    if not folder.is_dir():
        pytest.skip(f"the files of {case} are not in ../shared/cases")
    banks = [path for path in sorted(folder.glob("*.hdf")) if path.stem != "injections"]
    files = ["--config", folder / "config.yaml", "--injections", folder / "injections.hdf", "--bank", *banks]
    assert (
        main(["fitting-factors", "--space", "bbh", *map(str, [*files, "--output", tmp_path / "found.hdf"])])
        == 0
    )
    with h5py.File(tmp_path / "found.hdf") as file:
        assert file["fitting_factor"][0] == pytest.approx(right, abs=0.001)


def test_a_higher_mode_bank_draws_phase_and_inclination_and_covers_them():
    band, model = o4_band(), Model("IMRPhenomXHM")
    space = replace(unequal((30, 30.5), (4, 4.2)), spin1=(0, 0.1), spin2=(0, 0))
    job = Placement(space, band, model, False, 0.97, 30, 1)
    bank = place(job)[0]
    assert np.ptp(bank.binaries["coa_phase"]) > np.pi
    assert np.abs(np.cos(bank.binaries["inclination"])).min() < 0.3
    fresh = signals(space, 60)
    fresh = replace(fresh, binaries=model.adopt(fresh.binaries))
    assert np.mean(reference_matches(band, model, fresh, bank).max(axis=1) >= 0.97) > 0.9


def test_a_bank_covers_its_space_where_sketches_do_not_resolve_the_precession():
    band, model = o4_band(), Model("IMRPhenomPv2")
    space = replace(unequal((10, 10.002), (17, 17.02)), spin1=(0.5, 0.51), spin2=(0, 0))
    job = Placement(space, band, model, True, 0.8, 10, 1)
    bank = place(job)[0]
    fresh = signals(space, 100)
    assert np.mean(fitting_factors(band, model, fresh, [bank], Failures(0)).by_bank >= 0.8) > 0.8


@pytest.mark.parametrize(
    ("name", "space"),
    [
        ("IMRPhenomXPHM", unequal((10, 10.1), (9, 10))),
        ("IMRPhenomXHM", unequal((20, 22), (3, 10))),
        ("IMRPhenomPv2", unequal((10, 10.3), (15, 20))),
    ],
)
def test_a_template_gets_its_own_snr_from_the_filter(name, space):
    band, model, (bins, grid) = o4_band(), Model(name), band_bins(o4_band(), 128)
    templates, excerpts = Templates.of(model.adopt(signals(space, 5).binaries), model), []
    for n in range(len(templates)):
        wave = np.array([0.6, 0.8]) @ whitened_spectrum(band, templates, n, 1 / 128)[:, :-1]
        spectrum = np.zeros(bins.stop, np.complex64)
        spectrum[bins] = (
            20 * wave / np.linalg.norm(wave) * np.exp(-2j * np.pi * grid.frequencies * (90 + 1.7 * n))
        )
        excerpts.append(Excerpt(spectrum, 0.0, 128, np.array([[0.0, 128]])))
    found = filter_excerpts(templates, band, excerpts, 15, 1.0, Failures(0))
    assert [own.snr[own.template_id == n].max() for n, own in enumerate(found)] == pytest.approx(
        [20] * 5, rel=0.003
    )


def test_a_large_bank_does_not_dilute_the_signals_failures(band):
    injections = signals(region("bbh"), 20)
    injections.binaries[:] = make_binaries([30.0] + [3000.0] * 19, [20.0] + [2500.0] * 19)
    bank = Templates.of(make_binaries(np.linspace(25, 35, 2500), 20.0), Model("IMRPhenomD"))
    with pytest.raises(WaveformError, match="19 of 20"):
        fitting_factors(band, Model("IMRPhenomPv2"), injections, [bank], Failures(0.01))


def test_heavy_binaries_match_as_in_lal_from_five_hertz():
    """Their overlaps do not alias on a grid of 1 Hz, yet its cells are too wide beside the band's edge."""
    band, model = skymax.noise_band("EinsteinTelescopeP1600143", f_lower=5, f_upper=256), Model("IMRPhenomXP")
    space = Space((50, 200), (50, 200), (0, 0.9), (0, 0.9), chirp_mass=(135, 150))
    injections = draw_injections(space, np.random.default_rng(1), 12, 5.0)
    bank = Templates.of(draw_injections(space, np.random.default_rng(2), 6, 5.0).binaries, model)
    found = fitting_factors(band, model, injections, [bank[[n]] for n in range(6)], Failures(0)).by_bank
    assert found == pytest.approx(reference_matches(band, model, injections, bank), abs=0.002)
