"""Signals added to simulated noise, or to whitened strain."""

from dataclasses import replace

import numpy as np
from scipy import fft

from skymax.physics.grid import NoiseBand
from skymax.physics.network import response
from skymax.physics.parameters import Array, Injections
from skymax.strain.series import Strain
from skymax.strain.whitened import Excerpt, Whitened, band_bins, white_deviation
from skymax.waveforms.model import Model
from skymax.waveforms.templates import Templates
from skymax.waveforms.waves import polarisations

_SIDEREAL_DAY_S = 86164.0905
_RINGING_S = 3  # on each side of a whitened signal


def whitened_signal(
    injection: Injections, model: Model, detector: str, band: NoiseBand, excerpt: Excerpt
) -> Array:
    """What one injection adds to `excerpt.spectrum`. Its norm is the optimal SNR."""
    bins, grid = band_bins(band, excerpt.duration)
    f_plus, f_cross, delay = (value[0] for value in response(detector, injection))
    plus, cross = polarisations(Templates.from_injections(injection, model, band.f_lower).sample(grid)[0])
    shift = np.exp(-2j * np.pi * grid.frequencies * (injection.tc[0] - excerpt.start + delay))
    signal = np.zeros_like(excerpt.spectrum)
    signal[bins] = (f_plus * plus + f_cross * cross) * shift / injection.distance[0]
    return signal


def inject(
    injections: Injections,
    network_snr: Array,
    model: Model,
    bands: dict[str, NoiseBand],
    noise: dict[str, Excerpt],
) -> dict[str, Excerpt]:
    """Each detector's `noise` with the injections added, each at the distance that gives its network SNR."""
    spectra = {detector: excerpt.spectrum.copy() for detector, excerpt in noise.items()}
    for n, snr in enumerate(network_snr):
        signals = {
            name: whitened_signal(injections[n], model, name, bands[name], noise[name]) for name in noise
        }
        if optimal := np.linalg.norm(np.concatenate(list(signals.values()))):
            for detector, signal in signals.items():
                spectra[detector] += signal * (snr / optimal)
    return {detector: replace(excerpt, spectrum=spectra[detector]) for detector, excerpt in noise.items()}


def at_times(injections: Injections, times: Array) -> Injections:
    """At other GPS times, with the sky turned so that each keeps its antenna patterns."""
    ra = injections.ra + 2 * np.pi * (times - injections.tc) / _SIDEREAL_DAY_S
    return replace(injections, tc=times, ra=ra % (2 * np.pi))


def whitened_series(
    injection: Injections, model: Model, detector: str, data: Whitened
) -> tuple[Strain, float]:
    """What one injection adds to `data.series`, and its optimal SNR there."""
    band, rate = data.band, round(data.series.sample_rate)
    duration = int(model.durations(injection.binaries, band.f_lower)[0]) + 2 * _RINGING_S + 2
    start = data.series.start + np.ceil(injection.tc[0] - data.series.start) + _RINGING_S - duration
    silence = Excerpt(
        np.zeros(band_bins(band, duration)[0].stop, np.complex64), start, duration, np.zeros((0, 2))
    )
    spectrum = whitened_signal(injection, model, detector, band, silence) * data.gain(injection.tc[0])
    samples = fft.irfft(spectrum, rate * duration) * rate * np.sqrt(duration / 4) / white_deviation(band)
    return Strain(samples, start, rate), float(np.linalg.norm(spectrum))
