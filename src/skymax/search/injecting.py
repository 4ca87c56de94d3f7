"""Signals added to simulated noise, and what the search makes of them."""

from dataclasses import replace

import numpy as np

from skymax.physics.detectors import DETECTORS, response
from skymax.physics.grid import Band
from skymax.physics.parameters import Array, Injections
from skymax.physics.templates import Templates
from skymax.physics.waveforms import Model, polarisations
from skymax.search.coincidence import Ring, coincide
from skymax.search.segment import Segment, band_bins
from skymax.search.triggers import Triggers

# Templates that fit a signal can still put its merger this far (s) from the true one.
_FOUND_WITHIN_S = 0.5


def whitened_signal(
    injection: Injections, model: Model, detector: str, band: Band, segment: Segment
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
    injections: Injections, network_snr: Array, model: Model, bands: list[Band], segments: list[Segment]
) -> list[Segment]:
    """H1's and L1's `segments` with the injections added, each at the distance that gives its network SNR."""
    spectra = [segment.spectrum.copy() for segment in segments]
    for n, snr in enumerate(network_snr):
        signals = [
            whitened_signal(injections[n], model, *site)
            for site in zip(DETECTORS, bands, segments, strict=True)
        ]
        if optimal := np.linalg.norm(np.concatenate(signals)):
            for spectrum, signal in zip(spectra, signals, strict=True):
                spectrum += signal * (snr / optimal)
    return [replace(segment, spectrum=spectrum) for segment, spectrum in zip(segments, spectra, strict=True)]


def loudest_near(times: Array, h1: Triggers, l1: Triggers, spans: Array, window: float) -> Array:
    """The network SNR of the loudest unshifted coincidence at each GPS time, or 0."""
    events = coincide(h1, l1, Ring(spans, 1), window)[0]
    return np.array(
        [events.snr[np.abs(events.time - time) < _FOUND_WITHIN_S].max(initial=0) for time in times]
    )
