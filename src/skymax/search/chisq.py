"""Allen's power χ² (Phys. Rev. D 71, 062001) for the sky-maxed SNR.

At a trigger, the template is the single waveform that the maximisation chose. Its band is cut into
p bins of equal power, each of which should bring 1/p of the SNR. That leaves 2p - 2 degrees of
freedom, less the share that choosing the time and the sky angle has already fitted away.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skymax.physics.compiled import kernel
from skymax.physics.elementary import F32, cos_sin
from skymax.physics.grid import Band
from skymax.physics.halves import split_waves
from skymax.physics.parameters import Array
from skymax.physics.templates import Templates
from skymax.search.segment import band_bins
from skymax.search.triggers import Triggers

# Room (s) at both ends of a template for the ringing of whitening and of the bins' edges.
_GUARD_S = 2.0


class ChiSquared(NamedTuple):
    value: Array
    dof: Array

    @property
    def reduced(self) -> Array:
        return self.value / self.dof


def reweighted_snr(snr: Array, reduced_chisq: Array) -> Array:
    """PyCBC's `newsnr`: the SNR, lowered where the reduced χ² exceeds 1."""
    return snr * ((1 + np.maximum(reduced_chisq, 1) ** 3) / 2) ** (-1 / 6)


def power_chisq(
    templates: Templates,
    band: Band,
    excerpt: Callable[[float, int], Array],
    origin: float,
    triggers: Triggers,
    bins: int,
) -> ChiSquared:
    """χ² for each trigger, from `excerpt(start, duration)`: whitened spectra starting whole seconds after `origin`."""
    result = np.zeros((2, len(triggers)))
    grids = functools.cache(functools.partial(band_bins, band))

    @functools.lru_cache(maxsize=1024)
    def data(start: int, duration: int) -> Array:
        spectrum = excerpt(origin + start, duration)[grids(duration)[0]]
        return np.array([spectrum.real, spectrum.imag])

    order = np.argsort(triggers.template_id, kind="stable")
    used, firsts = np.unique(triggers.template_id[order], return_index=True)
    # An excerpt holds the whole template wherever in its last stride the trigger lies.
    needed = 1.15 * templates[used].chirp_times(band.f_lower) + 2 * _GUARD_S
    durations = 2 ** np.ceil(np.log2(needed / 0.75)).astype(int)
    for row, duration, rows in zip(used, durations.tolist(), np.split(order, firsts[1:]), strict=False):
        grid, stride = grids(duration)[1], duration // 4
        halves, weak = split_waves(templates[row : row + 1].sample(grid))
        for n in rows:
            time = triggers.end_time[n] - origin
            start = int(np.ceil((time + _GUARD_S) / stride)) * stride - duration
            result[:, n] = _chisq(
                data(start, duration), halves[0], weak[0], grid.frequencies, time - start, bins
            )
    return ChiSquared(*result)


@kernel
def _chisq(
    data: Array, halves: Array, weak: float, frequencies: Array, time: float, bins: int
) -> tuple[float, float]:
    count = data.shape[1]
    products, sums = np.empty((4, count), F32), np.zeros(4)
    for k in range(count):
        c, s = cos_sin(2 * np.pi * time * frequencies[k])
        real, imaginary = data[0, k] * c - data[1, k] * s, data[0, k] * s + data[1, k] * c
        for row in (0, 2):
            products[row, k] = real * halves[row, k] + imaginary * halves[row + 1, k]
            products[row + 1, k] = imaginary * halves[row, k] - real * halves[row + 1, k]
    for row in range(4):
        sums[row] = products[row].sum()
    # The chosen waveform is h = A + B, with each half turned to the phase of its own overlap.
    turn_a, turn_b = np.exp(1j * np.arctan2(sums[1], sums[0])), np.exp(1j * np.arctan2(sums[3], sums[2]))
    between = np.complex64(turn_b / turn_a)
    # By bin: the overlap, the power, and the overlaps of h with its changes in time and in sky angle.
    overlap, sky = np.zeros(bins, np.complex128), np.zeros(bins, np.complex128)
    power, moment = np.zeros(bins), np.zeros(bins)
    running = second_moment = sky_moment = 0.0
    share_a, share_b = 1 - weak * weak, weak * weak
    for k in range(count):
        a, b = complex(halves[0, k], halves[1, k]), complex(halves[2, k], halves[3, k]) * between
        h = a + b
        here = h.real**2 + h.imag**2
        n = min(int((running + here / 2) * bins), bins - 1)
        running += here
        overlap[n] += complex(products[0, k], products[1, k]) + complex(
            products[2, k], products[3, k]
        ) * np.conj(between)
        change = (share_b * a - share_a * b) * np.conj(h)
        sky[n] += change
        power[n] += here
        moment[n] += here * frequencies[k]
        second_moment += here * frequencies[k] ** 2
        sky_moment += change.real * frequencies[k]
    filled = power > 0
    overlap, sky, moment, power = overlap[filled], sky[filled], moment[filled], power[filled]
    value = (np.abs(overlap - power * overlap.sum() / running) ** 2 / power).sum()

    # Each fitted direction takes away the part of its unit length that the bins can see.
    mean = moment.sum() / running
    spread = np.sqrt(second_moment - running * mean**2)
    timing = (moment - mean * power) / spread
    lost = (timing**2 / power).sum()
    if weak > 0:
        shared = sky_moment / spread
        lost += (np.abs(sky - shared * timing) ** 2 / power).sum() / max(share_a * share_b - shared**2, 1e-9)
    return value, 2 * len(power) - 2 - lost
