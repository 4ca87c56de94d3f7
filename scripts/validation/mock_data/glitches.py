"""The shapes of mock glitches.

A `Shape` draws one glitch, as strain of arbitrary amplitude in the middle of `TIMES`. `dirt` scales it to an
SNR. The `HELD_OUT` shapes played no part in developing the search, so they test whether it generalises.
"""

import csv
import logging
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from scipy import fft, ndimage, signal

import skymax
from skymax.errors import InputError
from skymax.filter.triggers import loudest_in_window
from skymax.filter.wavelets import find_wavelets
from skymax.formats.strain import read_strain
from skymax.physics.grid import NoiseBand
from skymax.physics.parameters import Array
from skymax.strain.conditioning import condition

RATE = 2048
TIMES = np.arange(-2 * RATE, 2 * RATE) / RATE
FREQUENCIES = fft.rfftfreq(len(TIMES), 1 / RATE)
Shape = Callable[[np.random.Generator, NoiseBand], Array]
_F_LOWER = 20.0
_LEAST_REAL_SNR, _CLEAR_OF_EVENTS_S = 8.0, 1.0
_O1_EVENTS_GPS = (1126259462.4, 1135136350.6)


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def snr_of(strain: Array, band: NoiseBand) -> float:
    """The optimal SNR of a short series, from 20 Hz up."""
    frequencies = fft.rfftfreq(len(strain), 1 / RATE)
    weights = (frequencies >= _F_LOWER) / band.curve(frequencies.clip(_F_LOWER))
    return float(np.sqrt(4 * np.abs(fft.rfft(strain)) ** 2 @ weights / RATE / len(strain)))


def _from_spectrum(rng: np.random.Generator, amplitude: Array) -> Array:
    return fft.fftshift(fft.irfft(amplitude * np.exp(2j * np.pi * rng.random())))


def _log_normal(centre: float, width: float) -> Array:
    return np.exp(-((np.log(FREQUENCIES.clip(1e-3) / centre) / width) ** 2) / 2)


def _oscillation(rng: np.random.Generator, frequency: Array | float) -> Array:
    """Return a cosine of random phase, at a `frequency` (Hz) that may vary with `TIMES`."""
    return np.cos(2 * np.pi * (np.cumsum(frequency * np.ones(len(TIMES))) / RATE + rng.random()))


def _bell(seconds: float) -> Array:
    return np.exp(-((TIMES / seconds) ** 2) / 2)


def blip(rng: np.random.Generator, _: NoiseBand) -> Array:
    return _from_spectrum(rng, _log_normal(log_uniform(rng, 40, 200), rng.uniform(0.3, 0.9)))


def tomte(rng: np.random.Generator, _: NoiseBand) -> Array:
    return _from_spectrum(rng, _log_normal(log_uniform(rng, 15, 35), rng.uniform(0.4, 0.7)))


def sine_gaussian(rng: np.random.Generator, _: NoiseBand) -> Array:
    frequency = log_uniform(rng, 30, 400)
    return _bell(log_uniform(rng, 2, 40) / (2 * np.pi * frequency)) * _oscillation(rng, frequency)


def ringdown(rng: np.random.Generator, _: NoiseBand) -> Array:
    frequency, after = log_uniform(rng, 40, 400), TIMES.clip(0)
    return np.exp(-np.pi * frequency * after / log_uniform(rng, 2, 20)) * np.sin(
        2 * np.pi * frequency * after
    )


def noise_burst(rng: np.random.Generator, _: NoiseBand) -> Array:
    spectrum = rng.standard_normal(2 * len(FREQUENCIES)).view(complex)
    spectrum *= _log_normal(log_uniform(rng, 40, 300), rng.uniform(0.2, 0.7))
    return fft.irfft(spectrum) * _bell(log_uniform(rng, 0.01, 0.2))


def whistle(rng: np.random.Generator, _: NoiseBand) -> Array:
    """A beat between two oscillators: its frequency falls, and rises again."""
    seconds = log_uniform(rng, 0.05, 0.3)
    frequency = (
        log_uniform(rng, 50, 300) + rng.uniform(50, 200) * np.abs(TIMES).clip(max=3 * seconds) / seconds
    )
    return _bell(seconds) * _oscillation(rng, frequency)


