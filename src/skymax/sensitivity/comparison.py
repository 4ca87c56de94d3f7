"""Compare the sensitive volumes of several searches at one false-alarm rate, from `AmplitudeScans`.

A search is one or two *sub-searches*, each a kind of bank with a ranking: see `config.SEARCHES`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import pairwise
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

SubSearch = tuple[str, str]  # a kind of bank, and a ranking
BASELINE = "aligned_snr"  # the search that the others' volumes are relative to
NEW_PAIR = ("harmonic_bayes", "aligned_bayes")  # β is the first one's volume over the second's
# Each of these searches adds one thing to the search before it.
INGREDIENTS = {
    "aligned_weighted": "a prior for each template",
    "aligned_coherent": "the Bayes factor",
    "aligned_bayes": "a bank that follows the population",
    "harmonic_bayes": "precession",
}
# Where precession is strong: above this mass ratio, and this in-plane spin of the heavier body.
STRONG_RATIO, STRONG_SPIN = 6.0, 0.6
# Gauss-Hermite points and weights for the noise along a signal, in standard deviations.
_NOISE, _NOISE_WEIGHTS = np.polynomial.hermite_e.hermegauss(7)
LEAST_SNR = 2.5  # no signal is counted below this optimal network SNR


@dataclass(frozen=True, eq=False)
class AmplitudeScans(Table):
    """Some signals' rankings at a series of rising amplitudes, from `amplitude_scans`.

    snr: (signal, step), the optimal network SNR
    ranking: (signal, step), the ranking at that SNR, or -∞ if there is no event
    template: (signal,), the bank's row that matches it best
    """

    snr: Array
    ranking: Array
    template: Array

    def needed_snr(self, threshold: float) -> Array:
        """The optimal network SNR from which each signal's ranking stays above `threshold`, or else ∞.

        It is interpolated in ρ², between the last step that is below the threshold and the next one.
        """
        steps, rows = self.snr.shape[1], np.arange(len(self))
        below = self.ranking < threshold
        # `last` is the last step below the threshold, or 0 if there is none, when the first step's SNR is
        # returned. `pair`, (2, signal), is that step and the next.
        last = np.where(below.any(axis=1), steps - 1 - np.argmax(below[:, ::-1], axis=1), 0)
        pair = np.minimum(last, steps - 2) + np.arange(2)[:, None]
        (low, high), (first, second) = self.snr[rows, pair] ** 2, self.ranking[rows, pair]
        with np.errstate(invalid="ignore", divide="ignore"):
            # A coincidence that one step lacks and the next has starts half way.
            share = np.where(np.isfinite(first), (threshold - first) / (second - first), 0.5).clip(0, 1)
        return np.where(last == steps - 1, np.inf, np.sqrt(low + np.nan_to_num(share) * (high - low)))


def volume_beyond(population: Population, needed_snr: Array) -> Array:
    """Each signal's share of the volume (Gpc³), if it is found where its SNR plus noise reaches `needed_snr`.

    The result is averaged over the noise along the signal, which the amplitude scans leave out.
    """
    reaches = (population.found.sigma / np.maximum(needed_snr - noise, LEAST_SNR) for noise in _NOISE)
    return _NOISE_WEIGHTS / _NOISE_WEIGHTS.sum() @ np.array(list(map(population.volume, reaches)))


class Comparison:
    """The volumes of all the searches, for one set of signals.

    population: the signals, with their fitting factors in the banks of `WEIGHTED_KINDS`
    scans, rates: each sub-search's amplitude scans of those same signals, and its sampled false alarms
    thresholds: by search and then by sub-search, the threshold on the ranking, with its interval

    Making one raises `SkymaxError` if the `BASELINE` search finds no signal.
    """

    def __init__(
        self, population: Population, scans: Mapping[SubSearch, AmplitudeScans],
        rates: Mapping[SubSearch, Sampled], config: ThresholdsConfig,
    ) -> None:  # fmt: skip
        self._population, self._scans, self._confidence = population, scans, config.confidence
        self._template = scans[SEARCHES[BASELINE][0]].template
        self.thresholds: dict[str, dict[SubSearch, dict[str, Any]]] = {}
        for name, sub_searches in SEARCHES.items():
            far = config.sub_search_far if len(sub_searches) > 1 else config.aligned_search_far
            curves = {sub: rates[sub].curve(config.confidence) for sub in sub_searches}
            self.thresholds[name] = {s: curves[s].threshold(far) | {"far_per_year": far} for s in curves}
        if not self.volume(BASELINE).sum() > 0:
            raise SkymaxError("the aligned search finds none of the signals, so there is nothing to compare")

    def volume(self, name: str, moved: SubSearch | None = None, edge: str = "snr") -> Array:
        """Each signal's share (Gpc³) of the volume of the search of that `name`.

        moved, edge: put this sub-search's threshold at that end of its interval, "low" or "high"
        """
        levels = {sub: entry[edge if sub == moved else "snr"] for sub, entry in self.thresholds[name].items()}
        needed = [self._scans[sub].needed_snr(np.inf if at is None else at) for sub, at in levels.items()]
        return volume_beyond(self._population, np.min(needed, axis=0))

    def ratio(self, top: str, bottom: str, rows: Array | slice = slice(None)) -> dict[str, Any]:
        """The volume of the search `top` over that of `bottom`, for those `rows` of the signals.

        Its interval holds the errors from the signals, from the banks and from the thresholds.
        """

        def at(*moved: Any) -> Any:
            above, below = (self.volume(name, *moved)[rows] for name in (top, bottom))
            return ratio_of_sums(above, below, self._template[rows])

        ratio, sub_searches = at(), dict.fromkeys(SEARCHES[top] + SEARCHES[bottom])
        # Each sub-search's threshold is moved to the ends of its interval in turn, in both searches at once.
        shifts = [(at(sub, "high").value - at(sub, "low").value) / 2 for sub in sub_searches]
        width = float(np.linalg.norm([ndtri((1 + self._confidence) / 2) * ratio.error, *shifts]))
        return {"value": ratio.value, "interval": [ratio.value - width, ratio.value + width]}

    def _beta_map(self, plane: Callable[[int], Plane], most_bins: int) -> dict[str, Any]:
        """A map of β on `plane(bins)`. Signals are costly and few, so bins widen until they show half."""
        top, bottom = map(self.volume, NEW_PAIR)
        for bins in range(most_bins, 0, -1):
            beta_map = plane(bins).ratio_map(top, bottom, self._template, self._population.config.min_count)
            if 2 * beta_map["count"][np.isfinite(beta_map["value"])].sum() >= len(top):
                break
        return beta_map

    def summary(self) -> dict[str, Any]:
        """The searches' relative volumes and thresholds, what each ingredient gains, and β with its maps."""
        population, binaries = self._population, self._population.injections.binaries
        in_plane_spin = np.hypot(binaries["spin1x"], binaries["spin1y"])
        strong = (mass_ratio(binaries) > STRONG_RATIO) & (in_plane_spin > STRONG_SPIN)
        config, fitted, weight = population.config, population.found, population.weight()
        searches = {}
        for name, by_sub_search in self.thresholds.items():
            gain = self.ratio(name, BASELINE)
            rows = [
                {"bank": kind, "ranking": ranking, "threshold": entry["snr"]}
                | {"far_per_year": entry["far_per_year"], "interval": [entry["low"], entry["high"]]}
                for (kind, ranking), entry in by_sub_search.items()
            ]
            searches[name] = {
                "volume": gain["value"],
                "volume_interval": gain["interval"],
                "thresholds": rows,
            }
        steps, has_strong = pairwise([BASELINE, *INGREDIENTS]), strong.sum() >= config.min_count
        return {
            "signals": len(binaries),
            "searches": searches,
            "ingredients": {name: self.ratio(name, before) for before, name in steps},
            "beta": self.ratio(*NEW_PAIR),
            "beta_of_strong_precession": self.ratio(*NEW_PAIR, strong) if has_strong else None,
            "maps": {
                "mass": self._beta_map(population.mass_plane, config.mass_bins),
                "angle": self._beta_map(population.angle_plane, config.angle_bins),
            },
            "banks": {
                kind: effective_fitting_factor(fitted.by_bank[:, n], weight, fitted.template_id[:, n])
                for n, kind in enumerate(WEIGHTED_KINDS)
            },
        }
