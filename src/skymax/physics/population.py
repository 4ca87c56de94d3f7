"""Injection sets: a population's binaries, at random orientations and places on the sky."""

import numpy as np

from skymax.physics.parameters import (
    STANDARD_FRAME,
    Array,
    Injections,
    mass_ratio,
    precession_angles,
    total_mass,
)
from skymax.physics.sources import Sampler, even_in_the_space
from skymax.physics.spaces import Space

START_GPS = 1_000_000_000
_POOL_FACTOR = 100
_STRATA = 12


def draw_injections(
    space: Space,
    rng: np.random.Generator,
    count: int,
    f_ref: float = 30.0,
    boost_rare: bool = False,
    sampler: Sampler | None = None,
) -> Injections:
    """`count` signals, by default at 100 Mpc and drawn as in the paper's section V C.

    With `boost_rare`, rare masses and angles come more often and weigh less.
    """
    pool = count * (min(_POOL_FACTOR, max(4, 3_000_000 // max(count, 1))) if boost_rare else 1)
    binaries, weight, distance = (sampler or even_in_the_space(space, f_ref))(rng, pool)
    binaries["coa_phase"] = rng.uniform(0, 2 * np.pi, pool)
    if boost_rare and count:
        chosen, factor = pick(rng, rarity(binaries), count)
        binaries, distance, weight = binaries[chosen], distance[chosen], weight[chosen] * factor
    return Injections(
        binaries,
        ra=rng.uniform(0, 2 * np.pi, count),
        dec=np.arcsin(rng.uniform(-1, 1, count)),
        polarization=rng.uniform(0, np.pi, count),
        tc=START_GPS + rng.uniform(0, 86164, count),
        distance=distance,
        weight=weight,
        approximant=np.full(count, STANDARD_FRAME, object),
    )


def pick(rng: np.random.Generator, chance: Array, count: int) -> tuple[Array, Array]:
    """`count` rows, in proportion to `chance`, and the factors for their weights."""
    # The cap keeps a row's chance below 1, so that none is taken twice.
    for _ in range(8):
        chance = np.minimum(chance, 0.9 * chance.sum() / count)
    chosen = np.searchsorted(np.cumsum(chance), (rng.random() + np.arange(count)) * chance.sum() / count)
    return chosen, chance.mean() / chance[chosen]


def rarity(binaries: Array, weight: Array | None = None) -> Array:
    """A boost that shares the draws evenly between the binaries as they are, and the cells of two maps."""
    masses = np.log(total_mass(binaries)), mass_ratio(binaries)
    # Any cells give unbiased weights. The Newtonian angles spread wider, and so split the rare ones finer.
    angles = precession_angles(binaries, 100.0, newtonian=True)
    return 1 + _rarity_in_plane(*masses, weight) + _rarity_in_plane(angles[0], angles[1], weight)


def _rarity_in_plane(x: Array, y: Array, weight: Array | None) -> Array:
    """The mean filled cell's weight over that of each point's own cell."""
    column, row = (((v - v.min()) / (np.ptp(v) or 1) * (_STRATA - 1e-9)).astype(int) for v in (x, y))
    cell = column * _STRATA + row
    counts = np.bincount(cell, weight)
    return counts[counts > 0].mean() / np.maximum(counts[cell], 1e-300)
