from functools import partial

import numpy as np
import pytest
from scipy.special import logsumexp
from study import harmonic_templates, random_templates, region

from skymax.bank.neighbours import Neighbours
from skymax.bank.prior import Prior
from skymax.physics.network import response
from skymax.physics.population import draw_injections
from skymax.ranking.bayes.factor import BayesFactor
from skymax.ranking.bayes.reference import loudest_power
from skymax.ranking.preview import preview
from skymax.ranking.snr_series import Chosen, filter_near
from skymax.sensitivity.amplitude_scans import in_noise
from skymax.significance.sampling import with_noise
from skymax.waveforms.failures import Failures
from skymax.waveforms.model import Model
from skymax.waveforms.templates import Templates

DETECTORS, SNR = ("H1", "L1"), 8.0


def event(bank, band, seed):
    """A signal of one template's binary, with its neighbours and their matches."""
    rng = np.random.default_rng(seed)
    place = draw_injections(region("bbh"), rng, 1)
    gains = np.stack([response(name, place) for name in DETECTORS], axis=-1)[:, 0]
    source = Templates.of(bank.binaries[[seed]], Model(bank.models[0].name))
    grids, sets = in_noise(source, gains, [band] * 2, rng, Failures(0))
    near = Neighbours(band, bank, source).of(source, gains[:2].T, np.linalg.norm(sets[0], axis=1) ** 2, 600)
    return partial(preview, bank, source, band, grids, SNR * sets[0] + sets[1]), grids, sets, *near


@pytest.mark.parametrize("seed", range(3))
def test_an_aligned_templates_preview_foretells_its_power_far_better_than_its_match(band, seed):
    bank = random_templates("nsbh", (3.0, 3.02), "aligned", 2000)
    look, grids, sets, rows, matches = event(bank, band, seed)
    rows, matches = rows[:60], matches[:60]
    found = look(rows, BayesFactor(DETECTORS, Prior.even(bank, [band] * 2), bank.basis).selection)
    plain = np.array([loudest_power(bank[[row]], grids, SNR * sets[0] + sets[1]) for row in rows])
    assert np.std(found - plain) < np.std((SNR * matches) ** 2 - plain) / 2


def test_a_few_previewed_templates_give_the_sum_of_a_dense_bank(band):
    bank = harmonic_templates("nsbh", (4.0, 4.1), 12_000)
    bayes, amplitudes = (
        BayesFactor(DETECTORS, Prior.even(bank, [band] * 2), bank.basis),
        with_noise(np.full(2, SNR)),
    )
    errors = []
    for seed in range(8):
        look, grids, sets, rows, matches = event(bank, band, seed)
        every = Chosen(rows, np.zeros(len(rows)))
        few = bayes.choose(rows, (SNR * matches) ** 2, 600, look)
        assert len(few.rows) <= 200 < len(every.rows) / 2
        both = (
            filter_near(bank, own, grids, sets, amplitudes, bayes.selection, 0.015) for own in (few, every)
        )
        errors.append(np.subtract(*(bayes.by_window(own, amplitudes)[0] for own in both)))
    assert np.sqrt(np.mean(np.square(errors))) < 0.1  # which puts 95% within 0.2


def test_loud_templates_that_no_view_fits_do_not_starve_the_rest_of_draws(band):
    bank = harmonic_templates("nsbh", (4.0, 4.1), 12_000)
    bayes, amplitudes = (
        BayesFactor(DETECTORS, Prior.even(bank, [band] * 2), bank.basis),
        with_noise(np.full(2, 10.0)),
    )
    _, grids, sets, rows, _ = event(bank, band, 8351)  # it precesses strongly

    def log_bayes(own):
        snr_series = filter_near(
            bank, Chosen(own, np.zeros(len(own))), grids, sets, amplitudes, bayes.selection, 0.015
        )
        return bayes.by_window(snr_series, amplitudes)[0]

    each = [log_bayes(own) for own in rows[:150, None]]
    assert log_bayes(rows[:150]) == pytest.approx(logsumexp(each), abs=0.2)
