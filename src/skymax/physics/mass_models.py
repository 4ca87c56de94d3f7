"""Models of a population's source-frame masses, by which `sensitivity.volumes` weights simulated signals.

Masses are in solar masses. Each model's `density` is a probability per unit m₁ and m₂, for m₁ ≥ m₂. It does
not check that order, so callers must give the heavier mass first.
"""

import functools
from dataclasses import dataclass

import numpy as np

from skymax.physics.parameters import Array
from skymax.physics.spaces import Range

_NODES = 4001  # the number of masses on which a density is integrated


def _running_integral(values: Array, x: Array) -> Array:
    """Return ∫ values dx from the first `x` up to each `x`, by the trapezium rule."""
    return np.concatenate([[0], np.cumsum((values[1:] + values[:-1]) / 2 * np.diff(x))])


def _inside(mass: Array, limits: Range) -> Array:
    return (mass >= limits[0]) & (mass <= limits[1])


@dataclass(frozen=True)
class UniformMasses:
    """Masses that are uniform over the ranges `mass1` and `mass2`, with m₁ ≥ m₂."""

    mass1: Range
    mass2: Range

    @functools.cached_property
    def area(self) -> float:
        """The area in the (m₁, m₂) plane that lies within both ranges and has m₁ ≥ m₂."""
        heavier = np.linspace(*self.mass1, _NODES)
        return float(_running_integral(np.clip(heavier, *self.mass2) - self.mass2[0], heavier)[-1])

    def density(self, mass1: Array, mass2: Array) -> Array:
        return (_inside(mass1, self.mass1) & _inside(mass2, self.mass2)) / self.area


@dataclass(frozen=True)
class PowerLawPeak:
    """The "power law + peak" model of Talbot & Thrane 2018 (arXiv:1801.02699).

    limits: the least and greatest mass
    slope: m₁ follows m₁^(-slope), apart from the peak
    ratio_slope: given m₁, m₂ follows m₂^ratio_slope
    peak_share: the share of m₁ that is in a Gaussian peak
    peak_mass, peak_width: that Gaussian's mean and standard deviation
    taper: both masses' densities rise smoothly from zero over this range above the least mass
    """

    limits: Range
    slope: float
    ratio_slope: float
    peak_share: float
    peak_mass: float
    peak_width: float
    taper: float

    def _tapered(self, mass: Array) -> Array:
        """Return the low-mass taper, which rises from 0 at the least mass to 1 at `taper` above it."""
        if not self.taper:
            return (mass >= self.limits[0]).astype(float)
        # This is the Planck taper, 1 / (1 + exp(1/x - 1/(1 - x))), written so that it cannot overflow.
        x = np.clip((mass - self.limits[0]) / self.taper, 1e-3, 1 - 1e-3)
        return (1 - np.tanh((1 / x - 1 / (1 - x)) / 2)) / 2 * (mass > self.limits[0])

    @functools.cached_property
    def _table(self) -> tuple[Array, Array, Array]:
        """A grid of masses, the density of m₁ on it, and the normalisation of p(m₂ | m₁) at each m₁."""
        mass = np.geomspace(*self.limits, _NODES)
        shapes = (mass**-self.slope, np.exp(-(((mass - self.peak_mass) / self.peak_width) ** 2) / 2) + 1e-300)
        law, peak = (shape / _running_integral(shape, mass)[-1] for shape in shapes)
        density1 = ((1 - self.peak_share) * law + self.peak_share * peak) * self._tapered(mass)
        norm2 = _running_integral(mass**self.ratio_slope * self._tapered(mass), mass)
        return mass, density1 / _running_integral(density1, mass)[-1], norm2

    def density(self, mass1: Array, mass2: Array) -> Array:
        mass, density1, norm2 = self._table
        density2 = mass2**self.ratio_slope * self._tapered(mass2) / (np.interp(mass1, mass, norm2) + 1e-300)
        return np.interp(mass1, mass, density1, left=0, right=0) * density2
