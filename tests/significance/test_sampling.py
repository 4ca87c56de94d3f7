import numpy as np
import pytest
from scipy import fft
from study import harmonic_templates, model, random_templates, region

from skymax.bank.prior import Prior
from skymax.coincidence.slide_group import SlideGroup
from skymax.coincidence.slides import cluster, slide
from skymax.filter.running import filter_excerpts
from skymax.physics.grid import NoiseBand
from skymax.physics.network import PAPER_NETWORK
from skymax.physics.parameters import YEAR_S, make_binaries
from skymax.physics.population import draw_injections
from skymax.ranking import snr_trials
from skymax.ranking.bayes import trials as bayes_trials
from skymax.ranking.bayes.factor import BayesFactor
from skymax.ranking.bayes.trials import BayesTrials
from skymax.ranking.network_snr import NetworkSnr
from skymax.ranking.ptf_snr import PtfSnr, PtfTrials
from skymax.ranking.snr_series import Chosen, filter_near, filters_of
from skymax.ranking.snr_trials import SnrTrials
from skymax.sensitivity.amplitude_scans import AmplitudeScanner
from skymax.significance.sampling import Sampling
from skymax.significance.template_shapes import template_shapes
from skymax.strain.sources import Simulated
from skymax.waveforms.basis import HARMONICS
from skymax.waveforms.failures import Failures
from skymax.waveforms.model import Model
from skymax.waveforms.templates import Templates

pytestmark = pytest.mark.slow

WINDOWS = PAPER_NETWORK.windows(0.005)


def sampled(bank, band, draws, threshold=5.0):
    trials = SnrTrials(NetworkSnr(WINDOWS, threshold, np.zeros(len(bank)), bank.rule), bank, band)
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
    excerpts = [noise.excerpt(name, 0) for name in noise.bands]
    triggers = dict(
        zip(noise.bands, filter_excerpts(bank, band, excerpts, 4.5, 1.0, Failures(0)), strict=True)
    )
    slides = cluster([slide(triggers, SlideGroup.with_step(excerpts[0].segments, 0.1), WINDOWS)], 1.0)
    level = np.quantile(slides.events.ranking, 0.7)
    found = sampled(bank, band, 400, 4.5)
    counted = np.count_nonzero(slides.events.ranking > level) / slides.years
    assert np.interp(level, found.levels, found.rate) == pytest.approx(counted, rel=0.25)


@pytest.fixture(scope="module")
def heavy_pair(band):
    """Two templates that ring together, in a narrow band, so that hours of noise take seconds."""
    band, bank = NoiseBand(band.curve, 30.0, 256.0), random_templates("bbh", (24, 26), "aligned", 2)
    return band, bank, BayesFactor(PAPER_NETWORK.detectors, Prior.even(bank, [band] * 2), bank.basis)