def koi_fish(rng: np.random.Generator, band: NoiseBand) -> Array:
    """A blip with a fin of low frequency on each side."""
    lag, fin = round(rng.uniform(0.02, 0.08) * RATE), tomte(rng, band)
    body = blip(rng, band)
    fins = np.roll(fin, lag) + np.roll(fin, -lag)
    return body / snr_of(body, band) + rng.uniform(0.2, 0.6) * fins / snr_of(fins, band)


def repeating_blips(rng: np.random.Generator, band: NoiseBand) -> Array:
    one, step = blip(rng, band), round(rng.uniform(0.08, 0.4) * RATE)
    return np.sum(
        [rng.uniform(0.3, 1) * np.roll(one, n * step) for n in range(-1, rng.integers(1, 4))], axis=0
    )


def sweep(rng: np.random.Generator, _: NoiseBand) -> Array:
    """A frequency that rises or falls exponentially, by up to a factor of 3."""
    seconds = log_uniform(rng, 0.02, 0.3)
    frequency = log_uniform(rng, 35, 200) * np.exp(rng.uniform(-0.3, 0.3) * np.clip(TIMES / seconds, -4, 4))
    return _bell(seconds) * _oscillation(rng, frequency)


def step(rng: np.random.Generator, _: NoiseBand) -> Array:
    """A jump, as a converter's error gives, that a control loop takes back."""
    return (TIMES >= 0) * np.exp(-TIMES.clip(0) / log_uniform(rng, 0.002, 0.1))


DEVELOPMENT: tuple[Shape, ...] = (blip, blip, tomte, sine_gaussian, ringdown, noise_burst, whistle)
HELD_OUT: tuple[Shape, ...] = (koi_fish, repeating_blips, sweep, step)


def real_glitches(data: Path) -> list[Shape]:
    """The glitches in the folders `events` and `strain` of `data`, away from the events in events.tsv."""
    with (data / "events" / "events.tsv").open() as file:
        events = np.array(
            [*_O1_EVENTS_GPS, *(float(row["gps"]) for row in csv.DictReader(file, delimiter="\t"))]
        )
    shapes: list[Shape] = []
    logging.disable(logging.WARNING)
    for path in sorted([*data.glob("events/*.hdf*"), *data.glob("strain/*.hdf*")]):
        detector = next((name for name in ("H1", "L1", "V1") if name in path.name), "H1")
        try:
            whitened = condition(read_strain(path, detector), _F_LOWER, 512)
        except InputError:
            continue
        wavelets = find_wavelets(whitened, whitened.segments)
        wavelets = wavelets[loudest_in_window(np.zeros(len(wavelets)), wavelets.end_time, wavelets.snr, 2.0)]
        for time, snr in zip(wavelets.end_time, wavelets.snr, strict=True):
            if snr >= _LEAST_REAL_SNR and np.abs(events - time).min() > _CLEAR_OF_EVENTS_S:
                shapes.append(partial(_recoloured, _denoised(whitened.series, time)))
    logging.disable(logging.NOTSET)
    return shapes


def _denoised(whitened: skymax.Strain, time: float) -> Array:
    """Return the spectrum of the second about a GPS `time`, without the pixels that hold only noise."""
    rate = round(whitened.sample_rate)
    first = round((time - whitened.start) * rate) - rate // 2
    samples = whitened.samples[first : first + rate]
    transform = signal.ShortTimeFFT(signal.get_window("hann", rate // 16), rate // 64, rate)
    pixels = transform.stft(samples)
    power = np.abs(pixels) ** 2
    is_loud = ndimage.binary_dilation(power > max(12 * np.median(power), 1e-3 * power.max()), iterations=2)
    kept = transform.istft(pixels * is_loud, k1=rate) * signal.get_window(("tukey", 0.3), rate)
    spectrum = fft.rfft(np.pad(kept, 3 * rate // 2))
    return np.pad(spectrum, (0, len(FREQUENCIES) - len(spectrum)))


def _recoloured(whitened: Array, rng: np.random.Generator, band: NoiseBand) -> Array:
    """Return the strain that a real glitch's `whitened` spectrum stands for in this `band`.

    A glitch does not ring at the noise's lines, so the colour is that of the curve without them.
    """
    level = ndimage.median_filter(np.log(band.curve(FREQUENCIES.clip(_F_LOWER))), 41)
    fade = np.sin(np.pi / 2 * np.clip((FREQUENCIES - _F_LOWER) / 5, 0, 1)) ** 2
    return rng.choice([-1, 1]) * fft.irfft(whitened * fade * np.exp(ndimage.gaussian_filter1d(level, 8) / 2))
