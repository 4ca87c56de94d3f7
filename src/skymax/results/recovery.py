"""Averages over a population of signals, with their Monte Carlo errors."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skymax.config import Sensitivity
from skymax.errors import SkymaxError
from skymax.physics.effectualness import FittingFactors
from skymax.physics.parameters import Array, Injections, chirp_mass, mass_ratio, precession_angles, total_mass
from skymax.physics.spaces import Space

# The paper's weight, and the one that would give its stated aim of an even observation rate.
PRINTED_EXPONENT, EVEN_RATE_EXPONENT = -5 / 6, -5 / 2


def ratio_of_sums(top: Array, bottom: Array) -> tuple[float, float]:
    """Σ top / Σ bottom over independent draws, and its standard error."""
    ratio = top.sum() / bottom.sum()
    return float(ratio), float(np.linalg.norm(top - ratio * bottom) / bottom.sum())


@dataclass(frozen=True, eq=False)
class Plane:
    """Where each signal falls on a map."""

    x: Array
    y: Array
    x_edges: Array
    y_edges: Array

    def total(self, values: Array | None = None) -> Array:
        return np.histogram2d(self.x, self.y, (self.x_edges, self.y_edges), weights=values)[0]

    def ratio_map(self, top: Array, bottom: Array, min_count: int) -> dict[str, Any]:
        """`ratio_of_sums` in each bin, indexed [x][y]. Bins with fewer than `min_count` signals are NaN."""
        count = self.total()
        below = np.where(count >= min_count, self.total(bottom), np.nan)
        with np.errstate(invalid="ignore", divide="ignore"):
            ratio = self.total(top) / below
            spread = (
                self.total(top**2) - 2 * ratio * self.total(top * bottom) + ratio**2 * self.total(bottom**2)
            )
            error = np.sqrt(np.maximum(spread, 0)) / below
        return {
            "x_edges": self.x_edges,
            "y_edges": self.y_edges,
            "value": ratio,
            "error": error,
            "count": count.astype(int),
        }


class Population:
    """The signals that could be made, and their fitting factors."""

    def __init__(
        self, injections: Injections, found: FittingFactors, space: Space, settings: Sensitivity
    ) -> None:
        made = np.isfinite(found.sigma)
        if not made.any():
            raise SkymaxError("none of the signals could be made, so there is nothing to average")
        self.failed, self.injections, self.found = int((~made).sum()), injections[made], found[made]
        self._space, self.settings = space, settings

    def weight(self, exponent: float | None = None) -> Array:
        """σ³ ℳ^exponent: each signal's share of the observable population."""
        exponent = self.settings.weight_exponent if exponent is None else exponent
        weight = (
            self.injections.weight * self.found.sigma**3 * chirp_mass(self.injections.binaries) ** exponent
        )
        return weight / weight.sum()

    def exponents(self) -> list[float]:
        """The configured exponent, then the printed and the even-rate one where they differ from it."""
        own = self.settings.weight_exponent
        return [own, *(e for e in (PRINTED_EXPONENT, EVEN_RATE_EXPONENT) if abs(e - own) > 1e-3)]

    def mass_plane(self, bins: int | None = None) -> Plane:
        """Total mass against mass ratio."""
        binaries, extent, edges = (
            self.injections.binaries,
            self._space.extent(),
            (bins or self.settings.mass_bins) + 1,
        )
        x, y = total_mass(binaries), mass_ratio(binaries)
        # Signals from a file may lie outside the space.
        x_edges, y_edges = (
            spacing(min(limits[0], values.min()), max(limits[1], values.max()) * (1 + 1e-6), edges)
            for spacing, limits, values in (
                (np.geomspace, extent["total_mass"], x),
                (np.linspace, extent["mass_ratio"], y),
            )
        )
        return Plane(x, y, x_edges, y_edges)

    def angle_plane(self) -> Plane:
        """The angle J–L against the angle J–N, in degrees."""
        opening, viewing = np.degrees(
            precession_angles(self.injections.binaries, self.settings.angle_frequency)
        )
        edges, widest = self.settings.angle_bins + 1, min(180.0, 15 * (opening.max() // 15 + 1))
        return Plane(opening, viewing, np.linspace(0, widest, edges), np.linspace(0, 180, edges))
