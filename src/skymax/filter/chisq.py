"""Allen's power χ² (Phys. Rev. D 71, 062001) for triggers of any kind of template.

At a trigger, the template is the single waveform that the maximisation chose. Its band is cut into
p bins of equal power, each of which should bring 1/p of the SNR. That leaves 2p - 2 degrees of
freedom, less the share that choosing the time and the sky angle has already fitted away.
The *sky angle* sets the mix of h+ and h× that a detector sees. `waveforms.snr_rule` defines a template's
filters, and the two rules for its SNR: sky-maxed, and in quadrature.

With z_n the overlap in bin n, P_n the bin's share of the power, and z = Σ z_n,

    χ² = Σ |z_n - P_n z|² / P_n

In noise, χ² is the squared length of the noise's part along 2p - 2 directions. At a peak, the noise also
has no part along ∂h/∂t, nor along the change of h with the sky angle. Each of those, as a unit vector d
orthogonal to h, takes Σ |<d|h>_n|² / P_n from the mean: nearly 1, since the bins follow it closely.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skymax.filter.triggers import Triggers
from skymax.kernels.compiling import kernel
from skymax.kernels.fast_math import F32, cos_sin
from skymax.physics.grid import NoiseBand
from skymax.physics.parameters import Array
from skymax.strain.whitened import band_bins
from skymax.waveforms.templates import Templates
from skymax.waveforms.waves import polarisations

# Room (s) at both ends of a template for the ringing of whitening and of the bins' edges.
_GUARD_S = 2.0


class ChiSquared(NamedTuple):
    """Each trigger's χ², and its mean in Gaussian noise: `dof`, which need not be a whole number."""

    value: Array
    dof: Array

    @property
    def reduced(self) -> Array:
        return self.value / self.dof


def power_chisq(
    templates: Templates,
    band: NoiseBand,
    excerpt: Callable[[float, int], Array],
    origin: float,
    triggers: Triggers,
    bins: int,
) -> ChiSquared:
    """Return each trigger's χ² and degrees of freedom, in one detector's data.

    templates: the bank that the triggers' `template_id` refers to
    excerpt: `excerpt(GPS start, seconds)` gives a whitened spectrum, as `Whitened.excerpt` does
    origin: a GPS time; every excerpt starts a whole number of seconds after it
    bins: p, the number of frequency bins
    """
    result = np.zeros((2, len(triggers)))
    grids = functools.cache(functools.partial(band_bins, band))

    @functools.lru_cache(maxsize=1024)
    def data(start: int, duration: int) -> Array:
        spectrum = excerpt(origin + start, duration)[grids(duration)[0]]
        return np.array([spectrum.real, spectrum.imag])

    order = np.argsort(triggers.template_id, kind="stable")
    used, firsts = np.unique(triggers.template_id[order], return_index=True)
    # Excerpts start on multiples of a `stride`, a quarter of their duration, so that triggers can share them.
    # A trigger lies anywhere in the last stride, so the other 0.75 must hold the whole template.
    needed = templates[used].durations(band.f_lower) + 2 * _GUARD_S
    durations = 2 ** np.ceil(np.log2(needed / 0.75)).astype(int)
    for row, duration, rows in zip(used, durations.tolist(), np.split(order, firsts[1:]), strict=False):
        grid, stride = grids(duration)[1], duration // 4
        (filters,), (weak,), (count,) = templates[row : row + 1].filters(grid)
        for n in rows:
            time = triggers.end_time[n] - origin
            start = int(np.ceil((time + _GUARD_S) / stride)) * stride - duration
            where = (grid.frequencies, time - start, bins)
            result[:, n] = (
                _quadrature_chisq(data(start, duration), filters[: 2 * count], *where)
                if templates.rule.in_quadrature
                else _sky_maxed_chisq(data(start, duration), filters, weak, *where)
            )
    return ChiSquared(*result)


