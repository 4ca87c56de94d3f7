"""Matches the plain way: LAL's waveforms, full resolution, and a transform for every template.

Tests and validation scripts hold the fast code to these.
"""

import numpy as np

from skymax.physics.grid import NoiseBand
from skymax.physics.network import PAPER_NETWORK, response
from skymax.physics.parameters import Array, Injections
from skymax.physics.statistic import reference_match
from skymax.waveforms import from_lal
from skymax.waveforms.model import Model
from skymax.waveforms.templates import Templates


def whitened_spectrum(band: NoiseBand, rows: Templates, row: int, step: float) -> Array:
    """Return LAL's whitened h+ and h× for one row, (polarisation, frequency).

    The frequencies are the multiples of `step` (Hz) that lie in the band.
    """
    model, first = rows.models[rows.model_index[row]], int(np.ceil(band.f_lower / step))
    binary = rows.binaries[row]
    dense = from_lal.spectrum(model.name, binary, step, band.f_lower, band.f_upper, model.spin_order)
    frequencies = step * np.arange(first, dense.shape[1])
    # The first sample stands only for what lies above the band's edge. A heavy binary has much power there.
    widths = np.append(frequencies[0] + step / 2 - band.f_lower, np.full(len(frequencies) - 1, step))
    return dense[:, first:] * np.sqrt(4 * widths / band.curve(frequencies))


def _full_step(band: NoiseBand, *groups: Templates) -> float:
    """Return a frequency step (Hz) whose period holds the longest waveform, with 2 s to spare."""
    return float(2.0 ** -np.ceil(np.log2(max(rows.durations(band.f_lower).max() for rows in groups) + 2)))


def _as_detected(band: NoiseBand, sources: Templates, injections: Injections, step: float) -> list[Array]:
    """Return each injection's whitened F+ h+ + F× h× at 1 Mpc, in the paper's first detector."""
    antenna = np.transpose(response(PAPER_NETWORK.reference, injections)[:2])
    return [gains @ whitened_spectrum(band, sources, n, step) for n, gains in enumerate(antenna)]


def reference_matches(band: NoiseBand, model: Model, injections: Injections, templates: Templates) -> Array:
    """Return the matches, (injection, template), of signals as the paper's first detector sees them."""
    sources = Templates.from_injections(injections, model, band.f_lower)
    step = _full_step(band, sources, templates)
    signals = _as_detected(band, sources, injections, step)
    matches = np.empty((len(sources), len(templates)))
    for column in range(len(templates)):
        plus, cross = whitened_spectrum(band, templates, column, step)
        matches[:, column] = [reference_match(signal, plus, cross) for signal in signals]
    return matches


def reference_sigma(band: NoiseBand, model: Model, injections: Injections) -> Array:
    """Return each injection's optimal SNR at 1 Mpc in the paper's first detector."""
    sources = Templates.from_injections(injections, model, band.f_lower)
    return np.linalg.norm(_as_detected(band, sources, injections, _full_step(band, sources)), axis=1)
