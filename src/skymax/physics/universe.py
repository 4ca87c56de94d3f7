"""How much of the universe's merger rate lies within a distance."""

import functools
from dataclasses import dataclass

import numpy as np

from skymax.physics.parameters import Array

_NEAREST_REDSHIFT, _NODES = 1e-8, 4000


@dataclass(frozen=True)
class Universe:
    """One of astropy's cosmologies, and a rate of mergers per comoving volume and source time.

    The rate grows as (1 + z)^`power`. With a `peak` redshift it turns over there, as in Madau & Dickinson
    2014, and then falls as (1 + z)^(-`decline`). There are no mergers beyond `farthest`.
    """

    cosmology: str
    power: float = 0.0
    peak: float | None = None
    decline: float = 0.0
    farthest: float = 20.0

    def rate(self, redshift: Array) -> Array:
        """Over the rate today."""
        if self.peak is None:
            return (1 + redshift) ** self.power
        steepness = self.power + self.decline
        turn = (1 + (1 + self.peak) ** -steepness) / (1 + ((1 + redshift) / (1 + self.peak)) ** steepness)
        return (1 + redshift) ** self.power * turn

    @functools.cached_property
    def _table(self) -> tuple[Array, Array, Array]:
        """The logarithms of z, of the luminosity distance (Mpc), and of `volume_within`."""
        import astropy.cosmology

        cosmology = getattr(astropy.cosmology, self.cosmology)
        redshift = np.geomspace(_NEAREST_REDSHIFT, self.farthest, _NODES)
        # These cosmologies are flat, so one integral gives both the distance and the volume.
        middles = np.concatenate([[redshift[0]], redshift[1:] + redshift[:-1]]) / 2
        comoving = cosmology.hubble_distance.to_value("Mpc") * np.cumsum(
            np.diff(redshift, prepend=0) * cosmology.inv_efunc(middles)
        )
        shells = np.diff(4 / 3 * np.pi * (comoving / 1e3) ** 3, prepend=0)
        return (
            np.log(redshift),
            np.log(comoving * (1 + redshift)),
            np.log(np.cumsum(shells * self.rate(middles) / (1 + middles))),
        )

    def redshift(self, distance: Array) -> Array:
        """At a luminosity distance (Mpc), and at most `farthest`."""
        return np.exp(np.interp(np.log(distance + 1e-300), self._table[1], self._table[0]))

    def distance(self, redshift: Array) -> Array:
        """The luminosity distance (Mpc)."""
        return np.exp(np.interp(np.log(redshift + 1e-300), self._table[0], self._table[1]))

    def volume_within(self, redshift: Array) -> Array:
        """∫ rate / (1 + z) dV_c, in Gpc³. Times today's rate, it is the mergers in a year of our time."""
        return np.exp(np.interp(np.log(redshift + 1e-300), self._table[0], self._table[2]))
