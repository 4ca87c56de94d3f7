"""Cosmology for sensitive volumes: redshifts, distances, and how many mergers lie within a redshift."""

import functools
from dataclasses import dataclass

import numpy as np

from skymax.physics.parameters import Array

# The table of distances and volumes starts at this redshift, and has this many rows, even in ln z.
_NEAREST_REDSHIFT, _NODES = 1e-8, 4000


@dataclass(frozen=True)
class Universe:
    """A cosmology, and the history of the merger rate per unit comoving volume and source-frame time.

    cosmology: the name of one of astropy's flat cosmologies, such as "Planck18"
    power: the rate grows as (1 + z)^power
    peak: the redshift at which the rate turns over, as in Madau & Dickinson 2014; None if it never does
    decline: beyond the peak, the rate falls as (1 + z)^(-decline)
    farthest: the redshift beyond which there are no mergers
    """

    cosmology: str
    power: float = 0.0
    peak: float | None = None
    decline: float = 0.0
    farthest: float = 20.0

    def rate(self, redshift: Array) -> Array:
        """Return the merger rate at each redshift, divided by the rate today."""
        if self.peak is None:
            return (1 + redshift) ** self.power
        steepness = self.power + self.decline
        turn = (1 + (1 + self.peak) ** -steepness) / (1 + ((1 + redshift) / (1 + self.peak)) ** steepness)
        return (1 + redshift) ** self.power * turn

    @functools.cached_property
    def _table(self) -> tuple[Array, Array, Array]:
        """Columns to interpolate: the logarithms of z, luminosity distance (Mpc) and `volume_within`."""
        import astropy.cosmology

        cosmology = getattr(astropy.cosmology, self.cosmology)
        redshift = np.geomspace(_NEAREST_REDSHIFT, self.farthest, _NODES)
        # These cosmologies are flat, so one integral gives both the distance and the volume.
        middles = np.concatenate([[redshift[0]], redshift[1:] + redshift[:-1]]) / 2
        comoving = cosmology.hubble_distance.to_value("Mpc") * np.cumsum(
            np.diff(redshift, prepend=0) * cosmology.inv_efunc(middles)
        )
        shells = np.diff(4 / 3 * np.pi * (comoving / 1e3) ** 3, prepend=0)
        volume = np.cumsum(shells * self.rate(middles) / (1 + middles))
        return np.log(redshift), np.log(comoving * (1 + redshift)), np.log(volume)

    def redshift(self, distance: Array) -> Array:
        """Return the redshift at each luminosity distance (Mpc), capped at `farthest`."""
        return np.exp(np.interp(np.log(distance + 1e-300), self._table[1], self._table[0]))

    def distance(self, redshift: Array) -> Array:
        """Return the luminosity distance (Mpc) at each redshift, capped at that of `farthest`."""
        return np.exp(np.interp(np.log(redshift + 1e-300), self._table[0], self._table[1]))

    def volume_within(self, redshift: Array) -> Array:
        """Return the comoving volume (Gpc³) out to each redshift, weighted by the merger rate.

        It is ∫ `rate` / (1 + z) dV_c, where 1 + z allows for time dilation. Multiplied by today's rate per
        Gpc³ and year, it gives the number of mergers in a year of the observer's time.
        """
        return np.exp(np.interp(np.log(redshift + 1e-300), self._table[0], self._table[2]))
