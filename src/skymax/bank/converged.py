"""Matches on an even grid, over all lags: the judge of the fast ones.

The product of two similar chirps is short in time, so the grid only has to resolve their
difference, and not the chirps themselves.
"""

import numpy as np
from scipy import fft

from skymax.physics.compiled import kernel
from skymax.physics.elementary import F32
from skymax.physics.grid import Band, Grid
from skymax.physics.halves import split_wave
from skymax.physics.parameters import Array


def converged_grid(band: Band, chirp_time: float, difference: float = 0.0) -> Grid:
    """A grid for waveforms about `chirp_time` long, whose lengths differ by up to `difference` (s).

    The harmonics of one waveform spread over up to a twentieth of its length.
    """
    return band.uniform(2.0 ** -np.ceil(np.log2(max(1.0, chirp_time / 10, 2 * difference))))


def project(waves: Array, cos_kappa: Array, sin_kappa: Array) -> Array:
    """Re and Im of what a detector sees of each wave."""
    plus, cross = np.array([cos_kappa, sin_kappa], F32)[..., None, None]
    return plus * waves[:, :2] + cross * waves[:, 2:]


def converged_matches(signals: Array, waves: Array) -> Array:
    """The sky-maxed match of each template wave with its own signal, or with the only one."""
    size = 2 ** int(np.ceil(np.log2(4 * waves.shape[2])))
    products, has_weak = _products(np.ascontiguousarray(signals), waves, size)
    return _peaks(fft.ifft(products, norm="forward", overwrite_x=True), has_weak)


@kernel
def _products(signals: Array, waves: Array, size: int) -> tuple[Array, Array]:
    products, has_weak = np.zeros((2 * len(waves), size), np.complex64), np.zeros(len(waves), np.bool_)
    halves, row = np.empty(waves.shape[1:], F32), 0
    for n in range(len(waves)):
        signal, power = signals[n % len(signals)], F32(0)
        for i in range(signal.shape[1]):
            power += signal[0, i] ** 2 + signal[1, i] ** 2
        has_weak[n] = split_wave(waves[n], halves) > 0
        scale = F32(1) / np.sqrt(power)
        for half in range(0, 4 if has_weak[n] else 2, 2):
            out = products[row].view(F32)
            for i in range(signal.shape[1]):
                out[2 * i] = scale * (signal[0, i] * halves[half, i] + signal[1, i] * halves[half + 1, i])
                out[2 * i + 1] = scale * (signal[1, i] * halves[half, i] - signal[0, i] * halves[half + 1, i])
            row += 1
    return products[:row], has_weak


@kernel
def _peaks(series: Array, has_weak: Array) -> Array:
    """The highest parabola through each template's series. A template that was not made gives 0."""
    size, row = series.shape[1], 0
    matches, total = np.zeros(len(has_weak)), np.empty(size + 2, F32)
    for n in range(len(has_weak)):
        total[:] = 0
        for _ in range(1 + has_weak[n]):
            z = series[row].view(F32)
            for i in range(size):
                total[i + 1] += np.sqrt(z[2 * i] ** 2 + z[2 * i + 1] ** 2)
            row += 1
        total[0], total[-1] = total[size], total[1]
        floor = F32(0.95) * total.max() if np.isfinite(total[0]) else F32(np.inf)
        for i in range(size):
            if total[i + 1] >= floor and total[i + 1] >= total[i] and total[i + 1] >= total[i + 2]:
                bend = max(2 * total[i + 1] - total[i] - total[i + 2], 1e-12)
                matches[n] = max(matches[n], total[i + 1] + (total[i + 2] - total[i]) ** 2 / (8 * bend))
    return np.minimum(matches, 1.0)
