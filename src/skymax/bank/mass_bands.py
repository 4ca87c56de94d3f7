"""Splitting a space into bands of chirp mass that are filled in parallel."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from skymax.physics.parameters import Array, chirp_mass, mass_ratio
from skymax.physics.randomness import stream
from skymax.physics.spaces import Range, Space


def split(
    space: Space, coarse: Array, bands: int, ratio_splits: int, balanced: bool
) -> list[tuple[Range, Range]]:
    """The chirp-mass and mass-ratio range of each cell, band by band.

    Balanced bands hold equal shares of the `coarse` bank. Otherwise they are equally wide.
    """
    limits = space.extent()["chirp_mass"]
    if balanced:
        edges = _quantiles(chirp_mass(_density(space, coarse, bands)), limits, bands)
    else:
        edges = np.linspace(*limits, bands + 1).tolist()
    cells = []
    for masses in pairwise(edges):
        mass_band = replace(space, chirp_mass=masses)
        ratios = _quantiles(
            mass_ratio(_density(mass_band, coarse, ratio_splits)),
            mass_band.extent()["mass_ratio"],
            ratio_splits,
        )
        cells += [(masses, ratio) for ratio in pairwise(ratios)]
    return cells


def _density(space: Space, coarse: Array, parts: int) -> Array:
    """The coarse templates in `space`, or proposals if they are too few to map it."""
    masses, (low, high) = chirp_mass(coarse), space.extent()["chirp_mass"]
    inside = coarse[(masses > low) & (masses < high)]
    if len(inside) >= 5 * parts:
        return inside
    return space.draw(stream(0, "bands"), 100 * parts, precessing=False, chirp_times=True, f_ref=30.0)


def _quantiles(values: Array, limits: Range, parts: int) -> list[float]:
    inner = np.clip(np.quantile(values, np.arange(1, parts) / parts), *limits)
    return [limits[0], *inner.tolist(), limits[1]]