def loud_seconds(band, bank, selection, seconds, least_power):
    """Each second of noise whose detectors' ρ² add up to `least_power` in 30 ms: that sum, and its series."""
    grids, chosen = [band.uniform(1)] * 2, Chosen(np.arange(len(bank)), np.zeros(len(bank)))
    filters, rng = filters_of(bank, grids, selection.rule)[0].conjugates, np.random.default_rng(0)
    for _ in range(seconds // 1000):
        noise = rng.standard_normal((1000, 2, 2 * len(grids[0])), np.float32).view(np.complex64)
        series = fft.ifft(noise[:, :, None] * filters, 512, norm="forward")
        series = series.reshape(
            1000, 2, len(bank), -1, 64, 8
        )  # each template's filters, and 16 ms of samples
        first, second = np.moveaxis((series.real**2 + series.imag**2).sum(axis=3).max(axis=-1), 1, 0)
        power = np.max([first + np.roll(second, shift, -1) for shift in (-1, 0, 1)], axis=(0, 2, 3))
        for n in np.flatnonzero(power > least_power):
            yield power[n], filter_near(bank, chosen, grids, noise[[n]], np.ones((1, 2)), selection, 0.015)


def test_the_bayes_factors_sampled_rate_is_that_counted_in_plain_noise(heavy_pair):
    (band, bank, bayes), seconds, least_power, level = heavy_pair, 40_000, 25.0, 1.0
    loud = loud_seconds(band, bank, bayes.selection, seconds, least_power)
    power, log_bayes = np.transpose(
        [(power, bayes.by_window(own, np.ones((1, 2)))[0]) for power, own in loud]
    )
    count = np.count_nonzero(log_bayes > level)
    assert np.quantile(power[log_bayes > level], 0.02) > least_power + 0.2  # so the cut loses few events
    found = Sampling(BayesTrials(bayes, band), bank, [band] * 2, 0.015, 50, 1).run(300, 0.5)
    rate, error = (np.interp(level, found.levels, column) for column in (found.rate, found.error))
    assert np.hypot(count**-0.5, error / rate) < 0.033  # so a bias of 10% is three standard errors
    assert count / seconds * YEAR_S / rate == pytest.approx(1, abs=0.06)


def four_times_finer(rungs):
    return np.interp(np.arange(4 * len(rungs) - 3) / 4, np.arange(len(rungs)), rungs)


def test_four_times_finer_scans_give_the_signals_the_same_volume(heavy_pair, monkeypatch):
    (band, bank, bayes), rng = heavy_pair, np.random.default_rng(0)
    signals = draw_injections(region("bbh", (24, 26)), rng, 20)
    injecting = AmplitudeScanner(bayes, bank, dict.fromkeys(bayes.detectors, band), 0.015, 50, 1)

    def volumes():
        found = injecting.run(signals, model("bbh", "signal"), Failures(0))
        return [np.sum(found.needed_snr(threshold) ** -3) for threshold in (11, 15, 17, 19)]

    usual = volumes()
    monkeypatch.setattr(BayesFactor, "scan_snrs", four_times_finer(BayesFactor.scan_snrs))
    assert usual == pytest.approx(volumes(), rel=0.005)


@pytest.mark.parametrize("ranking", ["bayes", "snr"])
def test_four_times_finer_scans_give_the_same_rates(heavy_pair, ranking, monkeypatch):
    band, bank, bayes = heavy_pair

    def run():
        if ranking == "snr":
            return sampled(bank, band, 800)
        return Sampling(BayesTrials(bayes, band), bank, [band] * 2, 0.015, 50, 1).run(30, 1.0)

    usual = run()
    monkeypatch.setattr(bayes_trials, "_SCAN_SNRS", four_times_finer(bayes_trials._SCAN_SNRS))
    monkeypatch.setattr(snr_trials, "_SCAN_STEPS", 4 * snr_trials._SCAN_STEPS - 3)
    fine = run()
    wanted = (fine.rate < 10) & (fine.rate > 1e-3)
    assert np.mean(usual.rate[wanted] / fine.rate[wanted]) == pytest.approx(1, abs=0.02)


def test_ptfs_sampled_rate_is_that_counted_in_plain_noise(band):
    band, seconds, level = NoiseBand(band.curve, 30.0, 256.0), 100_000, 7.3
    binary = make_binaries(30.0, 5.0, spin1x=0.7, spin1z=-0.5)
    bank = Templates.of(binary, Model("IMRPhenomPv2", basis=HARMONICS))
    ptf = PtfSnr(WINDOWS, 4.0, np.zeros(1), HARMONICS)
    # PTF's SNR is at most that of its five filters in quadrature, so this cut loses nothing.
    loud = loud_seconds(band, bank, ptf.selection, seconds, level**2 - 1)
    count = sum(ptf.rank(series, np.ones((1, 1, 2)))[0] > level for _, series in loud)
    found = Sampling(PtfTrials(ptf, bank, band), bank, [band] * 2, WINDOWS.max(), 1, 1).run(1500, 0.5)
    assert count > 300
    assert count == pytest.approx(np.interp(level, found.levels, found.rate) * seconds / YEAR_S, rel=0.15)
