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
        rarity = 1 + _rarity(np.log(total_mass(binaries)), mass_ratio(binaries))
        # Any cells give unbiased weights. The Newtonian angles spread wider, and so split the rare ones
        # finer.
        rarity += _rarity(*precession_angles(binaries, 100.0, newtonian=True))
        # The cap keeps a signal's chance below 1, so that none is taken twice.
        for _ in range(8):
            rarity = np.minimum(rarity, 0.9 * rarity.sum() / count)
        marks = (rng.random() + np.arange(count)) * rarity.sum() / count
        chosen = np.searchsorted(np.cumsum(rarity), marks)
        binaries, distance = binaries[chosen], distance[chosen]
        weight = weight[chosen] * rarity.mean() / rarity[chosen]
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


def _rarity(x: Array, y: Array) -> Array:
    """The mean filled cell's count over that of each point's own cell."""
    column, row = (((v - v.min()) / (np.ptp(v) or 1) * (_STRATA - 1e-9)).astype(int) for v in (x, y))
    cell = column * _STRATA + row
    counts = np.bincount(cell)
    return counts[counts > 0].mean() / counts[cell]