def _quadrature_chisq(
    data: Array, filters: Array, frequencies: Array, time: float, bins: int
) -> tuple[float, float]:
    """Return one trigger's χ² and degrees of freedom, for a template whose filters add in quadrature.

    The maximisation has fitted the time, and every filter's amplitude and phase. Those directions are made
    orthonormal, and each takes from the degrees of freedom the part of it that the bins can see.

    filters: (Re and Im of each orthonormal filter, frequency)
    data, frequencies, time, bins: as for `_sky_maxed_chisq`
    """
    # `polarisations` joins rows of Re and Im into complex rows. The trigger is moved to time zero.
    units, spectrum = polarisations(filters), polarisations(data)[0] * np.exp(2j * np.pi * time * frequencies)
    overlaps = units.conj() @ spectrum
    # `wave` is the best-fitting waveform, of unit norm, and `starts` cuts it into bins of equal power.
    wave = overlaps @ units / np.linalg.norm(overlaps)
    running = np.cumsum(np.abs(wave) ** 2)
    starts = np.unique(np.searchsorted(running, np.arange(bins) / bins))
    # The fitted directions are each filter, i times each, and ∂h/∂t. They are made orthonormal as real
    # vectors. They include the amplitude and phase of `wave`, so the count below starts from 2p, not 2p - 2.
    fitted = np.vstack([units, 1j * units, 1j * wave * frequencies / frequencies[starts].mean()]).view(float)
    directions = np.linalg.solve(np.linalg.cholesky(fitted @ fitted.T), fitted).view(complex)
    # Each of these is (bin,): an overlap with `wave`, summed within each bin.
    power, overlap, *direction_overlaps = np.add.reduceat(
        np.vstack([wave, spectrum, directions]) * wave.conj(), starts, axis=1
    )
    value = np.sum(np.abs(overlap - power * overlap.sum()) ** 2 / power.real)
    return float(value), float(2 * len(starts) - np.sum(np.abs(direction_overlaps) ** 2 / power.real))


@kernel
def _overlaps(data: Array, filters: Array, frequencies: Array, time: float) -> tuple[Array, complex]:
    """Return the terms of both circular polarisations' overlaps at `time`, and their relative phase.

    The terms are data × conj(filter) × e^(2πi f `time`), with the axes of `filters` in `_sky_maxed_chisq`.
    The phase is that of the weaker's overlap less the stronger's, as a complex number of modulus 1.
    """
    products = np.empty(filters.shape, F32)
    ar = ai = br = bi = F32(0)
    for k in range(len(frequencies)):
        c, s = cos_sin(2 * np.pi * time * frequencies[k])
        real, imaginary = data[0, k] * c - data[1, k] * s, data[0, k] * s + data[1, k] * c
        products[0, k] = real * filters[0, k] + imaginary * filters[1, k]
        products[1, k] = imaginary * filters[0, k] - real * filters[1, k]
        products[2, k] = real * filters[2, k] + imaginary * filters[3, k]
        products[3, k] = imaginary * filters[2, k] - real * filters[3, k]
    for k in range(len(frequencies)):
        ar, ai, br, bi = ar + products[0, k], ai + products[1, k], br + products[2, k], bi + products[3, k]
    return products, np.exp(1j * (np.arctan2(bi, br) - np.arctan2(ai, ar)))


@kernel
def _equal_power_edges(filters: Array, c: np.float32, s: np.float32, bins: int) -> Array:
    """Return the `bins` + 1 frequency indices that cut the best-fitting waveform into bins of equal power.

    That waveform, of unit norm, is the stronger circular polarisation plus (`c` + i `s`) times the weaker.
    """
    power = np.empty(filters.shape[1], F32)
    for k in range(len(power)):
        real, imaginary = filters[2, k] * c - filters[3, k] * s, filters[2, k] * s + filters[3, k] * c
        power[k] = (filters[0, k] + real) ** 2 + (filters[1, k] + imaginary) ** 2
    # The powers add up to 1. A frequency goes to the bin that holds the middle of its power.
    edges, running, k = np.full(bins + 1, len(power), np.uint64), 0.0, 0
    for n in range(bins):
        while k < len(power) and running + power[k] / 2 < n / bins:
            running += power[k]
            k += 1
        edges[n] = k
    return edges


