"""The searches' sensitive volumes at one false-alarm rate, from their signals' `AmplitudeScans`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from skymax.config import SEARCHES, ThresholdsConfig
from skymax.config.spaces import WEIGHTED_KINDS
from skymax.errors import SkymaxError
from skymax.physics.parameters import Array, Table, mass_ratio
from skymax.sensitivity.averages import Plane, Population, ratio_of_sums
from skymax.sensitivity.effectualness import effective_fitting_factor
from skymax.significance.rate_curve import Sampled

Part = tuple[str, str]  # a kind of bank, and a ranking
BASELINE, NEW_PAIR = "aligned_snr", ("harmonic_bayes", "aligned_bayes")
# Each step adds one thing to the search before it.
INGREDIENTS = {
    "aligned_weighted": "a prior for each template",
    "aligned_coherent": "the Bayes factor",
    "aligned_bayes": "a bank that follows the population",
    "harmonic_bayes": "precession",
}
# Where precession is strong: above this mass ratio, and this in-plane spin of the heavier body.
STRONG_RATIO, STRONG_SPIN = 6.0, 0.6
# Noise along a signal, in standard deviations. No signal below the least SNR is counted.
_NOISE, _NOISE_WEIGHTS = np.polynomial.hermite_e.hermegauss(7)
LEAST_SNR = 2.5


@dataclass(frozen=True, eq=False)
class AmplitudeScans(Table):
    """Each signal's `ranking` at the optimal network SNRs `snr`: (signal, rung). -∞ is no event.

    `template` is the bank's row that it matches best.
    """

    snr: Array
    ranking: Array
    template: Array

    def needed_snr(self, threshold: float) -> Array:
        """From which each signal stays above `threshold`. It is ∞ for one that does not get there."""
        rungs, rows = self.snr.shape[1], np.arange(len(self))
        below = self.ranking < threshold
        last = np.where(below.any(axis=1), rungs - 1 - np.argmax(below[:, ::-1], axis=1), 0)
        pair = np.minimum(last, rungs - 2) + np.arange(2)[:, None]
        (low, high), (first, second) = self.snr[rows, pair] ** 2, self.ranking[rows, pair]
        with np.errstate(invalid="ignore", divide="ignore"):
            # A coincidence that one rung lacks and the next has starts half way.
            share = np.where(np.isfinite(first), (threshold - first) / (second - first), 0.5).clip(0, 1)
        return np.where(last == rungs - 1, np.inf, np.sqrt(low + np.nan_to_num(share) * (high - low)))


def volume_beyond(population: Population, needed_snr: Array) -> Array:
    """Each signal's part of the volume (Gpc³), if noise and signal together must reach `needed_snr`."""
    reaches = (population.found.sigma / np.maximum(needed_snr - noise, LEAST_SNR) for noise in _NOISE)
    return _NOISE_WEIGHTS / _NOISE_WEIGHTS.sum() @ np.array(list(map(population.volume, reaches)))


class Comparison:
    """`population` has the fitting factors in the banks of `WEIGHTED_KINDS`, and `ladders` the same rows."""

    def __init__(
        self, population: Population, ladders: Mapping[Part, AmplitudeScans], rates: Mapping[Part, Sampled],
        config: ThresholdsConfig,
    ) -> None:  # fmt: skip
        self._population, self._ladders, self._confidence = population, ladders, config.confidence
        self._template = ladders[SEARCHES[BASELINE][0]].template
        self.thresholds: dict[str, dict[Part, dict[str, Any]]] = {}
        for name, parts in SEARCHES.items():
            far = config.sub_search_far if parts[1:] else config.aligned_search_far
            self.thresholds[name] = {
                part: rates[part].curve(config.confidence).threshold(far) | {"far_per_year": far}
                for part in parts
            }
        if not self.volume(BASELINE).sum() > 0:
            raise SkymaxError("the aligned search finds none of the signals, so there is nothing to compare")

    def volume(self, name: str, moved: Part | None = None, edge: str = "snr") -> Array:
        """Each signal's. The threshold of the part `moved` is at that `edge` of its interval."""
        levels = {part: own[edge if part == moved else "snr"] for part, own in self.thresholds[name].items()}
        needed = [self._ladders[part].needed_snr(np.inf if at is None else at) for part, at in levels.items()]
        return volume_beyond(self._population, np.min(needed, axis=0))

    def ratio(self, top: str, bottom: str, rows: Array | slice = slice(None)) -> dict[str, Any]:
        """Of two searches' volumes. The interval has the signals', banks' and thresholds' errors."""

        def at(*moved: Any) -> Any:
            above, below = (self.volume(name, *moved)[rows] for name in (top, bottom))
            return ratio_of_sums(above, below, self._template[rows])

        found, parts = at(), dict.fromkeys(SEARCHES[top] + SEARCHES[bottom])
        shifts = [(at(part, "high").value - at(part, "low").value) / 2 for part in parts]
        width = float(np.linalg.norm([ndtri((1 + self._confidence) / 2) * found.error, *shifts]))
        return {"value": found.value, "interval": [found.value - width, found.value + width]}

    def _beta_map(self, plane: Callable[[int], Plane], most_bins: int) -> dict[str, Any]:
        """These signals are costly and few, so the bins widen until half of the signals are in shown ones."""
        top, bottom = map(self.volume, NEW_PAIR)
        for bins in range(most_bins, 0, -1):
            found = plane(bins).ratio_map(top, bottom, self._template, self._population.config.min_count)
            if 2 * found["count"][np.isfinite(found["value"])].sum() >= len(top):
                break
        return found

    def summary(self) -> dict[str, Any]:
        population, binaries = self._population, self._population.injections.binaries
        strong = (mass_ratio(binaries) > STRONG_RATIO) & (
            np.hypot(binaries["spin1x"], binaries["spin1y"]) > STRONG_SPIN
        )
        searches, config = {}, population.config
        for name, parts in self.thresholds.items():
            ratio = self.ratio(name, BASELINE)
            searches[name] = {
                "volume": ratio["value"],
                "volume_interval": ratio["interval"],
                "thresholds": [
                    {
                        "bank": kind,
                        "ranking": ranking,
                        "threshold": own["snr"],
                        "far_per_year": own["far_per_year"],
                    }
                    | {"interval": [own["low"], own["high"]]}
                    for (kind, ranking), own in parts.items()
                ],
            }
        found = population.found
        return {
            "signals": len(binaries),
            "searches": searches,
            "ingredients": {
                name: self.ratio(name, before)
                for before, name in zip([BASELINE, *INGREDIENTS], INGREDIENTS, strict=False)
            },
            "beta": self.ratio(*NEW_PAIR),
            "beta_of_strong_precession": (
                self.ratio(*NEW_PAIR, strong) if strong.sum() >= config.min_count else None
            ),
            "maps": {
                "mass": self._beta_map(population.mass_plane, config.mass_bins),
                "angle": self._beta_map(population.angle_plane, config.angle_bins),
            },
            "banks": {
                kind: effective_fitting_factor(
                    found.by_bank[:, n], population.weight(), found.template_id[:, n]
                )
                for n, kind in enumerate(WEIGHTED_KINDS)
            },
        }
