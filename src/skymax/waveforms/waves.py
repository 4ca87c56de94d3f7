"""Batches of sampled waveforms.

A batch of waves is a float32 array of shape (n, 4, frequency), whose rows are the whitened
Re h+, Im h+, Re h× and Im h× of a source at 1 Mpc. Time zero is the merger, and the overall phase
is arbitrary. A waveform that cannot be made is all zeros.

A harmonic template has ten rows: Re and Im of each of the five chirps of `vectorised.harmonics`, times
√C(4, k). Their powers are then as their mean shares in a signal, and add up to that of h+ face on.
"""

import numpy as np

from skymax.physics.parameters import Array


def polarisations(waves: Array) -> Array:
    """Complex h+ and h×, or whatever else the pairs of rows hold: (…, 2 or more, frequencies)."""
    return waves[..., 0::2, :] + 1j * waves[..., 1::2, :]


def polarisation_overlap(wave: Array) -> complex:
    """<ĥ+|ĥ×> of one wave. Edge-on aligned spins have no h×, and count as the limit i."""
    plus, cross = polarisations(wave).astype(complex)
    size = np.linalg.norm(plus) * np.linalg.norm(cross)
    return complex(np.vdot(cross, plus) / size) if size else 1j


def was_made(waves: Array) -> Array:
    power = np.einsum("nrf,nrf->n", waves, waves)
    return np.isfinite(power) & (power > 0)
