"""Strain is held against its noise curve: dead bands are left out, and misfits are named."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal
from study import SHARED_DATA, needs_real_data

import skymax as api
from skymax.errors import InputError
from skymax.physics.noise_curve import NoiseCurve
from skymax.strain.conditioning import condition

RATE, SECONDS, SNR = 4096, 32, 20
FREQUENCIES = np.fft.rfftfreq(SECONDS * RATE, 1 / RATE)
TEMPLATE = api.make_template(36, 29, "IMRPhenomD")


def recording(seed=1, snr=SNR, noise=1.0, curve="aLIGOEarlyHighSensitivityP1200087"):
    """Gaussian noise, with a merger 16 s in."""
    psd, high = NoiseCurve.from_lal(curve)(np.clip(FREQUENCIES, 10, 2048)), FREQUENCIES >= 20
    wave = np.zeros(len(FREQUENCIES), complex)
    wave[high] = api.waveform(TEMPLATE, FREQUENCIES[high])[0] * np.exp(-32j * np.pi * FREQUENCIES[high])
    wave *= snr / np.sqrt(4 / SECONDS * np.sum((abs(wave) ** 2 / psd)[FREQUENCIES >= 30]))
    white = np.fft.rfft(np.random.default_rng(seed).normal(size=SECONDS * RATE))
    return api.Strain(np.fft.irfft(noise * white * np.sqrt(psd * RATE / 2) + wave * RATE), 1e9, RATE)


def changed(change, strain=None):
    strain = strain or recording()
    return replace(strain, samples=change(strain.samples))


def butter(order, corner, kind):
    return lambda x: signal.sosfiltfilt(signal.butter(order, corner, kind, fs=RATE, output="sos"), x)


def with_line(x):
    return x + 3e-20 * np.sin(2 * np.pi * 60 * np.arange(len(x)) / RATE)


def only_trigger(strain, band, estimate=True):
    triggers = api.filter_strain(strain, TEMPLATE, band, threshold=6, estimate_psd=estimate)
    assert triggers.end_time - strain.start == pytest.approx([16], abs=0.01)
    return triggers.snr[0]


def test_the_word_false_is_not_taken_for_true(band):
    with pytest.raises(InputError, match=r"estimate_psd.*True or False"):
        only_trigger(api.simulate_noise(band, 32), band, "false")


@pytest.mark.parametrize(
    ("change", "dead_hz", "kept"),
    [
        (butter(8, 500, "lowpass"), 600, 1),
        (butter(8, 300, "lowpass"), 350, 1),
        (butter(2, 300, "lowpass"), 500, 1),
        (butter(8, 40, "highpass"), 35, 0.98),
        (butter(8, 50, "highpass"), 45, 0.94),
        (butter(2, 50, "highpass"), 35, 0.94),
        (butter(4, (35, 350), "bandpass"), 500, 0.99),
        (butter(4, (55, 65), "bandstop"), 60, 0.94),
        (lambda x: signal.filtfilt(*signal.iirnotch(120, 30, RATE), x), 120, 0.97),
        (lambda x: np.fft.irfft(np.fft.rfft(x) * (abs(FREQUENCIES - 170) < 125)), 40, 0.96),
    ],
)
def test_a_dead_band_is_left_out_and_named(band, caplog, change, dead_hz, kept):
    """`kept` is the share of the signal's SNR that the filter passes."""
    whole = only_trigger(recording(), band)
    assert not caplog.messages
    assert only_trigger(changed(change), band) == pytest.approx(kept * whole, rel=0.04)
    (message,) = caplog.messages
    named = re.findall(r"([\d.]+) to ([\d.]+) Hz", message.partition(";")[0])
    assert any(float(low) < dead_hz < float(high) for low, high in named)
    assert "noise.f_lower" in message


