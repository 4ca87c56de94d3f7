"""How well sixteen trial sources fit an event's filter outputs, for the Monte Carlo of `factor`.

`factor` defines the responses a, the outputs z, σ, ρ and a view. Each SIMD lane has one view.

With one mode, the orbital phase φ turns all of a alike, and its integral is part of g. With several, it turns
those of the order m by mφ, so it must be drawn. Few phases fit: those at which the dominant order, m = 2,
nearly agrees with the data. So each view takes a phase near that one, and the same plus half a turn, and is
weighted by 1 over the chance of that draw.
"""

import functools
from typing import NamedTuple

import numpy as np

from skymax.kernels.compiling import inlined, kernel
from skymax.kernels.fast_math import F32
from skymax.kernels.lanes import (
    LANES,
    Complex,
    Lanes,
    larger,
    load,
    root,
    spread,
    store,
    times,
    times_conjugate,
)
from skymax.physics.parameters import Array
from skymax.physics.randomness import stream
from skymax.waveforms.basis import TemplateBasis

# The dominant mode's phase is drawn from a Cauchy distribution on the circle, of about twice this half width
# (rad). Near the threshold the data fix that phase to 1/8 rad, and the tails cover the other modes' pull.
_WIDTH = 0.08
_SETS = 251  # of sixteen such draws; a prime, so that each meets every set of views


class OrbitalPhases(NamedTuple):
    """How a basis depends on the orbital phase, and the draws of that phase.

    groups: the number of sets of basis waveforms that it turns alike: 1, or else the highest order m
    group: (basis waveform,), the set of each: 0, or else m - 1
    offsets: (set, 3, lane), the cosine and sine of a draw's offset from the best phase, and its weight
    """

    groups: int
    group: Array
    offsets: Array


@functools.cache
def orbital_phases(basis: TemplateBasis) -> OrbitalPhases:
    # Each set has one draw in each sixteenth of the distribution, in a fixed but shuffled order of the lanes.
    shares = (np.arange(LANES) + (np.arange(_SETS)[:, None] + 0.5) / _SETS) / LANES
    rng = stream(0, "orbital phases")
    tangent = np.tan(np.pi * (rng.permuted(rng.permutation(shares), axis=1) - 0.5))
    offset = np.arctan(_WIDTH * tangent)
    # The weight is the even density over the drawn one, and is shared between the two half turns.
    weight = _WIDTH * (1 + tangent**2) / (1 + (_WIDTH * tangent) ** 2) / 2
    offsets = np.stack([np.cos(offset), np.sin(offset), weight], axis=1).astype(F32)
    group = np.array(basis.orders or [1] * basis.size) - 1
    return OrbitalPhases(int(group.max()) + 1, group, offsets)


@kernel
def set_responses(mixing: Array, counts: Array, group: Array, views: Array, responses: Array) -> None:
    """Fill `responses` with the outputs that h+ and h× of sixteen views would give one template's filters.

    mixing: (detector, filter, basis waveform), as in `snr_series.Filters`
    counts: (detector,), the number of filters
    group: as in `OrbitalPhases`, for the basis waveforms that are in use
    views: (basis waveform, Re and Im for h+ and then for h×, lane), the views' factors
    responses: (detector, filter, group, Re and Im for h+ and then for h×, lane), at 1 Mpc
    """
    most, groups = responses.shape[1:3]
    for d in range(len(counts)):
        for j in range(counts[d]):
            for wanted in range(groups):
                plus = cross = spread(F32(0)), spread(F32(0))
                for k in range(len(group)):
                    if group[k] == wanted:
                        factor = spread(mixing[d, j, k].real), spread(mixing[d, j, k].imag)
                        plus = _sum(plus, times(factor, _complex(views, 4 * k)))
                        cross = _sum(cross, times(factor, _complex(views, 4 * k + 2)))
                at = ((d * most + j) * groups + wanted) * 4 * LANES
                for part in plus + cross:  # tuples are joined
                    store(responses, at, part)
                    at += LANES


