"""Splitting a space into bands of chirp mass, which separate placement jobs fill in parallel."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from skymax.physics.parameters import Array, chirp_mass, mass_ratio
from skymax.physics.randomness import stream
from skymax.physics.spaces import Range, Space


def split(
    space: Space, coarse: Array, bands: int, ratio_splits: int, balanced: bool
) -> list[tuple[Range, Range]]:
    """Return the range of chirp mass and the range of mass ratio of each job's cell, band by band.

    coarse: the binaries of a coarse bank, which show where templates will be dense
    bands: the number of bands of chirp mass
    ratio_splits: the number of cells in a band, which hold equal shares of its coarse templates
    balanced: whether the bands hold equal shares too; otherwise they are equally wide
    """
    limits = space.extent()["chirp_mass"]
    if balanced:
        edges = _quantiles(chirp_mass(_density_sample(space, coarse, bands)), limits, bands)
    else:
        edges = np.linspace(*limits, bands + 1).tolist()
    cells = []
    for masses in pairwise(edges):
        mass_band = replace(space, chirp_mass=masses)
        sample = mass_ratio(_density_sample(mass_band, coarse, ratio_splits))
        ratios = _quantiles(sample, mass_band.extent()["mass_ratio"], ratio_splits)
        cells += [(masses, ratio) for ratio in pairwise(ratios)]
    return cells


def _density_sample(space: Space, coarse: Array, count: int) -> Array:
    """Return binaries that show the density of templates in the range of chirp mass of `space`.

    They are the coarse templates there, or fresh proposals if those are too few to cut into `count` parts.
    """
    masses, (low, high) = chirp_mass(coarse), space.extent()["chirp_mass"]
    inside = coarse[(masses > low) & (masses < high)]
    if len(inside) >= 5 * count:
        return inside
    return space.draw(stream(0, "bands"), 100 * count, precessing=False, chirp_times=True, f_ref=30.0)


def _quantiles(values: Array, limits: Range, count: int) -> list[float]:
    """Return the `count` + 1 edges that cut the range `limits` into parts with equally many `values`."""
    inner = np.clip(np.quantile(values, np.arange(1, count) / count), *limits)
    return [limits[0], *inner.tolist(), limits[1]]
