"""Adding simulated signals to whitened data: to a study's simulated noise, or to a search's strain."""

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
# Room (s) on each side of a signal, for the whitening filter's ringing.
_RINGING_S = 3


def whitened_signal(
    injection: Injections, model: Model, detector: str, band: NoiseBand, excerpt: Excerpt
) -> Array:
    """Return what one injection adds to `excerpt.spectrum` in `detector`. Its norm is the optimal SNR.

    injection: a table of one row
    excerpt: gives only the start, the duration and the number of frequency bins
    """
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
    """Return each detector's `noise` with the injections added, each scaled to its optimal network SNR.

    network_snr: (injection,). It takes the place of the injections' distances.
    bands, noise: by detector
    """
    spectra = {detector: excerpt.spectrum.copy() for detector, excerpt in noise.items()}
    for n, snr in enumerate(network_snr):
        injection = injections[n]
        signals = {name: whitened_signal(injection, model, name, bands[name], noise[name]) for name in noise}
        # An injection with no power in the band cannot be scaled, and is left out.
        if optimal := np.linalg.norm(np.concatenate(list(signals.values()))):
            for detector, signal in signals.items():
                spectra[detector] += signal * (snr / optimal)
    return {detector: replace(excerpt, spectrum=spectra[detector]) for detector, excerpt in noise.items()}


def at_times(injections: Injections, times: Array) -> Injections:
    """Move the injections to other GPS `times`, and turn the sky so that each keeps its antenna patterns."""
    ra = injections.ra + 2 * np.pi * (times - injections.tc) / _SIDEREAL_DAY_S
    return replace(injections, tc=times, ra=ra % (2 * np.pi))


def whitened_series(
    injection: Injections, model: Model, detector: str, data: Whitened
) -> tuple[Strain, float]:
    """Return what one injection adds to `data.series`, and its optimal SNR in those data.

    The series covers only the signal and its ringing, and starts a whole number of seconds from the data's
    first sample. It has the same correction for PSD drift as the data have at the merger.

    injection: a table of one row
    """
    band, rate = data.band, round(data.series.sample_rate)
    duration = int(model.durations(injection.binaries, band.f_lower)[0]) + 2 * _RINGING_S + 2
    start = data.series.start + np.ceil(injection.tc[0] - data.series.start) + _RINGING_S - duration
    zeros = np.zeros(band_bins(band, duration)[0].stop, np.complex64)
    silence = Excerpt(zeros, start, duration, np.zeros((0, 2)))
    spectrum = whitened_signal(injection, model, detector, band, silence) * data.gain(injection.tc[0])
    # This undoes the normalisation of `Whitened.excerpt`.
    samples = fft.irfft(spectrum, rate * duration) * rate * np.sqrt(duration / 4) / white_deviation(band)
    return Strain(samples, start, rate), float(np.linalg.norm(spectrum))
