"""Batches of sampled waveforms.

A batch of *waves* is a float32 array of shape (template, 2 K, frequency). Its rows are the real and the
imaginary part of each of the K whitened waveforms of a `TemplateBasis`, for a source at 1 Mpc. A signal's
are Re h+, Im h+, Re h× and Im h×. Time zero is the merger, and the overall phase is arbitrary. A waveform
that cannot be made is all zeros.
"""

import numpy as np

from skymax.physics.parameters import Array


def polarisations(waves: Array) -> Array:
    """Join each pair of rows into one complex waveform: (…, 2 K, frequency) becomes (…, K, frequency)."""
    return waves[..., 0::2, :] + 1j * waves[..., 1::2, :]


def polarisation_overlap(wave: Array) -> complex:
    """Return <ĥ+|ĥ×>, the overlap of the unit polarisations of one wave, (4, frequency).

    An aligned-spin binary that is seen edge on has no h×, and gets the limiting value i.
    """
    plus, cross = polarisations(wave).astype(complex)
    size = np.linalg.norm(plus) * np.linalg.norm(cross)
    return complex(np.vdot(cross, plus) / size) if size else 1j


def was_made(waves: Array) -> Array:
    """Return whether each wave of a batch could be made, which means that it is finite and not all zeros."""
    power = np.einsum("nrf,nrf->n", waves, waves)
    return np.isfinite(power) & (power > 0)
