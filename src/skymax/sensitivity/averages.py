"""Averages over a population of signals, with their errors and maps, for `effectualness` and `beta`.

σ is a signal's optimal network SNR at 1 Mpc, and ℳ is its chirp mass.
"""

import logging
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from skymax.bank.fitted import FittingFactors
from skymax.config import SensitivityConfig
from skymax.config.population import PopulationConfig
from skymax.errors import SkymaxError
from skymax.physics.parameters import Array, Injections, mass_ratio, precession_angles, total_mass
from skymax.physics.spaces import Space
from skymax.sensitivity.volumes import TYPICAL_THRESHOLD, Cosmological, euclidean
from skymax.waveforms.model import in_frame_of

# The paper's weight, and the one that would give its stated aim of an even observation rate.
PRINTED_EXPONENT, EVEN_RATE_EXPONENT = -5 / 6, -5 / 2
_LEAST_THRESHOLD = 4.9  # in network SNR: no search has a lower one
# Weighting by σ³ alone makes signals worth about `_USUAL_WORTH` of their number. Fewer than
# `_FEWEST_FOR_AN_ERROR` give no error.
_USUAL_WORTH, _FEWEST_FOR_AN_ERROR = 0.25, 3.0


class Ratio(NamedTuple):
    """Σ top / Σ bottom, with the standard errors from drawing the signals and from placing the bank."""

    value: float
    sampling_error: float
    bank_error: float

    @property
    def error(self) -> float:
        return float(np.hypot(self.sampling_error, self.bank_error))


def ratio_of_sums(top: Array, bottom: Array, template: Array) -> Ratio:
    """Σ `top` / Σ `bottom` over the signals, with its errors. `template` labels each signal's best template.

    A bank from another seed would serve each template's patch of signals a little better or worse. Take
    that luck as independent between patches, with variance τ². Two signals of one patch then have
    residuals with covariance τ², which measures it, and a patch with the share W of the weight adds
    τ² W² to the ratio's variance. Few heavy templates carry most of the BBH weight, so this outweighs
    the sampling error there.
    """
    weight, ratio = bottom / bottom.sum(), top.sum() / bottom.sum()
    residual = (top - ratio * bottom) / bottom.sum()
    patch = np.unique(template, return_inverse=True)[1]
    # These are sums over each patch, and `share` is its W. Over the pairs of different signals in a patch,
    # `pairs` sums the products of the weights, and `total**2 - squares` those of the residuals.
    share, total, squares, alone = (np.bincount(patch, x) for x in (weight, residual, residual**2, weight**2))
    pairs, per_share = share**2 - alone, 1 / np.maximum(share, 1e-300)
    # The residuals are taken about the patches' own mean, which hides the share Σ W² of τ².
    expected_per_luck = (pairs @ per_share) * (1 - share @ share)
    # This is τ².
    luck = max(0.0, (total**2 - squares) @ per_share / expected_per_luck) if expected_per_luck > 1e-9 else 0.0
    return Ratio(float(ratio), float(np.sqrt(squares.sum())), float(np.sqrt(luck * pairs.sum())))


def effective_count(weight: Array) -> float:
    """(Σ w)² / Σ w²: the number of equally weighted signals whose mean would be as sharp."""
    if not (total := weight.sum()) > 0:
        return 0.0
    return float(1 / np.sum((weight / total) ** 2))


def least_effective_count(min_count: int) -> float:
    """The `effective_count` that a map's bin needs if it is to be shown, beside `min_count` signals."""
    return max(_USUAL_WORTH * min_count, min(_FEWEST_FOR_AN_ERROR, (min_count + 1) / 2))


@dataclass(frozen=True, eq=False)
class Plane:
    """A map's grid, and where the signals fall on it.

    x, y: (signal,), each one's coordinates
    x_edges, y_edges: the edges of the bins
    """

    x: Array
    y: Array
    x_edges: Array
    y_edges: Array

    def total(self, values: Array | None = None) -> Array:
        """The sum of the signals' `values` in each bin, or else their number: (x, y)."""
        return np.histogram2d(self.x, self.y, (self.x_edges, self.y_edges), weights=values)[0]

    def ratio_map(self, top: Array, bottom: Array, template: Array, min_count: int) -> dict[str, Any]:
        """`ratio_of_sums` in each bin, indexed [x][y].

        A bin is NaN if it has fewer than `min_count` signals, or if either sum rests on only a few of them.
        """
        count = self.total()
        column, row = (
            np.clip(np.searchsorted(edges, values, "right") - 1, 0, len(edges) - 2)
            for values, edges in ((self.x, self.x_edges), (self.y, self.y_edges))
        )
        # Sort the signals by their bin's flat index. The loop then takes the `rows` of one bin at a time.
        bins = column * count.shape[1] + row
        order = np.argsort(bins, kind="stable")
        ratio, error = np.full((2, *count.shape), np.nan)
        effective, least = np.zeros(count.shape), least_effective_count(min_count)
        for rows in np.split(order, np.flatnonzero(np.diff(bins[order])) + 1):
            # A top of all zeros is a ratio of 0, which is as sure as the bottom is.
            worth = min(effective_count(bottom[rows]), effective_count(top[rows]) or np.inf)
            effective.flat[bins[rows[:1]]] = worth
            if len(rows) >= min_count and worth >= least - 1e-9:
                in_bin = ratio_of_sums(top[rows], bottom[rows], template[rows])
                ratio.flat[bins[rows[0]]], error.flat[bins[rows[0]]] = in_bin.value, in_bin.error
        return {
            "x_edges": self.x_edges,
            "y_edges": self.y_edges,
            "value": ratio,
            "error": error,
            "count": count.astype(int),
            "effective_count": effective,
        }


