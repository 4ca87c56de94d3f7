"""Drawing injection sets: a population's binaries, each with a random sky position, polarisation and time.

`physics.sources` draws the binaries. This module adds the other parameters, and can draw rare kinds of binary
more often (importance sampling), so that maps over masses and angles have signals in every cell.
"""

import numpy as np

from skymax.physics.parameters import (
    STANDARD_FRAME,
    Array,
    Injections,
    mass_ratio,
    precession_angles,
    total_mass,
)
from skymax.physics.sources import Sampler, uniform_in_space
from skymax.physics.spaces import Space

START_GPS = 1_000_000_000  # where simulated data and injections begin
_SIDEREAL_DAY_S = 86164
# Rare binaries are picked from a pool `_POOL_FACTOR` times as large as the set. The factor falls, though not
# below 4, to keep the pool within `_LARGEST_POOL` binaries.
_POOL_FACTOR, _LARGEST_POOL = 100, 3_000_000
_STRATA = 12  # the number of cells along each side of a map in `rarity`


def draw_injections(
    space: Space,
    rng: np.random.Generator,
    count: int,
    f_ref: float = 30.0,
    boost_rare: bool = False,
    sampler: Sampler | None = None,
) -> Injections:
    """Draw `count` simulated signals, by default at 100 Mpc and as in the paper's section V C.

    f_ref: the frequency (Hz) at which the default sampler's spins and inclinations hold
    boost_rare: if true, a larger pool is drawn, and binaries with rare masses or angles are picked from it
        more often. Their weights are lowered to match, so weighted averages stay unbiased.
    sampler: draws the binaries, with their weights and distances; by default uniformly over `space`
    """
    pool = count * (min(_POOL_FACTOR, max(4, _LARGEST_POOL // max(count, 1))) if boost_rare else 1)
    binaries, weight, distance = (sampler or uniform_in_space(space, f_ref))(rng, pool)
    binaries["coa_phase"] = rng.uniform(0, 2 * np.pi, pool)
    if boost_rare and count:
        chosen, factor = pick(rng, rarity(binaries), count)
        binaries, distance, weight = binaries[chosen], distance[chosen], weight[chosen] * factor
    return Injections(
        binaries,
        ra=rng.uniform(0, 2 * np.pi, count),
        dec=np.arcsin(rng.uniform(-1, 1, count)),
        polarization=rng.uniform(0, np.pi, count),
        tc=START_GPS + rng.uniform(0, _SIDEREAL_DAY_S, count),
        distance=distance,
        weight=weight,
        approximant=np.full(count, STANDARD_FRAME, object),
    )


def pick(rng: np.random.Generator, chance: Array, count: int) -> tuple[Array, Array]:
    """Choose `count` rows in proportion to `chance`, by systematic sampling with one random offset.

    chance: (row,), the relative probability of each row, in any units

    Returns the chosen rows, and a factor for each one's weight that undoes the preference.
    """
    # Capping keeps each row's probability below 1, so that none is taken twice. A cap lowers the sum, so it
    # is repeated.
    for _ in range(8):
        chance = np.minimum(chance, 0.9 * chance.sum() / count)
    # The chances are laid end to end, and `count` evenly spaced points pick the rows in which they fall.
    chosen = np.searchsorted(np.cumsum(chance), (rng.random() + np.arange(count)) * chance.sum() / count)
    return chosen, chance.mean() / chance[chosen]


def rarity(binaries: Array, weight: Array | None = None) -> Array:
    """Return how much more often each binary should be drawn, so that rare kinds are well sampled.

    The result is (binary,), and is the sum of three terms that each average to 1. The first keeps the
    population as it is. The second evens out the cells of a map of total mass and mass ratio, and the third
    those of a map of the two precession angles. `weight` gives the binaries' weights, if they differ.
    """
    masses = np.log(total_mass(binaries)), mass_ratio(binaries)
    # Any choice of cells gives unbiased weights. The Newtonian angles, here at 100 Hz, spread wider, and so
    # split the rare binaries more finely.
    angles = precession_angles(binaries, 100.0, newtonian=True)
    return 1 + _rarity_in_plane(*masses, weight) + _rarity_in_plane(angles[0], angles[1], weight)


def _rarity_in_plane(x: Array, y: Array, weight: Array | None) -> Array:
    """Bin the points (x, y), and return for each the filled cells' mean weight over its cell's weight."""
    # Each coordinate's range is cut into `_STRATA` equal cells. The 1e-9 keeps its maximum in the last.
    column, row = (((v - v.min()) / (np.ptp(v) or 1) * (_STRATA - 1e-9)).astype(int) for v in (x, y))
    cell = column * _STRATA + row
    cell_weights = np.bincount(cell, weight)
    return cell_weights[cell_weights > 0].mean() / np.maximum(cell_weights[cell], 1e-300)
