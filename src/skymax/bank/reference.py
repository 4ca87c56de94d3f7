"""Fitting factors the plain way: LAL's waveforms, full resolution, and a transform for every template."""

import numpy as np

from skymax.physics.grid import NoiseBand
from skymax.physics.network import PAPER_NETWORK, response
from skymax.physics.parameters import Array, Injections
from skymax.physics.statistic import reference_match
from skymax.waveforms import from_lal
from skymax.waveforms.model import Model
from skymax.waveforms.templates import Templates


def whitened_spectrum(band: NoiseBand, rows: Templates, row: int, step: float) -> Array:
    """LAL's h+ and h× of one row, (polarisation, frequency), at the multiples of `step` (Hz) in the band."""
    model, first = rows.models[rows.model_index[row]], int(np.ceil(band.f_lower / step))
    dense = from_lal.spectrum(
        model.name, rows.binaries[row], step, band.f_lower, band.f_upper, model.spin_order
    )
    frequencies = step * np.arange(first, dense.shape[1])
    # The first sample stands only for what lies above the band's edge. A heavy binary has much power there.
    widths = np.append(frequencies[0] + step / 2 - band.f_lower, np.full(len(frequencies) - 1, step))
    return dense[:, first:] * np.sqrt(4 * widths / band.curve(frequencies))


def _full_step(band: NoiseBand, *parts: Templates) -> float:
    return float(2.0 ** -np.ceil(np.log2(max(part.durations(band.f_lower).max() for part in parts) + 2)))


def _seen(band: NoiseBand, sources: Templates, injections: Injections, step: float) -> list[Array]:
    antenna = np.transpose(response(PAPER_NETWORK.reference, injections)[:2])
    return [gains @ whitened_spectrum(band, sources, n, step) for n, gains in enumerate(antenna)]


def reference_matches(band: NoiseBand, model: Model, injections: Injections, templates: Templates) -> Array:
    """The match of every injection, as the paper's first detector sees it, with every template."""
    sources = Templates.from_injections(injections, model, band.f_lower)
    step = _full_step(band, sources, templates)
    signals, matches = _seen(band, sources, injections, step), np.empty((len(sources), len(templates)))
    for column in range(len(templates)):
        plus, cross = whitened_spectrum(band, templates, column, step)
        matches[:, column] = [reference_match(signal, plus, cross) for signal in signals]
    return matches


def reference_sigma(band: NoiseBand, model: Model, injections: Injections) -> Array:
    """Each injection's optimal SNR in that detector at 1 Mpc."""
    sources = Templates.from_injections(injections, model, band.f_lower)
    return np.linalg.norm(_seen(band, sources, injections, _full_step(band, sources)), axis=1)
