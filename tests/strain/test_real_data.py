"""Conditioning and the χ² test, on simulated strain."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal
from study import random_templates

from skymax.errors import InputError
from skymax.filter.chisq import power_chisq
from skymax.filter.running import filter_excerpts
from skymax.filter.triggers import Triggers
from skymax.ranking.statistics.reweighted import reweighted_snr
from skymax.strain.conditioning import condition
from skymax.strain.series import Strain
from skymax.strain.simulating import noise_chunk
from skymax.strain.whitened import band_bins
from skymax.waveforms import from_lal
from skymax.waveforms.failures import Failures


def with_signals(strain, band, templates, delays, snr, kappa=0.7):
    """LAL's waveform of each template, added at its delay (s) with the given optimal SNR."""
    duration = round(strain.duration)
    bins, grid = band_bins(band, duration)
    spectrum = np.zeros(len(strain.samples) // 2 + 1, complex)
    for binary, delay in zip(templates.binaries, delays, strict=True):
        plus, cross = from_lal.spectrum(templates.models[0].name, binary, 1 / duration, 30, 1024)[:, bins]
        wave = (np.cos(kappa) * plus + np.sin(kappa) * cross) * np.exp(-2j * np.pi * grid.frequencies * delay)
        spectrum[bins] += snr * wave / np.linalg.norm(wave * grid.whitening)
    return replace(strain, samples=strain.samples + np.fft.irfft(spectrum) * strain.sample_rate)


def with_glitch(strain, delay, frequency, quality, amplitude):
    times = np.arange(len(strain.samples)) / strain.sample_rate - delay
    envelope = np.exp(-((np.sqrt(2) * np.pi * frequency * times / quality) ** 2))
    return replace(
        strain, samples=strain.samples + amplitude * envelope * np.sin(2 * np.pi * frequency * times)
    )


def search(strain, band, templates, threshold=5, estimate=False, gate=np.inf):
    whitened = condition(strain, 30, 1024, None if estimate else band.curve, gate_threshold=gate)
    excerpts = whitened.excerpts(templates.chirp_times(30).max())
    return Triggers.join(
        filter_excerpts(templates, whitened.band, excerpts, threshold, 1.0, Failures(0))
    ).clustered(1.0), whitened


def chisq(whitened, templates, triggers):
    return power_chisq(templates, whitened.band, whitened.excerpt, whitened.series.start, triggers, 16)


@pytest.mark.parametrize(
    ("rate", "estimate"), [(1024, False), (2048, False), (3000, False), (4096, True), (16384, True)]
)
def test_a_signal_survives_any_sample_rate_and_loud_rumble(band, rate, estimate):
    template = random_templates("bbh", (14, 15), "precessing", 1)
    strain = with_signals(noise_chunk(band, 1, "H1", 0, 128), band, template, [70.25], 30)
    samples = signal.resample(strain.samples, 128 * rate) + 1e-18 * np.sin(
        2 * np.pi * 3.3 * np.arange(128 * rate) / rate
    )
    triggers, whitened = search(Strain(samples, 1e9 + 0.5, rate), band, template, 6, estimate)
    assert triggers.snr == pytest.approx([30], abs=3)
    assert triggers.end_time == pytest.approx([1e9 + 70.75], abs=1e-3)
    assert whitened.series.samples[: 60 * round(whitened.series.sample_rate)].std() == pytest.approx(
        1, abs=0.05
    )


def test_the_estimated_psd_is_unbiased_even_with_a_glitch(band):
    strain = with_glitch(noise_chunk(band, 1, "H1", 0, 256), 100, 120, 5, 1e-18)
    frequencies = np.arange(32, 800, 0.25)
    ratio = condition(strain, 30, 1024).band.curve(frequencies) / band.curve(frequencies)
    assert ratio.reshape(8, -1).mean(axis=1) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("filler", [np.nan, 0.0])
def test_gaps_and_scraps_are_left_out_of_the_live_time(band, filler):
    template = random_templates("bbh", (14, 15), "aligned", 1)
    strain = with_signals(noise_chunk(band, 1, "H1", 0, 128), band, template, [90.0], 20)
    strain.samples[40 * 2048 : 50 * 2048] = strain.samples[53 * 2048 : 60 * 2048 + 77] = filler
    triggers, whitened = search(strain, band, template, 6)
    assert whitened.segments - strain.start == pytest.approx(np.array([[2, 38], [62 + 77 / 2048, 126]]))
    assert triggers.end_time - strain.start == pytest.approx([90], abs=1e-3)


def test_signals_are_found_once_across_excerpt_boundaries(band):
    templates = random_templates("bbh", (3, 3.1), "aligned", 1)[[0] * 5]
    delays = [2.5 + 12, 509.0, 512.0, 515.0, 637.5]
    triggers, _ = search(
        with_signals(noise_chunk(band, 1, "H1", 0, 640), band, templates, delays, 20), band, templates[:1], 7
    )
    assert triggers.end_time - 1e9 == pytest.approx(delays, abs=1e-3)
    assert triggers.snr == pytest.approx(20, abs=3)


def test_a_loud_glitch_is_gated_and_a_signal_beside_it_is_not(band):
    template = random_templates("bbh", (25, 26), "aligned", 1)
    strain = with_glitch(
        with_signals(noise_chunk(band, 1, "H1", 0, 64), band, template, [33.0], 30), 30, 100, 4, 1e-19
    )
    assert search(strain, band, template)[0].snr.max() > 300
    triggers, whitened = search(strain, band, template, 8, gate=50)
    assert triggers.end_time - strain.start == pytest.approx([33], abs=1e-3)
    assert 59.5 < np.diff(whitened.segments).sum() < 59.9


def test_too_little_data_is_refused(band):
    strain = noise_chunk(band, 1, "H1", 0, 16)
    with pytest.raises(InputError, match="longest unbroken stretch is 1 s"):
        condition(replace(strain, samples=strain.samples[:2048]), 30, 1024, band.curve)
    with pytest.raises(InputError, match="too short to estimate a PSD"):
        condition(strain, 30, 1024)


@pytest.mark.parametrize(
    ("name", "kind"), [("bbh", "aligned"), ("bbh", "precessing"), ("nsbh", "precessing")]
)
def test_reduced_chisq_has_mean_one_in_gaussian_noise(band, name, kind):
    templates = random_templates(name, (3, 20), kind, 150)
    triggers, whitened = search(noise_chunk(band, 1, "H1", 0, 256), band, templates, 4.4)
    assert len(triggers) > 1000
    assert chisq(whitened, templates, triggers).reduced.mean() == pytest.approx(1, abs=0.03)


def test_reduced_chisq_has_mean_one_on_matched_precessing_injections(band):
    values, delays = [], np.arange(8, 60, 3.3)
    for seed in range(40):
        templates = random_templates("bbh", (9, 20), "precessing", len(delays), seed)
        strain = with_signals(noise_chunk(band, seed, "H1", 0, 64), band, templates, delays, 20, kappa=seed)
        triggers, whitened = search(strain, band, templates, 12)
        own = triggers[np.abs(triggers.end_time - strain.start - delays[triggers.template_id]) < 0.02]
        values += chisq(whitened, templates, own).reduced.tolist()
    assert len(values) == 40 * len(delays)
    assert np.mean(values) == pytest.approx(1, abs=0.03)


def test_chisq_is_allens_sum_for_an_aligned_template(band):
    template, strain = (
        random_templates("bbh", (7, 8), "aligned", 1),
        with_glitch(noise_chunk(band, 2, "H1", 0, 128), 60, 90, 8, 1e-21),
    )
    triggers, whitened = search(strain, band, template, 4)
    bins, grid = band_bins(band, 128)
    wave = from_lal.spectrum("IMRPhenomD", template.binaries[0], 1 / 128, 30, 1024)[0, bins] * grid.whitening
    product = np.fft.rfft(strain.samples)[bins] / 2048 * grid.whitening * wave.conj() / np.linalg.norm(wave)
    edges = np.searchsorted(np.cumsum(np.abs(wave) ** 2) / np.vdot(wave, wave).real, np.arange(16) / 16)
    parts = np.add.reduceat(
        product * np.exp(2j * np.pi * np.outer(triggers.end_time - strain.start, grid.frequencies)),
        edges,
        axis=1,
    )
    expected = 16 * (np.abs(parts - parts.mean(axis=1, keepdims=True)) ** 2).sum(axis=1)
    assert expected.max() > 100
    assert np.median(np.abs(chisq(whitened, template, triggers).value / expected - 1)) < 0.03


@pytest.mark.parametrize(("frequency", "quality"), [(60, 5), (100, 20), (200, 10)])
def test_glitches_rank_below_signals_of_the_same_snr(band, frequency, quality):
    templates, noise = random_templates("bbh", (7, 30), "precessing", 60), noise_chunk(band, 3, "H1", 0, 32)

    def loudest(strain):
        triggers, whitened = search(strain, band, templates)
        tested = replace(triggers, reduced_chisq=chisq(whitened, templates, triggers).reduced)
        return triggers.snr.max(), reweighted_snr(tested.snr, tested.reduced_chisq).max()

    glitch_snr, glitch_rank = loudest(with_glitch(noise, 20, frequency, quality, 2e-21))
    signal_snr, signal_rank = loudest(with_signals(noise, band, templates[:1], [20], glitch_snr))
    assert glitch_snr > 10
    assert signal_snr == pytest.approx(glitch_snr, abs=3)
    assert glitch_rank < 0.75 * signal_rank


def test_zeros_are_gaps_in_noise_however_many_but_data_around_a_noiseless_signal(band):
    noise, template = noise_chunk(band, 1, "H1", 0, 128), random_templates("bbh", (3, 3.1), "aligned", 1)
    noise.samples[40 * 2048 :] = 0
    for curve in (None, band.curve):
        assert condition(noise, 30, 1024, curve).segments - 1e9 == pytest.approx(np.array([[2, 38]]))
    quiet = with_signals(Strain(np.zeros(20 * 2048), 1e9, 2048), band, template, [16.0], 100)
    quiet.samples[int(16.2 * 2048) :] = 0
    assert search(quiet, band, template)[0].snr.max() == pytest.approx(100, rel=0.01)
