from dataclasses import replace

import numpy as np
import pytest
from study import banks, grid_matches, model, random_templates, region

from skymax.bank.fitting import fitting_factors
from skymax.bank.full_match import project
from skymax.bank.reference import reference_matches
from skymax.physics.network import response
from skymax.physics.population import draw_injections
from skymax.waveforms.failures import Failures
from skymax.waveforms.model import Model
from skymax.waveforms.templates import Templates
from skymax.waveforms.waves import polarisations


def signals(name, chirp_mass, count, seed=1):
    return draw_injections(region(name, chirp_mass), np.random.default_rng(seed), count, boost_rare=True)


def best(band, maker, injections, *bank_list):
    return fitting_factors(band, maker, injections, list(bank_list), Failures(0))


@pytest.mark.parametrize(
    ("name", "chirp_mass"), [("bbh", (15, 16)), ("bbh", (30, 44)), ("nsbh", (5.4, 5.42))]
)
def test_agrees_with_the_full_transform_reference(band, name, chirp_mass):
    injections, maker = signals(name, chirp_mass, 12), model(name, "signal")
    found = best(band, maker, injections, *banks(name, chirp_mass))
    for column, bank in enumerate(banks(name, chirp_mass)):
        assert found.by_bank[:, column] == pytest.approx(
            reference_matches(band, maker, injections, bank).max(axis=1), abs=0.003
        )


def test_finds_templates_whose_harmonics_overlap(band):
    """Near chirp mass 7, harmonics lie a radian apart and pull each other's peaks off their times."""
    injections, maker, grid = signals("bbh", (7, 7.3), 120), model("bbh", "signal"), band.uniform(1.0)
    bank = banks("bbh", (7, 7.3))[1]
    waves, seen = (
        bank.sample(grid),
        project(maker.sample(injections.binaries, grid), *response("H1", injections)[:2]),
    )
    exhaustive = [grid_matches(signal[None], waves).max() for signal in seen]
    assert np.mean(np.abs(best(band, maker, injections, bank).by_bank[:, 0] - exhaustive) < 0.003) >= 0.99


@pytest.mark.parametrize("name", ["bbh", "nsbh"])
def test_the_best_template_is_found_wherever_it_is(band, name):
    maker, injections = model(name, "precessing"), signals(name, None, 60)
    binaries = np.concatenate(
        [random_templates(name, None, "precessing", 20_000).binaries, maker.adopt(injections.binaries)]
    )
    order = np.random.default_rng(0).permutation(len(binaries))
    found = best(band, maker, injections, Templates.of(binaries[order], maker))
    assert found.by_bank.min() > 0.999
    assert order[found.template_id[:, 0]].tolist() == list(range(20_000, 20_060))


def test_signals_far_outside_the_bank_still_get_their_best_match(band):
    injections, maker, bank = signals("bbh", (5, 11), 8), model("bbh", "signal"), banks("bbh", (15, 16))[0]
    expected = reference_matches(band, maker, injections, bank).max(axis=1)
    assert expected.min() < 0.6
    assert best(band, maker, injections, bank).by_bank[:, 0] == pytest.approx(expected, abs=0.003)


@pytest.mark.parametrize(
    ("signal", "template"), [("IMRPhenomXP", "IMRPhenomXP"), ("IMRPhenomPv2", "SEOBNRv2_opt")]
)
def test_other_models_agree_with_the_reference(band, signal, template):
    placed = banks("bbh", (30, 44))[signal == template]
    bank, injections = Templates.of(placed.binaries, Model(template)), signals("bbh", (30, 44), 6)
    expected = reference_matches(band, Model(signal), injections, bank).max(axis=1)
    assert best(band, Model(signal), injections, bank).by_bank[:, 0] == pytest.approx(expected, abs=0.003)


def test_sigma_is_the_optimal_snr_at_one_megaparsec(band):
    injections, maker = signals("bbh", (15, 16), 5), model("bbh", "signal")
    plus, cross = polarisations(maker.sample(injections.binaries, band.uniform(0.125))).transpose(1, 0, 2)
    f_plus, f_cross, _ = response("H1", injections)
    expected = np.linalg.norm(f_plus[:, None] * plus + f_cross[:, None] * cross, axis=1)
    assert best(band, maker, injections, banks("bbh", (15, 16))[0]).sigma == pytest.approx(expected, rel=1e-3)


def test_empty_banks_and_signals_that_end_below_the_band(band):
    injections, bank = signals("nsbh", (5.2, 5.25), 3), banks("nsbh", (5.2, 5.25))[0]
    heavy = injections.binaries.copy()
    heavy["mass1"][1] = 400
    found = fitting_factors(
        band,
        model("nsbh", "precessing"),
        replace(injections, binaries=heavy),
        [bank[:0], bank],
        Failures(0.5),
    )
    assert np.isnan(found.by_bank[1]).all()
    assert found.by_bank[[0, 2], 0].tolist() == [0, 0]
    assert (found.by_bank[[0, 2], 1] > 0.5).all()
