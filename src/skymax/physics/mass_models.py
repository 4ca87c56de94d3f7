"""Distributions of source-frame masses (solar). Each `density` is per unit m₁ and m₂, for m₁ ≥ m₂."""

import functools
from dataclasses import dataclass

import numpy as np

from skymax.physics.parameters import Array
from skymax.physics.spaces import Range

_NODES = 4001


def _running_integral(values: Array, x: Array) -> Array:
    return np.concatenate([[0], np.cumsum((values[1:] + values[:-1]) / 2 * np.diff(x))])


def _inside(mass: Array, limits: Range) -> Array:
    return (mass >= limits[0]) & (mass <= limits[1])


@dataclass(frozen=True)
class UniformMasses:
    mass1: Range
    mass2: Range

    @functools.cached_property
    def area(self) -> float:
        heavier = np.linspace(*self.mass1, _NODES)
        return float(_running_integral(np.clip(heavier, *self.mass2) - self.mass2[0], heavier)[-1])

    def density(self, mass1: Array, mass2: Array) -> Array:
        return (_inside(mass1, self.mass1) & _inside(mass2, self.mass2)) / self.area


@dataclass(frozen=True)
class PowerLawPeak:
    """The model of Talbot & Thrane 2018 (arXiv:1801.02699).

    m₁ follows m₁^(-`slope`) within `limits`, but for a `peak_share` in a Gaussian. Given m₁, m₂ follows
    m₂^`ratio_slope`. Both are then faded in over `taper` above the least mass.
    """

    limits: Range
    slope: float
    ratio_slope: float
    peak_share: float
    peak_mass: float
    peak_width: float
    taper: float

    def _faded(self, mass: Array) -> Array:
        if not self.taper:
            return (mass >= self.limits[0]).astype(float)
        x = np.clip((mass - self.limits[0]) / self.taper, 1e-3, 1 - 1e-3)
        return (1 - np.tanh((1 / x - 1 / (1 - x)) / 2)) / 2 * (mass > self.limits[0])

    @functools.cached_property
    def _table(self) -> tuple[Array, Array, Array]:
        """Masses, the density of m₁ there, and the integral of m₂'s unscaled density up to there."""
        mass = np.geomspace(*self.limits, _NODES)
        shapes = (mass**-self.slope, np.exp(-(((mass - self.peak_mass) / self.peak_width) ** 2) / 2) + 1e-300)
        law, peak = (shape / _running_integral(shape, mass)[-1] for shape in shapes)
        heavier = ((1 - self.peak_share) * law + self.peak_share * peak) * self._faded(mass)
        lighter = _running_integral(mass**self.ratio_slope * self._faded(mass), mass)
        return mass, heavier / _running_integral(heavier, mass)[-1], lighter

    def density(self, mass1: Array, mass2: Array) -> Array:
        mass, heavier, lighter = self._table
        given = mass2**self.ratio_slope * self._faded(mass2) / (np.interp(mass1, mass, lighter) + 1e-300)
        return np.interp(mass1, mass, heavier, left=0, right=0) * given
