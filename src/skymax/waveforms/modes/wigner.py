"""Wigner's d-matrices, and the factors that turn the harmonics of `waveforms.modes` into h+ and h×."""

import functools
import math
from typing import NamedTuple

import numpy as np

from skymax.physics.parameters import Array

Modes = tuple[tuple[int, int], ...]  # each is (l, m), and stands for both signs of m


class Pair(NamedTuple):
    """One basis waveform: the harmonic of order `n` of the mode (`ell`, `m`)."""

    ell: int
    m: int
    n: int


@functools.cache
def pairs_of(modes: Modes) -> tuple[Pair, ...]:
    """List all the harmonics of these `modes`, roughly the strongest first.

    A harmonic's amplitude goes as the opening angle β to the power |m - n|.
    """
    pairs = [Pair(ell, m, n) for ell, m in modes for n in range(-ell, ell + 1)]
    return tuple(sorted(pairs, key=lambda pair: abs(pair.m - pair.n)))


def wigner_terms(ell: int, n: int, m: int) -> list[tuple[float, int]]:
    """Return d^l_nm(β) as its terms (a, p), each of which is a cos^(2l - p)(β/2) sin^p(β/2).

    >>> wigner_terms(2, 1, 2)
    [(2.0, 1)]
    """
    size = math.sqrt(math.prod(map(math.factorial, (ell + n, ell - n, ell + m, ell - m))))
    return [
        (
            (-1) ** (n - m + j)
            * size
            / math.prod(map(math.factorial, (ell + m - j, j, n - m + j, ell - n - j))),
            n - m + 2 * j,
        )
        for j in range(max(0, m - n), min(ell + m, ell - n) + 1)
    ]


def _spherical_harmonic(ell: int, n: int, cos_theta: Array) -> Array:
    """Return the spherical harmonic ₋₂Y_ln(θ, 0), over that of (2, 2) at the pole."""
    cosine, sine = np.sqrt((1 + cos_theta) / 2), np.sqrt((1 - cos_theta) / 2)
    terms = [a * cosine ** (2 * ell - p) * sine**p for a, p in wigner_terms(ell, n, 2)]
    return math.sqrt((2 * ell + 1) / 5) * np.sum(terms, axis=0)


def coefficients(modes: Modes, points: Array) -> Array:
    """Serve as `TemplateBasis.coefficients` for the `pairs_of` these `modes`: (view, polarisation, pair).

    They are for an orbital phase of 0. The orbital phase φ multiplies those of the mode m by e^(i m φ).

    points: (3, view), in the unit cube. They give the polarisation angle ψ = -π p₀, the angle from J by
        cos θ = 2 p₁ - 1, and the precession phase 2π p₂, so even points give isotropic views.
    """
    cos_theta, rotation = 2 * points[1] - 1, np.exp(2j * np.pi * points[0])
    factors = np.empty((points.shape[1], 2, len(pairs_of(modes))), complex)
    for k, (ell, m, n) in enumerate(pairs_of(modes)):
        # These are the two circular polarisations, which the polarisation angle turns opposite ways.
        # The signs come from the symmetries that relate the mode -m, and its Wigner matrix, to the mode m.
        left = (-1) ** (n - m) * _spherical_harmonic(ell, -n, cos_theta) / rotation
        right = (-1) ** ell * _spherical_harmonic(ell, n, cos_theta) * rotation
        precession = np.exp(2j * np.pi * (n - m) * points[2])
        factors[:, 0, k], factors[:, 1, k] = (left + right) * precession, 1j * (left - right) * precession
    return factors
