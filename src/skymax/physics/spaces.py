"""Parameter spaces: the ranges of masses and spins that a bank or a population covers.

A `Space` tests whether binaries lie in it, and draws random ones, both as placement's proposals and as
simulated signals. Here q = m₁/m₂ ≥ 1, and ℳ is the chirp mass. At a fixed q every limit on a mass is a limit
on ℳ, so masses are drawn by choosing q and then ℳ, which is quick however thin the space is.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from skymax.errors import InputError
from skymax.physics.parameters import BINARY, Array, chirp_mass, mass_ratio

Range = tuple[float, float]
ANY: Range = (1e-9, 1e9)  # no limit
# Limits are widened by this fraction, so that a range of no width, such as a fixed neutron-star mass, can
# still be sampled.
_SLACK = 1e-10


@dataclass(frozen=True)
class Space:
    """A region of masses and spins, as in the paper's section II. Each range is (least, greatest).

    mass1, mass2: the heavier and the lighter body's mass, in solar masses
    spin1, spin2: the magnitudes of their dimensionless spins
    total_mass, mass_ratio, chirp_mass: further limits, all of which must hold
    excise_antialigned: whether to leave out χ1z + χ2z / q² < -3 / q, where IMRPhenomPv2 is unreliable

    The repr of a space seeds a random stream, so renaming a field changes results.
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
        """Return the least and greatest chirp mass that all the mass ranges allow, at each mass ratio `q`.

        Where the least exceeds the greatest, the space has no binary of that mass ratio.
        """
        chirp_per_mass2 = q**0.6 / (1 + q) ** 0.2
        # Each range comes with the factor that turns its kind of mass into a chirp mass.
        ranges = (
            (self.mass1, chirp_per_mass2 / q),
            (self.mass2, chirp_per_mass2),
            (self.total_mass, chirp_per_mass2 / (1 + q)),
            (self.chirp_mass, np.ones_like(q)),
        )
        low = np.max([limits[0] * factor for limits, factor in ranges], axis=0)
        high = np.min([limits[1] * factor for limits, factor in ranges], axis=0)
        return low * (1 - _SLACK), high * (1 + _SLACK)

    @functools.cached_property
    def _ratios(self) -> Array:
        """A fine, rising grid of the mass ratios that the space spans. It is empty if the space is.

        Its two ends may lie just outside the space.
        """
        low = max(1.0, self.mass_ratio[0], self.mass1[0] / self.mass2[1])
        high = min(self.mass_ratio[1], self.mass1[1] / self.mass2[0])
        if low > high:
            return np.empty(0)
        # Each round zooms in on the allowed ratios. If the grid has none, it zooms in on the one that comes
        # closest, since a thin space can lie between two points. A round can narrow the range 500 times, so
        # five resolve `_SLACK`. The 1e-12 keeps the grid rising where only one ratio is allowed.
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
        """Return the ranges of chirp mass, total mass and mass ratio that remain once all limits apply."""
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
        """Return ∫ ℳ^`slope` dm₁ dm₂ over the space, which by default is its area in the mass plane."""
        power, marginal = self._in_masses(slope)
        # `_marginal` integrates d(ℳ^power), which is `power` times ℳ^(power - 1) dℳ.
        return float(marginal[-1] / abs(power))

    def contains(self, binaries: Array) -> Array:
        """Return whether each binary, given with its heavier body first, lies in the space."""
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
        """Return the cumulative distribution of q at each of `_ratios`, not normalised.

        It is for the density d(ℳ^`power`) × `measure`(q) dq, integrated over the allowed chirp masses.
        """
        q = (self._ratios[1:] + self._ratios[:-1]) / 2
        low, high = self._chirp_limits(q)
        density = np.where(high > low, np.abs(high**power - low**power), 0) * measure(q)
        return np.concatenate([[0], np.cumsum(density * np.diff(self._ratios))])

    @functools.cached_property
    def _in_chirp_times(self) -> tuple[float, Array]:
        """The power of ℳ that is uniform at fixed q, and the `_marginal`, for draws uniform in τ0 and τ3."""
        # τ0 ∝ ℳ^(-5/3) and τ3 ∝ ℳ^(-2/3) η^(-3/5), so dτ0 dτ3 ∝ d(ℳ^(-7/3)) d(η^(-3/5)).
        return -7 / 3, self._marginal(-7 / 3, lambda q: (q / (1 + q) ** 2) ** -0.6 * (q - 1) / (q * (1 + q)))

    def _in_masses(self, slope: float) -> tuple[float, Array]:
        """Return the power of ℳ that is uniform at fixed q, and the `_marginal`, for ℳ^`slope` dm₁ dm₂."""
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
        """Draw `count` random binaries from the space, as in the paper's appendix. They have dtype `BINARY`.

        precessing: if true, spins and orientations are isotropic. Otherwise the spins lie along or against
            the orbital angular momentum, and the binary is face on. Spin magnitudes are uniform in both
            cases, but aligned ones start from zero, whatever the space's least spin.
        chirp_times: if true, masses are uniform in the chirp times τ0 and τ3, and otherwise in m₁ and m₂
        f_ref: the frequency (Hz) at which the spins and the inclination hold
        slope: multiplies the density by ℳ^slope, unless `chirp_times` is set
        Raises an `InputError` if the space is empty. A large draw also does so if all of it is excised.
        """
        if self.is_empty:
            raise InputError("the parameter space holds no binary")
        power, marginal = self._in_chirp_times if chirp_times else self._in_masses(slope)
        binaries = np.zeros(0, BINARY)
        while len(binaries) < count:
            # A few spare draws make up for those that are rejected.
            size = int(1.05 * (count - len(binaries))) + 16
            new = np.zeros(size, BINARY)
            # q comes from inverting its cumulative distribution, and then ℳ^power is uniform at that q.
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
        """Fill in the spins of `binaries`, and their inclinations too if they are `precessing`."""
        size = len(binaries)
        for name, limits in (("spin1", self.spin1), ("spin2", self.spin2)):
            # However fast a body spins, the component along the orbit's axis can be anything down to zero.
            least = limits[0] if precessing else 0.0
            magnitude = rng.uniform(least, limits[1], size)
            cosine = rng.uniform(-1, 1, size)
            binaries[name + "z"] = magnitude * (cosine if precessing else np.sign(cosine))
            if precessing:
                in_plane = magnitude * np.sqrt(1 - cosine**2)
                azimuth = rng.uniform(0, 2 * np.pi, size)
                binaries[name + "x"] = in_plane * np.cos(azimuth)
                binaries[name + "y"] = in_plane * np.sin(azimuth)
        if precessing:
            binaries["inclination"] = np.arccos(rng.uniform(-1, 1, size))
