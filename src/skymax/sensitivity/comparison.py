"""Compare the sensitive volumes of several searches at one false-alarm rate, from `AmplitudeScans`.

A search is one or two *sub-searches*, each a kind of bank with a ranking: see `config.spaces.SEARCHES`.
"""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import combinations, pairwise
from typing import Any

import numpy as np
from scipy.special import ndtri

from skymax.config import ThresholdsConfig
from skymax.config.spaces import SEARCHES, SearchesConfig, SubSearch
from skymax.errors import SkymaxError
from skymax.physics.parameters import Array, Table, mass_ratio
from skymax.sensitivity.averages import Plane, Population, ratio_of_sums
from skymax.sensitivity.effectualness import effective_fitting_factor
from skymax.significance.rate_curve import Sampled

# The search that the others' volumes are relative to. If it is not compared, the first takes its place.
BASELINE = "aligned_snr"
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
_MASS_RATIO_EDGES = (1.0, 3.0, 6.0, np.inf)  # higher modes hold about 3, 10 and 20% of the power in these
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

    population: the signals, with their fitting factors in the banks of `searches.fitted_kinds`
    scans, rates: each sub-search's amplitude scans of those same signals, and its sampled false alarms
    searches, config: the config's sections that name the searches, and give their false-alarm rates

    Its attribute `thresholds` has each `RateCurve.threshold`, by search and then by sub-search. Making a
    comparison raises `SkymaxError` if the baseline search finds no signal.
    """

    def __init__(
        self, population: Population, scans: Mapping[SubSearch, AmplitudeScans],
        rates: Mapping[SubSearch, Sampled], searches: SearchesConfig, config: ThresholdsConfig,
    ) -> None:  # fmt: skip
        self._population, self._scans, self._confidence = population, scans, config.confidence
        self._baseline = BASELINE if BASELINE in searches.compare else searches.compare[0]
        # Signals that share a best template share that bank's luck, so the errors group them by it.
        self._template = scans[SEARCHES[self._baseline][0]].template
        self._fitted_kinds = searches.fitted_kinds
        self._volume = functools.cache(self.volume)
        self.thresholds: dict[str, dict[SubSearch, dict[str, Any]]] = {}
        for name in searches.compare:
            sub_searches = SEARCHES[name]
            far = config.sub_search_far if len(sub_searches) > 1 else config.aligned_search_far
            curves = {sub: rates[sub].curve(config.confidence) for sub in sub_searches}
            self.thresholds[name] = {s: curves[s].threshold(far) | {"far_per_year": far} for s in curves}
        if not self.volume(self._baseline).sum() > 0:
            raise SkymaxError(
                f"the search {self._baseline} finds none of the signals, so there is nothing to compare"
            )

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
            above, below = (self._volume(name, *moved)[rows] for name in (top, bottom))
            return ratio_of_sums(above, below, self._template[rows])

        ratio, sub_searches = at(), dict.fromkeys(SEARCHES[top] + SEARCHES[bottom])
        # Each sub-search's threshold is moved to the ends of its interval in turn, in both searches at once.
        shifts = [(at(sub, "high").value - at(sub, "low").value) / 2 for sub in sub_searches]
        width = float(np.linalg.norm([ndtri((1 + self._confidence) / 2) * ratio.error, *shifts]))
        return {"value": ratio.value, "interval": [ratio.value - width, ratio.value + width]}

    def _map(self, pair: tuple[str, str], plane: Callable[[int], Plane], most_bins: int) -> dict[str, Any]:
        """A `pair`'s ratio on `plane(bins)`. Signals are few, so bins widen until they show half."""
        top, bottom = map(self._volume, pair)
        for bins in range(most_bins, 0, -1):
            ratio_map = plane(bins).ratio_map(top, bottom, self._template, self._population.config.min_count)
            if 2 * ratio_map["count"][np.isfinite(ratio_map["value"])].sum() >= len(top):
                break
        return ratio_map

    def _mass_ratio_ranges(self) -> list[tuple[list[float], Array]]:
        """The ranges of mass ratio that hold enough signals: each one's limits, and a mask of its signals."""
        q = mass_ratio(self._population.injections.binaries)
        masks = {(low, high): (q >= low) & (q < high) for low, high in pairwise(_MASS_RATIO_EDGES)}
        widest = self._population.mass_plane(1).y_edges.round(3)
        return [
            (np.clip(limits, *widest).tolist(), mask)
            for limits, mask in masks.items()
            if mask.sum() >= self._population.config.min_count
        ]

    def _pair(self, top: str, bottom: str) -> dict[str, Any]:
        """The volume of the search `top` over that of `bottom`: in all, by mass ratio, and as maps."""
        population, config = self._population, self._population.config
        return (
            {"search": top, "over": bottom}
            | self.ratio(top, bottom)
            | {
                "by_mass_ratio": [
                    {"mass_ratio": limits, "signals": int(mask.sum())} | self.ratio(top, bottom, mask)
                    for limits, mask in self._mass_ratio_ranges()
                ],
                "maps": {
                    "mass": self._map((top, bottom), population.mass_plane, config.mass_bins),
                    "angle": self._map((top, bottom), population.angle_plane, config.angle_bins),
                },
            }
        )

    def _bank(self, column: int) -> dict[str, Any]:
        """The effective fitting factor of one of the fitted banks: in all, and by mass ratio."""
        fitted = self._population.found
        columns = fitted.by_bank[:, column], self._population.weight(), fitted.template_id[:, column]
        by_mass_ratio = [
            {"mass_ratio": limits} | effective_fitting_factor(*(values[mask] for values in columns))
            for limits, mask in self._mass_ratio_ranges()
        ]
        return effective_fitting_factor(*columns) | {"by_mass_ratio": by_mass_ratio}

    def _search(self, name: str) -> dict[str, Any]:
        gain = self.ratio(name, self._baseline)
        rows = [
            {"bank": kind, "ranking": ranking, "threshold": entry["snr"]}
            | {"far_per_year": entry["far_per_year"], "interval": [entry["low"], entry["high"]]}
            for (kind, ranking), entry in self.thresholds[name].items()
        ]
        return {"volume": gain["value"], "volume_interval": gain["interval"], "thresholds": rows}

    def summary(self) -> dict[str, Any]:
        """The searches' relative volumes and thresholds, and each pair's ratio with its maps.

        Where the searches that they need are compared, it also has what each ingredient gains, and β.
        """
        names = [name for name in SEARCHES if name in self.thresholds]
        pairs = {(top, bottom): self._pair(top, bottom) for bottom, top in combinations(names, 2)}
        steps = [(name, before) for before, name in pairwise([BASELINE, *INGREDIENTS])]
        summary = {
            "signals": len(self._population.injections),
            "baseline": self._baseline,
            "searches": {name: self._search(name) for name in self.thresholds},
            "ingredients": {pair[0]: self.ratio(*pair) for pair in steps if pair in pairs},
            "pairs": list(pairs.values()),
            "banks": {kind: self._bank(n) for n, kind in enumerate(self._fitted_kinds)},
        }
        if NEW_PAIR not in pairs:
            return summary
        binaries = self._population.injections.binaries
        in_plane_spin = np.hypot(binaries["spin1x"], binaries["spin1y"])
        strong = (mass_ratio(binaries) > STRONG_RATIO) & (in_plane_spin > STRONG_SPIN)
        has_strong = strong.sum() >= self._population.config.min_count
        return summary | {
            "beta": self.ratio(*NEW_PAIR),
            "beta_of_strong_precession": self.ratio(*NEW_PAIR, strong) if has_strong else None,
            "maps": pairs[NEW_PAIR]["maps"],
        }
