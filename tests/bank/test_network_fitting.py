"""Fitting factors in unequal detectors, and banks of models that LAL must make."""

import numpy as np
import pytest
from study import banks, o4_band, place, region

from skymax.bank.fitting import fitting_factors
from skymax.bank.placement import Placement
from skymax.bank.reference import whitened_spectrum
from skymax.physics.grid import NoiseBand
from skymax.physics.network import response
from skymax.physics.noise_curve import NoiseCurve
from skymax.physics.population import draw_injections
from skymax.physics.statistic import snr_series
from skymax.waveforms.failures import Failures
from skymax.waveforms.model import Model
from skymax.waveforms.templates import Templates
from skymax.waveforms.waves import polarisations


def test_the_networks_best_template_is_that_of_trying_them_all(band):
    network = {
        "H1": band,
        "V1": NoiseBand(NoiseCurve.from_lal("AdVO4T1800545")),
        "K1": NoiseBand(NoiseCurve.from_lal("KAGRA80MpcT1800545")),
    }
    bank, model = banks("bbh", (20, 22))[1], Model("IMRPhenomPv2")
    injections = draw_injections(region("bbh", (20, 22)), np.random.default_rng(1), 25)
    found = fitting_factors(band, model, injections, [bank], Failures(0), network=network)
    signals, power, sigma = Templates.of(injections.binaries, model), np.zeros((25, len(bank))), []
    for detector, own in network.items():
        antenna = np.transpose(response(detector, injections)[:2])
        seen = [antenna[n] @ whitened_spectrum(own, signals, n, 0.5) for n in range(25)]
        sigma.append(np.linalg.norm(seen, axis=1))
        for row in range(len(bank)):
            template = whitened_spectrum(own, bank, row, 0.5)
            power[:, row] += [snr_series(signal, *template, 16384).max() ** 2 for signal in seen]
    assert found.detector_sigma == pytest.approx(np.transpose(sigma), rel=0.005)
    assert found.by_bank[:, 0] == pytest.approx(
        np.sqrt(power.max(axis=1)) / np.linalg.norm(sigma, axis=0), abs=0.003
    )


@pytest.mark.parametrize("name", ["bbh", "nsbh"])
def test_the_two_spin_proxy_precesses_as_lal_does(name):
    model, grid = Model("IMRPhenomXP"), o4_band().sparse(128)
    binaries = region(name).draw(np.random.default_rng(2), 200, precessing=True, chirp_times=True, f_ref=20.0)
    binaries["spin2x"][:20] = binaries["spin2y"][:20] = binaries["spin2z"][:10] = 0
    ours, theirs = (polarisations(own.sample(binaries, grid)) for own in (model.proxy, model))
    # The carriers differ, so each frequency is free to turn both polarisations together.
    match = np.abs((ours * theirs.conj()).sum(axis=1)).sum(axis=1) / np.prod(
        [np.linalg.norm(x, axis=(1, 2)) for x in (ours, theirs)], axis=0
    )
    assert np.quantile(match, 0.05) > 0.98


@pytest.mark.parametrize(
    ("name", "masses", "minimal_match"), [("IMRPhenomXAS", (9, 10), 0.97), ("IMRPhenomXP", (12, 13), 0.9)]
)
def test_a_bank_placed_with_a_stand_in_covers_as_lal_sees_it(name, masses, minimal_match, monkeypatch):
    model, band, asked = Model(name), o4_band(), []
    sample = Model.sample
    monkeypatch.setattr(
        Model,
        "sample",
        lambda self, rows, grid: (
            asked.append(len(rows) * (self.is_rough and len(grid) == 128)) or sample(self, rows, grid)
        ),
    )
    job = Placement(region("bbh", masses), band, model, model.precesses, minimal_match, 100, 1)
    bank, progress = place(job)
    assert 0 < sum(asked) < 0.5 * progress.proposals
    fresh = draw_injections(job.space, np.random.default_rng(3), 400, 20.0)
    fresh.binaries[:] = job.propose(400, "fresh")[0]
    found = fitting_factors(band, model, fresh, [bank], Failures(0)).by_bank
    # Stopping at one acceptance in 100 leaves about two in 100 uncovered.
    assert np.mean(found < minimal_match - 0.001) < 0.04
