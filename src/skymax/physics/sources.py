"""Samplers that draw a population's binaries, with the redshifted masses that the detectors see.

A `Sampler` takes a random generator and a count, and returns `Draws`. `physics.population` makes injections
from those, and `sensitivity.volumes` turns their weights into sensitive volumes.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from skymax.errors import InputError
from skymax.physics.parameters import SPINS, Array, chirp_mass
from skymax.physics.spaces import Space
from skymax.physics.universe import Universe

# The distance of signals that are drawn without a redshift.
NOMINAL_DISTANCE_MPC = 100.0
# The masses of a population that is read from a file are blurred by this standard deviation in ln m, so that
# each signal stands for a range of redshifts.
MASS_BLUR = 0.02
# x = ln(1 + z) is drawn in proportion to 1 / (x + this): evenly nearby, and evenly in ln x farther out. That
# serves a search of any reach.
_NEAR_REDSHIFT = 0.03
# A population is refused if less than this share of its draws lies in the space.
_LEAST_SHARE = 1e-4


class Draws(NamedTuple):
    """Binaries that a sampler has drawn. Each field is (binary,).

    binaries: records of dtype `BINARY`, with redshifted masses
    weight: the population's density over the density that was sampled. The density of a mass model
        (`physics.mass_models`) is not included, since it depends on the redshift and is applied later.
    distance: the luminosity distance in Mpc
    """

    binaries: Array
    weight: Array
    distance: Array


Sampler = Callable[[np.random.Generator, int], Draws]


@dataclass(frozen=True)
class Spins:
    """A population's distribution of spins.

    shape: the two parameters of the magnitudes' beta distribution, which is stretched over the space's range
    tilts: "isotropic"; "aligned", which is along or against the orbital angular momentum L; or "mixture"
    aligned_share: in a mixture, the share of binaries whose spins lie near L. The others are isotropic.
    width: for that share, cos(tilt) falls away from 1 as a Gaussian with this standard deviation
    """

    shape: tuple[float, float] = (1.0, 1.0)
    tilts: str = "isotropic"
    aligned_share: float = 0.0
    width: float = 0.0

    def fill(self, rng: np.random.Generator, binaries: Array, space: Space) -> None:
        """Overwrite both spins of `binaries` with draws from this distribution."""
        count = len(binaries)
        is_near_l = (rng.random(count) < self.aligned_share) & (self.tilts == "mixture")
        for (x, y, z), (low, high) in ((SPINS[:3], space.spin1), (SPINS[3:], space.spin2)):
            magnitude = low + (high - low) * rng.beta(*self.shape, count)
            cosine = rng.uniform(-1, 1, count)
            # This inverts the cumulative distribution of a half Gaussian that is cut off at cos(tilt) = -1.
            near_one = 1 - self.width * ndtri(rng.uniform(0.5, ndtr(2 / (self.width or 1)), count))
            cosine = np.sign(cosine) if self.tilts == "aligned" else np.where(is_near_l, near_one, cosine)
            direction = np.exp(2j * np.pi * rng.random(count))
            in_plane = magnitude * np.sqrt(np.maximum(1 - cosine**2, 0)) * direction
            binaries[x], binaries[y], binaries[z] = in_plane.real, in_plane.imag, magnitude * cosine


def uniform_in_space(space: Space, f_ref: float, spins: Spins | None = None, slope: float = 0.0) -> Sampler:
    """Return a sampler for redshifted masses that are uniform over `space`, all at the nominal distance.

    f_ref: the frequency (Hz) at which spins and inclinations hold
    spins: their distribution. Without it they are those of `Space.draw`, which is the paper's population.
    slope: masses are drawn in proportion to ℳ^slope, and the weights undo that
    """
    mean = space.mass_area(slope) / space.mass_area() if slope else 1.0  # of ℳ^slope over the space

    def draw(rng: np.random.Generator, count: int) -> Draws:
        # The excised region depends on the spins, so `_only_inside` cuts it out after they are replaced.
        region = replace(space, excise_antialigned=False) if spins else space
        binaries = region.draw(rng, count, precessing=True, chirp_times=False, f_ref=f_ref, slope=slope)
        if spins:
            spins.fill(rng, binaries, space)
        return Draws(binaries, mean * chirp_mass(binaries) ** -slope, np.full(count, NOMINAL_DISTANCE_MPC))

    return _only_inside(space, draw) if spins else draw


def from_examples(space: Space, f_ref: float, examples: Array, weight: Array, universe: Universe) -> Sampler:
    """Return a sampler that picks from a user's binaries, and gives each a random inclination and redshift.

    examples: (example,), binaries with source-frame masses
    weight: (example,), how often each is picked, in any units

    A signal's distance is that of its redshift, and its weight is 1 over the density from which its ln(1 + z)
    was drawn. Only signals whose redshifted masses lie in `space` are returned, and their weights are
    multiplied by the share that do. `sensitivity.volumes` later spreads each signal over nearby redshifts,
    with the width `MASS_BLUR` in ln(1 + z).
    """
    # Redshifts are drawn to four standard deviations of the blur beyond the farthest merger, so distances
    # come from a universe whose table goes deeper.
    log_range = np.log1p((np.log1p(universe.farthest) + 4 * MASS_BLUR) / _NEAR_REDSHIFT)
    deeper = replace(universe, farthest=2 * universe.farthest + 1)

    def draw(rng: np.random.Generator, count: int) -> Draws:
        binaries = examples[rng.choice(len(examples), count, p=weight / weight.sum())]
        # With x = ln(1 + z), ln(1 + x / `_NEAR_REDSHIFT`) is uniform from 0 to `log_range`.
        log_1_plus_z = _NEAR_REDSHIFT * np.expm1(log_range * rng.random(count))
        for name in ("mass1", "mass2"):
            binaries[name] *= np.exp(log_1_plus_z)
        binaries["inclination"], binaries["f_ref"] = np.arccos(rng.uniform(-1, 1, count)), f_ref
        distance = deeper.distance(np.expm1(log_1_plus_z))
        return Draws(binaries, log_range * (log_1_plus_z + _NEAR_REDSHIFT), distance)

    return _only_inside(space, draw)


def _only_inside(space: Space, sampler: Sampler) -> Sampler:
    """Wrap `sampler` so that it returns only binaries inside `space`, drawing again until there are enough.

    Sources outside the space are no part of the search, so the weights are multiplied by the share of the
    draws that fell inside. The sampler raises an `InputError` if that share is below `_LEAST_SHARE`.
    """

    def draw(rng: np.random.Generator, count: int) -> Draws:
        kept, accepted, tried = list[Draws](), 0, 0
        # There is at least one round, even for a `count` of 0. A round has enough draws to measure the share,
        # and an upper limit that bounds the memory.
        while accepted < count or not kept:
            draws = sampler(rng, max(min(count, 1_000_000), 20_000))
            inside = space.contains(draws.binaries)
            kept.append(Draws(*(column[inside] for column in draws)))
            accepted += int(inside.sum())
            tried += len(inside)
            if accepted < _LEAST_SHARE * tried:
                raise InputError("hardly any of the population lies in the space, at any redshift")
        binaries, weight, distance = (np.concatenate(column)[:count] for column in zip(*kept, strict=True))
        return Draws(binaries, weight * accepted / tried, distance)

    return draw