@kernel
def _sky_maxed_chisq(
    data: Array, filters: Array, weak: float, frequencies: Array, time: float, bins: int
) -> tuple[float, float]:
    """Return one sky-maxed trigger's χ² and degrees of freedom. The module's docstring has the formulae.

    One pass over the band sums, for each bin, the best-fitting waveform's overlaps with the data, with
    itself, and with its derivatives in time and in sky angle. The last two give the degrees of freedom.

    data: (Re and Im, frequency), the whitened spectrum of an excerpt
    filters: (4, frequency), Re and Im of the stronger circular polarisation, and then of the weaker
    weak: the weaker's norm; the two squared norms add up to 1
    frequencies: (frequency,), in Hz
    time: the trigger's, in seconds from the excerpt's start
    bins: p, the number of bins of equal power
    """
    # The chosen waveform is h = A + B, where B is the weaker polarisation turned to its overlap's phase.
    products, turn = _overlaps(data, filters, frequencies, time)
    c, s, share_a, share_b = F32(turn.real), F32(turn.imag), F32(1 - weak * weak), F32(weak * weak)
    edges = _equal_power_edges(filters, c, s, bins)
    # The change of h with the sky angle is along d = share_b A - share_a B, which is orthogonal to h.
    # By bin: h's overlaps with the data, with itself, and with its changes in time and in sky angle.
    overlap, sky = np.zeros(bins, np.complex128), np.zeros(bins, np.complex128)
    power, moment = np.zeros(bins), np.zeros(bins)
    second_moment = sky_moment = F32(0)
    for n in range(bins):
        # z is the bin's <s|h> and y its <d|h>. `total` and `first` are Σ |h|² and Σ f |h|².
        zr = zi = total = first = yr = yi = F32(0)
        for k in range(edges[n], edges[n + 1]):
            ar, ai, f = filters[0, k], filters[1, k], F32(frequencies[k])
            br, bi = filters[2, k] * c - filters[3, k] * s, filters[2, k] * s + filters[3, k] * c
            hr, hi, dr, di = ar + br, ai + bi, share_b * ar - share_a * br, share_b * ai - share_a * bi
            here, change = hr * hr + hi * hi, dr * hr + di * hi
            zr += products[0, k] + products[2, k] * c + products[3, k] * s
            zi += products[1, k] + products[3, k] * c - products[2, k] * s
            total, first, yr, yi = total + here, first + here * f, yr + change, yi + (di * hr - dr * hi)
            second_moment, sky_moment = second_moment + here * f * f, sky_moment + change * f
        overlap[n], power[n], moment[n], sky[n] = complex(zr, zi), total, first, complex(yr, yi)

    # Each fitted direction takes away the part of its unit length that the bins can see. `mean` and `spread`
    # are the mean and rms width of h's frequency, so the unit direction of time is i (f - mean) h / spread.
    # `shared` stands for d's overlap with that direction, which is taken out of d so as not to count it
    # twice.
    whole, mean = overlap.sum(), moment.sum()
    spread = np.sqrt(second_moment - mean**2)
    shared, value, dof = sky_moment / spread, 0.0, -2.0
    for n in range(bins):
        if power[n] > 0:
            timing = (moment[n] - mean * power[n]) / spread
            value += abs(overlap[n] - power[n] * whole) ** 2 / power[n]
            dof += 2 - timing**2 / power[n]
            if weak > 0:
                sky_power = power[n] * max(share_a * share_b - shared**2, 1e-9)
                dof -= abs(sky[n] - shared * timing) ** 2 / sky_power
    return value, dof