@pytest.mark.parametrize("change", [butter(8, 40, "lowpass"), butter(4, (100, 130), "bandpass")])
def test_a_band_that_is_mostly_dead_is_refused(change):
    with pytest.raises(InputError, match=r"^L1: has been filtered away at .* 1024 Hz.*noise.f_upper"):
        condition(changed(change), 30, 1024, name="L1")


def test_a_curve_measured_from_filtered_strain_is_narrowed_too(band, caplog):
    strain = changed(butter(8, 300, "lowpass"))
    frequencies = np.arange(20.0, 1025)
    curve = NoiseCurve(
        "measured", frequencies, band.curve(frequencies) / (1 + (frequencies / 300) ** 16) ** 2
    )
    assert only_trigger(strain, type(band)(curve), estimate=False) == pytest.approx(SNR, abs=2)
    (message,) = caplog.messages
    assert "noise curve measured has been filtered away" in message


@pytest.mark.parametrize(
    "curve", ["aLIGOZeroDetHighPower", "aLIGOAPlusDesignSensitivityT1800042", "AdvVirgo", "KAGRA", "iLIGOSRD"]
)
def test_sound_noise_draws_no_warning(caplog, curve):
    for seed in range(3):
        strain = changed(butter(8, 15, "highpass"), recording(seed, curve=curve))
        for given in (None, NoiseCurve.from_lal(curve))[: 1 if curve == "iLIGOSRD" else 2]:
            whitened = condition(strain, 30, 1024, given)
            assert (whitened.band.f_lower, whitened.band.f_upper) == (30, 1024)
    assert not caplog.messages


def test_white_noise_loud_signals_and_no_noise_draw_no_warning(band, caplog):
    condition(api.Strain(1e-21 * np.random.default_rng(0).normal(size=SECONDS * RATE), 0, RATE), 30, 1024)
    for snr, noise in ((1000, 1), (SNR, 0)):
        found = api.filter_strain(recording(snr=snr, noise=noise), TEMPLATE, band).snr.max()
        assert found == pytest.approx(snr, rel=0.01)
    assert not caplog.messages


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (with_line, "a line at 60 Hz"),
        (lambda x: 1.25 * x, "standard deviation is 1.2"),
        (lambda x: 0.5 * x, "standard deviation is 0.[45]"),
        (lambda x: 1e-6 * x, "standard deviation is .*e-0[67]"),
        (butter(8, 300, "lowpass"), "wrong within .* to 1022 Hz"),
        (butter(8, 60, "highpass"), "wrong within 32 to"),
    ],
)
def test_strain_that_does_not_fit_its_curve_is_named(band, caplog, change, cause):
    condition(changed(change, recording(snr=0)), 30, 1024, band.curve, name="H1")
    (message,) = caplog.messages
    assert re.match(f"H1: does not fit the noise curve .*{cause}.*--psd estimate", message)


def test_a_misfit_that_gates_everything_is_refused(band):
    with pytest.raises(InputError, match=r"does not fit .*--psd estimate"):
        condition(changed(lambda x: 500 * x), 30, 1024, band.curve, gate_threshold=50)


@pytest.mark.parametrize("scale", [5.9e20, 1e26])
def test_scaled_strain_needs_its_own_psd(band, scale):
    strain = changed(lambda x: scale * x)
    with pytest.raises(InputError, match="scaled or already whitened"):
        condition(strain, 30, 1024, band.curve)
    assert only_trigger(strain, band) == pytest.approx(only_trigger(recording(), band), rel=1e-4)


def test_whitened_strain_is_named(band, caplog):
    condition(condition(recording(), 20, 1024, band.curve).series, 30, 1024)
    assert "looks whitened already" in caplog.text


@needs_real_data
def test_real_strain_keeps_its_whole_band(caplog):
    for path in [*SHARED_DATA.glob("events/*.hdf5"), *SHARED_DATA.glob("strain/*[-_][HL]1_*")]:
        strain = api.load_strain(path, re.search("[HLV]1", path.name)[0])
        for f_lower in (20, 30):
            condition(strain, f_lower, 1024, name=path.name)
    assert not caplog.messages
