"""Fitting factors the plain way: LAL's waveforms, full resolution, and a transform for every template."""

import numpy as np

from skymax.physics import lal_waveforms
from skymax.physics.detectors import response
from skymax.physics.grid import Band
from skymax.physics.parameters import Array, Injections, chirp_mass, chirp_time
from skymax.physics.statistic import reference_match
from skymax.physics.templates import Templates
from skymax.physics.waveforms import Model


def reference_matches(band: Band, model: Model, injections: Injections, templates: Templates) -> Array:
    """The match of every injection, as H1 sees it, with every template."""
    longest = chirp_time(
        min(chirp_mass(injections.binaries).min(), chirp_mass(templates.binaries).min()), band.f_lower
    )
    step = 2.0 ** -np.ceil(np.log2(longest + 2))
    frequencies = step * np.arange(int(band.f_upper / step) + 1)
    inside = frequencies >= band.f_lower
    whitening = band.curve(frequencies[inside]) ** -0.5

    def whitened(maker: Model, binary: Array) -> Array:
        dense = lal_waveforms.spectrum(maker.name, binary, step, band.f_lower, band.f_upper, maker.spin_order)
        return dense[:, inside] * whitening

    antenna = np.transpose(response("H1", injections)[:2])
    signals = [
        f @ whitened(model, binary)
        for f, binary in zip(antenna, model.adopt(injections.binaries), strict=True)
    ]
    matches = np.empty((len(signals), len(templates)))
    for column, (binary, index) in enumerate(zip(templates.binaries, templates.model_index, strict=True)):
        plus, cross = whitened(templates.models[index], binary)
        matches[:, column] = [reference_match(signal, plus, cross) for signal in signals]
    return matches