@inlined
def set_fits(
    responses: Array, outputs: Array, counts: Array, window: int, gains: Array, place: int,
    orbit: OrbitalPhases, number: int, fits: Array,
) -> int:  # fmt: skip
    """Fill `fits`, (orbital phase, ρ², σ² and the weight, lane), and return the number of orbital phases.

    responses: from `set_responses`
    outputs: (detector, filter, Re and Im), z at the sources' arrival times
    counts: (window, detector), the number of filters
    gains: (place, detector, F+ and F×)
    number: that of this draw, which picks the offsets of the orbital phase
    """
    zero, groups = spread(F32(0)), orbit.groups
    # Sum a* z and |a|² over the detectors and filters, for the dominant order.
    overlap, norm = (zero, zero), zero
    for d in range(len(outputs)):
        plus, cross = spread(gains[place, d, 0]), spread(gains[place, d, 1])
        for j in range(counts[window, d]):
            a = _response(responses, (d * outputs.shape[1] + j) * groups + min(groups - 1, 1), plus, cross)
            z = spread(outputs[d, j, 0]), spread(outputs[d, j, 1])
            overlap, norm = _sum(overlap, times_conjugate(z, a)), norm + _power(a)
    if groups == 1:
        _store_fit(fits, 0, _power(overlap), norm, spread(F32(1)))
        return 1
    # `turn` is e^(iφ). Its best value is the root of the overlap's phase, which halves the angle from 1.
    turn = root(_power(overlap)) + overlap[0], overlap[1] + spread(F32(1e-10))
    size = root(_power(turn))
    row = 3 * (number % len(orbit.offsets))
    turn = times((turn[0] / size, turn[1] / size), _complex(orbit.offsets, row))
    # Half a turn changes the sign of the odd orders, so those are summed apart from the even ones.
    odd_overlap = even_overlap = between = norm = zero
    for d in range(len(outputs)):
        plus, cross = spread(gains[place, d, 0]), spread(gains[place, d, 1])
        for j in range(counts[window, d]):
            first, factor = (d * outputs.shape[1] + j) * groups, turn
            odd = even = zero, zero
            for group in range(groups):
                term = times(factor, _response(responses, first + group, plus, cross))
                odd, even = (odd, _sum(even, term)) if group & 1 else (_sum(odd, term), even)
                factor = times(factor, turn)
            z = spread(outputs[d, j, 0]), spread(outputs[d, j, 1])
            odd_overlap, even_overlap = odd_overlap + _dot(z, odd), even_overlap + _dot(z, even)
            norm, between = norm + _power(odd) + _power(even), between + _dot(odd, even)
    for fit in range(2):
        sign = spread(F32(1 - 2 * fit))
        real = larger(even_overlap + sign * odd_overlap, zero)
        power = larger(norm + sign * (between + between), zero)
        _store_fit(fits, fit, real * real, power, load(orbit.offsets, (row + 2) * LANES))
    return 2


@inlined
def _store_fit(fits: Array, fit: int, squared_overlap: Lanes, norm: Lanes, weight: Lanes) -> None:
    store(fits, 3 * fit * LANES, squared_overlap / (norm + spread(F32(1e-20))))
    store(fits, (3 * fit + 1) * LANES, norm)
    store(fits, (3 * fit + 2) * LANES, weight)


@inlined
def _response(responses: Array, number: int, plus: Lanes, cross: Lanes) -> Complex:
    """Return F+ h+ + F× h×, for entry `number` of `responses`, whose first three axes count as one."""
    of_plus, of_cross = _complex(responses, 4 * number), _complex(responses, 4 * number + 2)
    return plus * of_plus[0] + cross * of_cross[0], plus * of_plus[1] + cross * of_cross[1]


@inlined
def _complex(array: Array, row: int) -> Complex:
    """Return the rows of lanes `row` and `row + 1` of a flattened `array`, as Re and Im."""
    return load(array, row * LANES), load(array, (row + 1) * LANES)


@inlined
def _sum(a: Complex, b: Complex) -> Complex:
    return a[0] + b[0], a[1] + b[1]


@inlined
def _dot(a: Complex, b: Complex) -> Lanes:
    """Return Re a b*."""
    return a[0] * b[0] + a[1] * b[1]


@inlined
def _power(a: Complex) -> Lanes:
    return a[0] * a[0] + a[1] * a[1]
