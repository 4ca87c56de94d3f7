"""Parameter spaces, and random binaries from them."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from skymax.errors import InputError
from skymax.physics.parameters import BINARY, Array, chirp_mass, mass_ratio

Range = tuple[float, float]
ANY: Range = (1e-9, 1e9)
# Gives a range of no width, such as a fixed neutron-star mass, something to be sampled from.
_SLACK = 1e-10


@dataclass(frozen=True)
class Space:
    """Ranges of masses (solar) and of spin magnitudes, as in the paper's section II.

    `excise_antialigned` leaves out χ1z + χ2z / q² < -3 / q, where IMRPhenomPv2 is unreliable.
    """

    mass1: Range
    mass2: Range
    spin1: Range
    spin2: Range
    total_mass: Range = ANY
    mass_ratio: Range = ANY
    chirp_mass: Range = ANY
    excise_antialigned: bool = False

    def _chirp_limits(self, q: Array) -> tuple[Array, Array]:
        """The least and greatest chirp mass at each mass ratio."""
        per_mass2 = q**0.6 / (1 + q) ** 0.2
        scaled = (
            (self.mass1, per_mass2 / q),
            (self.mass2, per_mass2),
            (self.total_mass, per_mass2 / (1 + q)),
            (self.chirp_mass, np.ones_like(q)),
        )
        low = np.max([limits[0] * factor for limits, factor in scaled], axis=0)
        high = np.min([limits[1] * factor for limits, factor in scaled], axis=0)
        return low * (1 - _SLACK), high * (1 + _SLACK)

    @functools.cached_property
    def _ratios(self) -> Array:
        """Close mass ratios across the space; none if it is empty."""
        low = max(1.0, self.mass_ratio[0], self.mass1[0] / self.mass2[1])
        high = min(self.mass_ratio[1], self.mass1[1] / self.mass2[0])
        if low > high:
            return np.empty(0)
        for _ in range(5):
            q = np.geomspace(low, max(high, low * (1 + 1e-12)), 1025)
            least, greatest = self._chirp_limits(q)
            inside = np.flatnonzero(greatest > least)
            near = inside if len(inside) else [np.argmax(greatest / least)]
            low, high = q[max(near[0] - 1, 0)], q[min(near[-1] + 1, len(q) - 1)]
        return q if len(inside) else np.empty(0)

    @property
    def is_empty(self) -> bool:
        return not len(self._ratios)

    def extent(self) -> dict[str, Range]:
        """The ranges of chirp mass, total mass and mass ratio that the space really spans."""
        return dict(self._extent)

    @functools.cached_property
    def _extent(self) -> dict[str, Range]:
        q = self._ratios
        low, high = self._chirp_limits(q)
        q, low, high = q[high > low], low[high > low], high[high > low]
        to_total = (1 + q) ** 1.2 / q**0.6
        return {
            "chirp_mass": (float(low.min()), float(high.max())),
            "total_mass": (float((low * to_total).min()), float((high * to_total).max())),
            "mass_ratio": (float(q[0]), float(q[-1])),
        }

    def mass_area(self, slope: float = 0.0) -> float:
        """∫ ℳ^`slope` dm₁ dm₂ over the space."""
        power, marginal = self._in_masses(slope)
        return float(marginal[-1] / abs(power))

    def contains(self, binaries: Array) -> Array:
        low, high = self._chirp_limits(q := mass_ratio(binaries))
        inside = (low <= chirp_mass(binaries)) & (chirp_mass(binaries) <= high) & ~self._is_excised(binaries)
        spins = (np.linalg.norm([binaries[f"spin{n}{axis}"] for axis in "xyz"], axis=0) for n in "12")
        for value, limits in zip((q, *spins), (self.mass_ratio, self.spin1, self.spin2), strict=True):
            inside &= (value >= limits[0] * (1 - _SLACK)) & (value <= limits[1] * (1 + _SLACK))
        return inside

    def _is_excised(self, binaries: Array) -> Array:
        q = mass_ratio(binaries)
        return self.excise_antialigned & (binaries["spin1z"] + binaries["spin2z"] / q**2 < -3 / q)

    def _marginal(self, power: float, measure: Callable[[Array], Array]) -> Array:
        """Running integral over `_ratios` of the density d(ℳ^power) × measure(q) dq."""
        q = (self._ratios[1:] + self._ratios[:-1]) / 2
        low, high = self._chirp_limits(q)
        density = np.where(high > low, np.abs(high**power - low**power), 0) * measure(q)
        return np.concatenate([[0], np.cumsum(density * np.diff(self._ratios))])

    @functools.cached_property
    def _in_chirp_times(self) -> tuple[float, Array]:
        # τ0 ∝ ℳ^(-5/3) and τ3 ∝ ℳ^(-2/3) η^(-3/5), so dτ0 dτ3 ∝ d(ℳ^(-7/3)) d(η^(-3/5)).
        return -7 / 3, self._marginal(-7 / 3, lambda q: (q / (1 + q) ** 2) ** -0.6 * (q - 1) / (q * (1 + q)))

    def _in_masses(self, slope: float) -> tuple[float, Array]:
        # dm₁ dm₂ = ℳ dℳ (1 + q)^(2/5) q^(-6/5) dq.
        return 2.0 + slope, self._marginal(2.0 + slope, lambda q: (1 + q) ** 0.4 / q**1.2)

    def draw(
        self,
        rng: np.random.Generator,
        count: int,
        *,
        precessing: bool,
        chirp_times: bool,
        f_ref: float,
        slope: float = 0.0,
    ) -> Array:
        """Binaries uniform in τ0–τ3 or in the two masses, and in spin magnitude (the paper's appendix).

        Precessing ones have isotropic spins and orientation. Aligned ones are seen face-on. Draws in
        the two masses can lean as ℳ^`slope`.
        """
        if self.is_empty:
            raise InputError("the parameter space holds no binary")
        power, marginal = self._in_chirp_times if chirp_times else self._in_masses(slope)
        binaries = np.zeros(0, BINARY)
        while len(binaries) < count:
            size = int(1.05 * (count - len(binaries))) + 16
            new = np.zeros(size, BINARY)
            q = np.interp(rng.uniform(0, marginal[-1], size), marginal, self._ratios)
            low, high = self._chirp_limits(q)
            mchirp = (low**power + rng.random(size) * (high**power - low**power)) ** (1 / power)
            new["mass2"] = np.clip(mchirp * (1 + q) ** 0.2 / q**0.6, *self.mass2)
            new["mass1"] = np.clip(new["mass2"] * q, *self.mass1)
            new["f_ref"] = f_ref
            self._draw_spins(rng, new, precessing)
            kept = new.compress((high > low) & ~self._is_excised(new))
            if not len(kept) and size > 1000:
                raise InputError("the parameter space holds no binary outside the excised region")
            binaries = np.concatenate([binaries, kept]) if len(binaries) else kept
        return binaries[:count]

    def _draw_spins(self, rng: np.random.Generator, binaries: Any, precessing: bool) -> None:
        size = len(binaries)
        for name, limits in (("spin1", self.spin1), ("spin2", self.spin2)):
            # However fast a body spins, the part along L can be anything down to zero.
            least = limits[0] if precessing else 0.0
            magnitude, cosine = rng.uniform(least, limits[1], size), rng.uniform(-1, 1, size)
            binaries[name + "z"] = magnitude * (cosine if precessing else np.sign(cosine))
            if precessing:
                across, azimuth = magnitude * np.sqrt(1 - cosine**2), rng.uniform(0, 2 * np.pi, size)
                binaries[name + "x"], binaries[name + "y"] = (
                    across * np.cos(azimuth),
                    across * np.sin(azimuth),
                )
        if precessing:
            binaries["inclination"] = np.arccos(rng.uniform(-1, 1, size))
