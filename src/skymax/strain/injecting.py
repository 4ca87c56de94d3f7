"""Signals added to simulated noise."""

from dataclasses import replace

import numpy as np

from skymax.physics.grid import NoiseBand
from skymax.physics.network import response
from skymax.physics.parameters import Array, Injections
from skymax.strain.segment import Segment, band_bins
from skymax.waveforms.model import Model
from skymax.waveforms.templates import Templates
from skymax.waveforms.waves import polarisations


def whitened_signal(
    injection: Injections, model: Model, detector: str, band: NoiseBand, segment: Segment
) -> Array:
    """What one injection adds to `segment.spectrum`. Its norm is the optimal SNR."""
    bins, grid = band_bins(band, segment.duration)
    f_plus, f_cross, delay = (value[0] for value in response(detector, injection))
    plus, cross = polarisations(Templates.from_injections(injection, model, band.f_lower).sample(grid)[0])
    shift = np.exp(-2j * np.pi * grid.frequencies * (injection.tc[0] - segment.start + delay))
    signal = np.zeros_like(segment.spectrum)
    signal[bins] = (f_plus * plus + f_cross * cross) * shift / injection.distance[0]
    return signal


def inject(
    injections: Injections,
    network_snr: Array,
    model: Model,
    bands: dict[str, NoiseBand],
    noise: dict[str, Segment],
) -> dict[str, Segment]:
    """Each detector's `noise` with the injections added, each at the distance that gives its network SNR."""
    spectra = {detector: segment.spectrum.copy() for detector, segment in noise.items()}
    for n, snr in enumerate(network_snr):
        signals = {
            name: whitened_signal(injections[n], model, name, bands[name], noise[name]) for name in noise
        }
        if optimal := np.linalg.norm(np.concatenate(list(signals.values()))):
            for detector, signal in signals.items():
                spectra[detector] += signal * (snr / optimal)
    return {detector: replace(segment, spectrum=spectra[detector]) for detector, segment in noise.items()}
