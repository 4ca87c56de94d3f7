"""Glitches are removed, and signals are not."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mock_strain import BAND, RATE, START, strain

from skymax.filter import wavelets
from skymax.filter.cleaning import GLITCH_SNR, clean
from skymax.physics.parameters import make_binaries
from skymax.strain.conditioning import condition
from skymax.strain.segments import seconds_in
from skymax.strain.simulating import noise_chunk
from skymax.strain.whitened import band_whitening
from skymax.waveforms import from_lal

SECONDS = 64
TIMES, FREQUENCIES = np.arange(SECONDS * RATE) / RATE, np.fft.rfftfreq(SECONDS * RATE, 1 / RATE)
IN_BAND = (FREQUENCIES >= 30) & (FREQUENCIES < 400)


def with_snr(wave, snr):
    spectrum = np.fft.rfft(wave)[IN_BAND] / RATE
    return (
        wave * snr / np.sqrt(4 / SECONDS * np.sum(np.abs(spectrum) ** 2 / BAND.curve(FREQUENCIES[IN_BAND])))
    )


def whitened(added=0.0, curve=None):
    noise = strain("H1", SECONDS)
    return condition(replace(noise, samples=noise.samples + added), 30, 400, curve)


def merger(mass1, mass2, model="IMRPhenomXPHM", **others):
    """LAL's, which ends 56 s in."""
    plus, cross = from_lal.spectrum(
        model, make_binaries(mass1, mass2, **others)[0], 1 / SECONDS, 30, RATE / 2
    )
    fade = np.sin(np.pi / 2 * np.clip((FREQUENCIES - 30) / 4, 0, 1)) ** 2
    return np.fft.irfft((plus + 0.5 * cross)[: len(fade)] * fade * np.exp(-2j * np.pi * 56 * FREQUENCIES))


@settings(max_examples=12)
@given(st.floats(60, 300), st.floats(2, 30), st.floats(1.2, 4))
def test_a_sine_gaussian_of_any_size_is_removed_and_costs_only_its_moment(frequency, quality, log_snr):
    """A quiet one of lower frequency can be just like the heaviest mergers, and is left to the ranking."""
    seconds = quality / (2 * np.pi * frequency)
    wave = np.exp(-(((TIMES - 30) / seconds) ** 2) / 2) * np.sin(2 * np.pi * frequency * (TIMES - 30))
    found = clean(whitened(with_snr(wave, 10**log_snr)), follows_noise=True)
    assert found.glitches.end_time[0] - START == pytest.approx(30, abs=0.01 + seconds)
    assert found.wavelets.snr.max(initial=0) < 8
    assert seconds_in(found.whitened.segments) > 60 - 0.6


@pytest.mark.parametrize("snr", [12, 60, 1000])
@pytest.mark.parametrize(
    "wave",
    [
        merger(1.6, 1.3, "IMRPhenomD"),
        merger(10, 1.5, "IMRPhenomPv2", spin1x=0.7, inclination=1.0),
        merger(23, 2.6, inclination=0.9),
        merger(36, 29, spin1x=0.5, spin2z=-0.5, inclination=1.2),
        merger(80, 50, spin1y=0.6, inclination=0.6),
    ],
    ids=["bns", "nsbh", "unequal", "bbh", "heavy"],
)
def test_a_signal_of_any_size_is_left_whole(wave, snr):
    data = whitened(with_snr(wave, snr), BAND.curve)
    found = clean(data, follows_noise=False)
    assert not len(found.glitches)
    assert np.array_equal(found.whitened.series.samples, data.series.samples)


@pytest.mark.parametrize("snr", [15, 25])
def test_heavy_unequal_mergers_that_are_seen_from_the_side_are_left_whole(snr):
    waves = [
        merger(mass, mass / 9, inclination=1.4, coa_phase=phase, spin1x=0.2)
        for mass in (100, 130, 160)
        for phase in np.arange(0.3, 6.3, 1.5)
    ]
    cleaned = [clean(whitened(with_snr(wave, snr), BAND.curve), follows_noise=False) for wave in waves]
    assert [len(each.glitches) for each in cleaned] == [0] * len(waves)


def overlap(data, wave):
    """The SNR along a known signal."""
    template = whitened(wave, BAND.curve).series.samples - whitened(0.0, BAND.curve).series.samples
    return data.series.samples @ template / np.linalg.norm(template) * np.sqrt(2 * 370 / RATE)


def test_scattered_light_is_removed_from_under_a_signal():
    arches = np.sin(48 * 5 * np.cos(2 * np.pi * (TIMES - 55.5) / 5 + np.pi / 2)) * np.exp(
        -(((TIMES - 55) / 4) ** 4)
    )
    signal = with_snr(merger(20, 15), 12)
    found = clean(whitened(signal + with_snr(arches, 300), BAND.curve), follows_noise=False)
    assert seconds_in(found.masks) > 4
    assert seconds_in(found.whitened.segments) > 59.5
    assert found.wavelets.snr.max() < 8
    assert overlap(found.whitened, signal) > 0.85 * overlap(whitened(signal, BAND.curve), signal)


def test_a_wandering_line_is_flattened_and_gaussian_noise_is_left_alone():
    line = with_snr(np.sin(2 * np.pi * (100 * TIMES + 0.02 * TIMES**2)), 50)
    quiet, noisy = whitened(0.0, BAND.curve), whitened(line, BAND.curve)
    kept, flattened = (clean(data, follows_noise=True).whitened.series.samples for data in (quiet, noisy))
    assert np.corrcoef(kept, quiet.series.samples)[0, 1] > 0.9999
    along = (noisy.series.samples - quiet.series.samples) / 50**2 * 2 * 370 / RATE
    assert (flattened - kept) @ along < 0.35


def test_noise_keeps_unit_variance_in_a_filter_once_a_line_is_taken_out():
    line = with_snr(np.sin(2 * np.pi * (100 * TIMES + 0.02 * TIMES**2)), 50)
    cleaned = clean(whitened(line, BAND.curve), follows_noise=True).whitened
    seconds = round(cleaned.series.duration)
    bins, frequencies, whitening = band_whitening(BAND, seconds)
    inspiral = whitening * frequencies ** (-7 / 6)
    snr = np.fft.ifft(cleaned.excerpt(cleaned.series.start, seconds)[bins] * inspiral, norm="forward")
    live = snr[len(snr) // 16 : -len(snr) // 16]
    assert np.mean(np.abs(live) ** 2) / (inspiral @ inspiral) == pytest.approx(2, rel=0.01)


def test_a_raised_gate_threshold_keeps_quieter_glitches():
    data = whitened(with_snr(np.exp(-(((TIMES - 30) / 0.002) ** 2)), 100))
    assert [len(clean(data, True, least_peak).glitches) for least_peak in (0, 200)] == [1, 0]


def test_gaussian_noise_gives_the_stated_rate_of_wavelets_and_no_glitch(band):
    data = condition(noise_chunk(band, 3, "H1", 0, 2048), 30, 1024, band.curve)
    found, expected = wavelets.find_wavelets(data, data.segments), wavelets.gaussian_scales(band).sum()
    assert len(found) / 2044 == pytest.approx(expected * 5 * np.exp(-12.5), rel=0.35)
    assert found.snr.max() < GLITCH_SNR
