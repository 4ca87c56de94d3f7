"""Ways to draw a population's binaries, as the detectors get them: with redshifted masses."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from skymax.errors import InputError
from skymax.physics.parameters import SPINS, Array, chirp_mass
from skymax.physics.spaces import Space
from skymax.physics.universe import Universe

NOMINAL_DISTANCE_MPC = 100.0
# A file's masses are blurred by this much, in ln m, so that each signal stands for a range of redshifts.
MASS_BLUR = 0.02
# ln(1 + z) is drawn in proportion to 1 / (itself + this), which serves a search of any reach.
_NEAR = 0.03
_LEAST_SHARE = 1e-4


class Draws(NamedTuple):
    """`weight` is the population's density over the sampled one, but for the masses of a mass model."""

    binaries: Array
    weight: Array
    distance: Array


Sampler = Callable[[np.random.Generator, int], Draws]


@dataclass(frozen=True)
class Spins:
    """Magnitudes follow a beta distribution of this `shape` over the space's range.

    `tilts` are "isotropic", "aligned" (along or against L), or a "mixture": isotropic, but for the
    `aligned_share` of binaries, whose cos(tilt) fall away from 1 as a Gaussian of `width`.
    """

    shape: tuple[float, float] = (1.0, 1.0)
    tilts: str = "isotropic"
    aligned_share: float = 0.0
    width: float = 0.0

    def fill(self, rng: np.random.Generator, binaries: Array, space: Space) -> None:
        count = len(binaries)
        is_near = (rng.random(count) < self.aligned_share) & (self.tilts == "mixture")
        for names, (low, high) in ((SPINS[:3], space.spin1), (SPINS[3:], space.spin2)):
            magnitude, cosine = low + (high - low) * rng.beta(*self.shape, count), rng.uniform(-1, 1, count)
            near = 1 - self.width * ndtri(rng.uniform(0.5, ndtr(2 / (self.width or 1)), count))
            cosine = np.sign(cosine) if self.tilts == "aligned" else np.where(is_near, near, cosine)
            across = (
                magnitude * np.sqrt(np.maximum(1 - cosine**2, 0)) * np.exp(2j * np.pi * rng.random(count))
            )
            binaries[names[0]], binaries[names[1]], binaries[names[2]] = (
                across.real,
                across.imag,
                magnitude * cosine,
            )


def even_in_the_space(space: Space, f_ref: float, spins: Spins | None = None, slope: float = 0.0) -> Sampler:
    """Redshifted masses uniform in the space. Without `spins`, that is the paper's population.

    They are drawn in proportion to ℳ^`slope`, and weighted back.
    """
    mean = space.mass_area(slope) / space.mass_area() if slope else 1.0

    def draw(rng: np.random.Generator, count: int) -> Draws:
        region = replace(space, excise_antialigned=False) if spins else space
        binaries = region.draw(rng, count, precessing=True, chirp_times=False, f_ref=f_ref, slope=slope)
        if spins:
            spins.fill(rng, binaries, space)
        return Draws(binaries, mean * chirp_mass(binaries) ** -slope, np.full(count, NOMINAL_DISTANCE_MPC))

    return _only_inside(space, draw) if spins else draw


def from_examples(space: Space, f_ref: float, examples: Array, weight: Array, universe: Universe) -> Sampler:
    """Source-frame `examples`, picked by `weight`, each with a random orientation and redshift.

    A signal's distance is that of its redshift, and its weight is 1 over the density of ln(1 + z).
    """
    span = np.log1p((np.log1p(universe.farthest) + 4 * MASS_BLUR) / _NEAR)
    wider = replace(universe, farthest=2 * universe.farthest + 1)

    def draw(rng: np.random.Generator, count: int) -> Draws:
        binaries = examples[rng.choice(len(examples), count, p=weight / weight.sum())]
        scale = _NEAR * np.expm1(span * rng.random(count))
        for name in ("mass1", "mass2"):
            binaries[name] *= np.exp(scale)
        binaries["inclination"], binaries["f_ref"] = np.arccos(rng.uniform(-1, 1, count)), f_ref
        return Draws(binaries, span * (scale + _NEAR), wider.distance(np.expm1(scale)))

    return _only_inside(space, draw)


def _only_inside(space: Space, sampler: Sampler) -> Sampler:
    """Sources outside the space are no part of the search, so the others' weights fall by their share."""

    def draw(rng: np.random.Generator, count: int) -> Draws:
        kept, found, tried = list[Draws](), 0, 0
        while found < count or not kept:
            new = sampler(rng, max(min(count, 1_000_000), 20_000))
            inside = space.contains(new.binaries)
            kept.append(Draws(*(column[inside] for column in new)))
            found, tried = found + int(inside.sum()), tried + len(inside)
            if found < _LEAST_SHARE * tried:
                raise InputError("hardly any of the population lies in the space, at any redshift")
        binaries, weight, distance = (np.concatenate(column)[:count] for column in zip(*kept, strict=True))
        return Draws(binaries, weight * found / tried, distance)

    return draw
