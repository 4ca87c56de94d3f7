"""Tables of the sources that a template stands for: where on the sky they are, and how they are turned.

How a source is turned is its *view*: its polarisation angle, viewing angle and precession phase.
"""

import functools
from typing import NamedTuple

import numpy as np

from skymax.kernels.fast_math import F32
from skymax.kernels.lanes import LANES
from skymax.physics.network import earth_fixed_response
from skymax.physics.parameters import Array
from skymax.physics.randomness import even_points
from skymax.waveforms.basis import TemplateBasis

# `_PLACES` is about how many places the sky has, for two detectors and for more. Three that each see an SNR
# of 5 leave some hundreds of them that fit. They are picked from `_CANDIDATES_PER_PLACE` times as many even
# ones.
_PLACES, _CANDIDATES_PER_PLACE = (1 << 15, 1 << 18), 2
_VIEWS = 1 << 15  # in `view_table`; only some tens of them fit an edge-on signal with higher modes


class Sky(NamedTuple):
    """Places on the sky, more of them where the network is more sensitive, indexed by their delays.

    gains: (place, detector, F+ and F×), the antenna patterns
    delays: (place, detector), the arrival times, in samples
    weight: (place,), its share of the sky; these add up to 1
    order: (detector a, detector b, place), the places, sorted by how many whole samples b sees them after a
    starts: (detector a, detector b, that delay + the longest), where each delay begins in `order`
    """

    gains: Array
    delays: Array
    weight: Array
    order: Array
    starts: Array


@functools.cache
def sky_table(detectors: tuple[str, ...], rate: int) -> Sky:
    """Return the `Sky` of a network, for series of `rate` samples a second.

    An even set of places is thinned. Each stays with a chance that rises with the volume that is seen there.
    """
    turn, height, luck = even_points(_CANDIDATES_PER_PLACE * _PLACES[len(detectors) > 2], 3)
    angles = 2 * np.pi * turn, np.arcsin(2 * height - 1)
    plus, cross, delays = np.stack([earth_fixed_response(name, *angles) for name in detectors], axis=-1)
    # `reach` goes as the volume. The 0.25 leaves the blind places a chance, and the 1.25 keeps the mean.
    reach = (plus**2 + cross**2).sum(axis=1) ** 1.5
    chance = np.minimum((reach / reach.mean() + 0.25) / 1.25 / _CANDIDATES_PER_PLACE, 1)
    kept = np.flatnonzero(luck < chance)
    delays = rate * delays[kept]
    # `apart` is (detector a, detector b, place), in samples. `steps` has one more delay, to end the last.
    apart = np.rint(delays.T[None] - delays.T[:, None]).astype(int)
    steps = np.arange(-apart.max(), apart.max() + 2)
    starts = np.array([[np.searchsorted(np.sort(pair), steps) for pair in row] for row in apart], np.int32)
    gains = np.stack([plus[kept], cross[kept]], axis=-1).astype(F32)
    weight = 1 / chance[kept] / np.sum(1 / chance[kept])
    return Sky(gains, delays, weight, np.argsort(apart, kind="stable").astype(np.int32), starts)


def view_dimensions(basis: TemplateBasis) -> int:
    """Return how many angles tell the sources of one template apart, at one place on the sky."""
    return 4 if basis.orders else 3


def views(basis: TemplateBasis, points: Array, is_fixed: bool) -> Array:
    """The factors that turn a template's basis waveforms into a source's h+ and h×: (view, polarisation, K).

    K is the number of basis waveforms.

    points: (3, view), as for `TemplateBasis.coefficients`. A fourth row gives the orbital phase, which only
        a basis with `orders` needs.
    is_fixed: whether the template holds for one inclination, so that only the polarisation angle is free
    """
    if not is_fixed:
        turns = np.outer(points[3], basis.orders)[:, None] if len(points) > 3 else 0
        return basis.coefficients(points[:3]) * np.exp(2j * np.pi * turns)
    # Such a template's first two basis waveforms are its h+ and h×, which the polarisation angle ψ mixes.
    factors, psi = np.zeros((points.shape[1], 2, basis.size), complex), np.pi * points[0]
    c, s = np.cos(2 * psi), np.sin(2 * psi)
    factors[..., :2] = np.array([[c, s], [-s, c]]).transpose(2, 0, 1)
    return factors


@functools.cache
def view_table(basis: TemplateBasis) -> Array:
    """Return many evenly spread `views`, in sets of sixteen for the SIMD lanes.

    The axes are (free or fixed inclination, set, basis waveform, Re and Im for h+ and then for h×, lane).
    """
    both = np.array([views(basis, even_points(_VIEWS, 3), is_fixed) for is_fixed in (False, True)])
    in_sets = np.stack([both.real, both.imag], axis=3).reshape(2, -1, LANES, 4, basis.size)
    return np.ascontiguousarray(in_sets.transpose(0, 1, 4, 3, 2), F32)