def note_distances(injections: Injections) -> None:
    """Warn if the injections have various distances, which a user may expect the averages to use."""
    if len(injections) and np.ptp(injections.distance):
        logging.getLogger(__name__).warning(
            "the injections' distance column is not used: effective fitting factors and β take the sources "
            "as uniform in volume, and weight each by σ³ and by its `weight`"
        )


class Population:
    """A set of signals with their fitting factors, weighted so that they stand for a population of sources.

    injections, found: the signals whose waveforms could be made, and their fitting factors
    failed: the number of the others
    sources: the population that they stand for, by default the paper's
    least_snr: no signal will count as found below this network SNR, which bounds the distances needed

    Making one raises `SkymaxError` if no signal could be made, or if none has any weight.
    """

    def __init__(
        self,
        injections: Injections,
        found: FittingFactors,
        space: Space,
        config: SensitivityConfig,
        sources: PopulationConfig | None = None,
        least_snr: float = _LEAST_THRESHOLD,
    ) -> None:
        was_made = np.isfinite(found.sigma)
        if not was_made.any():
            raise SkymaxError("none of the signals could be made, so there is nothing to average")
        self.failed, self.injections, self.found = (
            int((~was_made).sum()),
            injections[was_made],
            found[was_made],
        )
        self._space, self.config, self.sources = space, config, sources or PopulationConfig()
        self._cosmological, farthest = None, self.found.sigma / least_snr
        if self.sources.is_cosmological:
            self._cosmological = Cosmological(self.injections, self.sources, space, farthest)
            cause = "none of the population lies in the space, within reach"
        else:
            note_distances(injections)
            cause = "every signal has the weight 0"
        if not self.volume(self.found.sigma / TYPICAL_THRESHOLD).sum() > 0:
            raise SkymaxError(f"{cause}, so there is nothing to average")

    def volume(self, reach: Array, exponent: float | None = None) -> Array:
        """Each signal's share of the sensitive volume (Gpc³), if it is found out to its `reach` (Mpc).

        exponent: of the chirp mass, in the weights of the paper's population; by default the config's
        """
        with np.errstate(invalid="ignore"):
            exponent = self.config.weight_exponent if exponent is None else exponent
            return (self._cosmological or euclidean(self.injections, exponent))(reach)

    def weight(self, exponent: float | None = None) -> Array:
        """Each signal's share of what is observable: in the paper, σ³ ℳ^exponent (equations 47 and 52)."""
        weight = self.volume(self.found.sigma / TYPICAL_THRESHOLD, exponent)
        return weight / weight.sum()

    def shares(self) -> Array:
        """Each signal's weight in histograms: as drawn for the paper's population, and else as observed."""
        return self.weight() if self._cosmological else self.injections.weight / self.injections.weight.sum()

    def best_template(self, banks: int) -> Array:
        """A label for each signal's best template among the first `banks` banks."""
        column = self.found.by_bank[:, :banks].argmax(axis=1)
        return self.found.template_id[np.arange(len(column)), column] * banks + column

    def exponents(self) -> list[float]:
        """The distinct weight exponents to report: the config's, the paper's and the even-rate one.

        A population with redshift has none, since its weights take no exponent.
        """
        configured = self.config.weight_exponent
        if self._cosmological:
            return []
        return [
            configured,
            *(e for e in (PRINTED_EXPONENT, EVEN_RATE_EXPONENT) if abs(e - configured) > 1e-3),
        ]

    def mass_plane(self, bins: int | None = None) -> Plane:
        """The map of total mass (x) against mass ratio (y), with so many `bins` along each axis."""
        binaries, extent = self.injections.binaries, self._space.extent()
        x, y, edge_count = total_mass(binaries), mass_ratio(binaries), (bins or self.config.mass_bins) + 1

        def limits(name: str, values: Array) -> tuple[float, float]:
            """The space's range, widened for any signals from a file that lie outside it."""
            return min(extent[name][0], values.min()), max(extent[name][1], values.max()) * (1 + 1e-6)

        x_edges = np.geomspace(*limits("total_mass", x), edge_count)
        return Plane(x, y, x_edges, np.linspace(*limits("mass_ratio", y), edge_count))

    def angle_plane(self, bins: int | None = None) -> Plane:
        """The map of the angles from J to L (x) and from J to the line of sight (y), in degrees."""
        binaries = self.injections.binaries.copy()
        # Each model's spins are turned into LAL's standard frame, whose name is "".
        for name in set(self.injections.approximant):
            rows = self.injections.approximant == name
            binaries[rows] = in_frame_of(binaries[rows], name, "")
        opening, viewing = np.degrees(precession_angles(binaries, self.config.angle_frequency))
        # The x axis ends at the next multiple of 15° above the widest opening angle.
        edges, widest = (bins or self.config.angle_bins) + 1, min(180.0, 15 * (opening.max() // 15 + 1))
        return Plane(opening, viewing, np.linspace(0, widest, edges), np.linspace(0, 180, edges))
