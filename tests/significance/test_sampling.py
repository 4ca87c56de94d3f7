import numpy as np
import pytest
from study import harmonic_templates, random_templates

from skymax.bank.prior import Prior
from skymax.coincidence.bayes import Bayes
from skymax.coincidence.network_snr import NetworkSnr
from skymax.coincidence.ring import YEAR_S, Ring
from skymax.coincidence.ringing import Chosen, ring
from skymax.coincidence.slides import cluster, slide
from skymax.filter.running import filter_segments
from skymax.physics.network import PAPER_NETWORK
from skymax.significance.sampling import Sampling
from skymax.significance.template_shapes import template_shapes
from skymax.significance.trials import BayesTrials, SnrTrials
from skymax.strain.sources import Simulated
from skymax.waveforms.failures import Failures

WINDOWS = PAPER_NETWORK.windows(0.005)


def sampled(bank, band, draws, threshold=5.0):
    trials = SnrTrials(NetworkSnr(WINDOWS, threshold, np.zeros(len(bank))), bank, band, 2048)
    return Sampling(trials, bank, [band] * 2, WINDOWS.max(), 50, 1).run(draws, 1.0)


def test_one_template_has_rices_rate_and_its_copies_add_nothing(band):
    template, snr = random_templates("bbh", (8, 9), "aligned", 1), np.array([8.5, 10.0, 11.5])
    (bandwidth,) = np.ravel(template_shapes(template, band)[1])
    # Peaks above ρ come at the rate √(2π) σ ρ e^(-ρ²/2), and two detectors' meet by chance.
    first = np.linspace(5, 16, 4000)
    density = np.sqrt(2 * np.pi) * bandwidth * (first**2 - 1) * np.exp(-(first**2) / 2)
    second = np.sqrt(np.maximum(snr[:, None] ** 2 - first**2, 25))
    above = np.sqrt(2 * np.pi) * bandwidth * second * np.exp(-(second**2) / 2)
    expected = 2 * WINDOWS[0, 1] * YEAR_S * np.trapezoid(density * above, first)
    for bank in (template, template[np.zeros(7, int)]):
        found = sampled(bank, band, 600)
        rate, error = (
            np.exp(np.interp(snr, found.levels, np.log(own + 1e-300))) for own in (found.rate, found.error)
        )
        assert (error < 0.06 * rate).all()
        assert (np.abs(rate - expected) < 3.5 * error).all()


@pytest.mark.parametrize("kind", ["precessing", "harmonic"])
def test_a_small_banks_sampled_rate_is_that_of_its_slides(band, kind):
    masses = (14, 16)
    bank = (
        harmonic_templates("bbh", masses, 40)
        if kind == "harmonic"
        else random_templates("bbh", masses, kind, 40)
    )
    noise = Simulated({"H1": band, "L1": band}, 1, [0], 4096)
    segments = [noise.segment(name, 0) for name in noise.bands]
    triggers = dict(
        zip(noise.bands, filter_segments(bank, band, segments, 4.5, 1.0, Failures(0)), strict=True)
    )
    slides = cluster([slide(triggers, Ring.with_step(segments[0].spans, 0.1), WINDOWS)], 1.0)
    level = np.quantile(slides.events.ranking, 0.7)
    found = sampled(bank, band, 400, 4.5)
    counted = np.count_nonzero(slides.events.ranking > level) / slides.years
    assert np.interp(level, found.levels, found.rate) == pytest.approx(counted, rel=0.25)


def test_the_bayes_factors_sampled_rate_is_that_of_plain_noise(band):
    bank, rng = random_templates("bbh", (14, 16), "aligned", 4), np.random.default_rng(0)
    bayes = Bayes(PAPER_NETWORK.detectors, Prior.even(bank, [band] * 2))
    grids, ones, chosen = [band.uniform(1 / 4)] * 2, np.ones((1, 2)), Chosen(np.arange(4), np.zeros(4))
    loudest = []
    for _ in range(1200):
        noise = rng.standard_normal((1, 2, 2 * len(grids[0]))).view(complex).astype(np.complex64)
        loudest.append(
            bayes.by_window(ring(bank, chosen, grids, noise, ones, bayes.listening, 0.015), ones)[0]
        )
    trials = BayesTrials(bayes, 2048)
    found = Sampling(trials, bank, [band] * 2, 0.015, 50, 1).run(150, 1.0)
    level = np.sort(loudest)[-40]
    assert np.interp(level, found.levels, found.rate) == pytest.approx(40 / 4800 * YEAR_S, rel=0.45)
