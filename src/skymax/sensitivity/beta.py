"""β: the precessing search's rate of detections over the aligned search's, at one false-alarm rate.

The precessing search has two *sub-searches*, of the aligned bank and of the precessing one. They share its
false alarms, so each has a higher threshold than it would have alone. A signal's recovered SNR is taken as
its optimal SNR times its fitting factor. The arguments `aligned` and `precessing` are, unless said otherwise,
the two banks' `Summary`.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from skymax.physics.parameters import Array
from skymax.sensitivity.averages import Population, Ratio, ratio_of_sums

Summary = dict[str, Any]  # the content of one bank's thresholds.json


class SearchThresholds(NamedTuple):
    """The SNR thresholds that β rests on. An empty bank's is ∞.

    aligned_search: in network SNR, of the aligned search alone
    aligned_part, precessing_part: in network SNR, of the precessing search's two sub-searches
    single: of a trigger in one detector
    """

    aligned_search: float
    aligned_part: float
    precessing_part: float
    single: float = 0.0

    @classmethod
    def of(cls, aligned: Summary, precessing: Summary, edges: tuple[str, ...] = ("snr", "snr")) -> Self:
        """Read the thresholds from the two banks' summaries.

        edges: for each bank, "snr" for the best estimate, or "low" or "high" for an end of its interval
        """
        levels = [aligned[search][edges[0]] for search in ("aligned_search", "sub_search")]
        levels.append(precessing["sub_search"][edges[1]])
        alone, aligned_part, precessing_part = (np.inf if level is None else level for level in levels)
        single = aligned.get("provenance", {}).get("settings", {}).get("single_threshold", 0.0)
        return cls(alone, aligned_part, precessing_part, single)

    def reaches(
        self, aligned: Any, precessing: Any, reach: Callable[[Any, float], Array] = np.divide
    ) -> tuple[Array, Array]:
        """Each signal's SNR over the threshold: in the precessing search, and in the aligned one.

        aligned, precessing: the signals' recovered SNRs in each bank
        reach: `reach(snr, threshold)`, to use in place of the plain ratio

        Cubed, these are the paper's equation 55 and the factor in its equation 53.
        """
        combined = np.maximum(reach(aligned, self.aligned_part), reach(precessing, self.precessing_part))
        return combined, reach(aligned, self.aligned_search)


def reach_in_network(snr: Array, threshold: float, single_threshold: float) -> Array:
    """The distance (Mpc) out to which each signal is found, given its `snr` at 1 Mpc, (signal, detector).

    Two or more detectors must pass `single_threshold`, and their SNRs together must reach `threshold`. One
    column is the paper's view: it stands for two like detectors, and `single_threshold` is not applied.
    """
    if snr.shape[1] == 1:
        return np.sqrt(2) * snr[:, 0] / threshold
    loudest = -np.sort(-snr, axis=1)
    # Column n is the reach with the loudest n + 1 detectors, all of which must trigger.
    reach = np.minimum(np.sqrt(np.cumsum(loudest**2, axis=1)) / threshold, loudest / single_threshold)
    return reach[:, 1:].max(axis=1)


def _volumes(
    population: Population, thresholds: SearchThresholds, perfect: bool, exponent: float | None = None
) -> tuple[Array, Array]:
    """Each signal's share (Gpc³) of the precessing search's volume, and of the aligned search's.

    perfect: whether to take every fitting factor in the precessing bank as 1
    """
    # `sigma` is (signal, detector), the optimal SNR at 1 Mpc. `matches` is (signal, bank, detector), with the
    # aligned bank first.
    sigma, matches = population.found.detector_sigma, population.found.detector_match
    if perfect and np.isinf(thresholds.precessing_part):
        # An empty precessing sub-bank has no threshold, and a real one would not be below the aligned one's.
        thresholds = thresholds._replace(precessing_part=thresholds.aligned_part)
    reach = partial(reach_in_network, single_threshold=thresholds.single)
    precessing_snr = sigma if perfect else sigma * matches[:, 1]
    combined, alone = thresholds.reaches(sigma * matches[:, 0], precessing_snr, reach)
    return population.volume(combined, exponent), population.volume(alone, exponent)


def sensitive_volumes(population: Population, aligned: Summary, precessing: Summary) -> dict[str, Any]:
    """Each search's volume (Gpc³) with an interval, and its detections a year if there is a merger rate."""
    thresholds = {e: SearchThresholds.of(aligned, precessing, (e, e)) for e in ("snr", "low", "high")}
    at = {edge: _volumes(population, thresholds[edge], perfect=False) for edge in thresholds}
    result, rate = {}, population.sources.rate
    # `column` is the search's place in the result of `_volumes`, and `banks` is how many banks it uses.
    for column, kind, banks in ((1, "aligned", 1), (0, "precessing", 2)):
        volumes, best = at["snr"][column], population.best_template(banks)
        # The paper's population is normalised over its drawn signals. Any other is normalised beforehand.
        ones = np.ones(len(volumes))
        drawn = ones if population.sources.is_cosmological else population.volume(ones)
        sampling_error = ratio_of_sums(volumes, drawn, best).sampling_error * drawn.sum()
        error = np.hypot(sampling_error, ratio_of_sums(volumes, population.weight(), best).bank_error)
        value, width = volumes.sum(), ndtri((1 + aligned["confidence"]) / 2) * error
        # Higher thresholds give the lower end of the volume, and lower ones the upper end.
        down, up = (np.hypot(width, at[edge][column].sum() - value) for edge in ("high", "low"))
        result[kind] = {
            "sensitive_volume_gpc3": value,
            "sensitive_volume_interval": [max(value - down, 0), value + up],
            "detections_per_year": rate and rate * value,
        }
    return result


def _beta(
    population: Population,
    aligned: Summary,
    precessing: Summary,
    perfect: bool,
    exponent: float | None = None,
) -> dict[str, float]:
    """β, its errors from the signals and the banks, and an interval that adds the thresholds' errors.

    perfect: as in `_volumes`
    exponent: as in `Population.volume`
    """

    def at(*edges: str) -> Ratio:
        with np.errstate(invalid="ignore", divide="ignore"):
            thresholds = SearchThresholds.of(aligned, precessing, edges)
            volumes = _volumes(population, thresholds, perfect, exponent)
            return ratio_of_sums(*volumes, population.best_template(1))

    ratio = at("snr", "snr")
    beta = ratio.value
    # The two aligned thresholds come from one background, so they move together. `shifts` is the change in β,
    # (end of the interval, bank). Each bank's largest fall, or rise, is added in quadrature.
    shifts = np.array([[at(edge, "snr").value, at("snr", edge).value] for edge in ("low", "high")]) - beta
    width = ndtri((1 + aligned["confidence"]) / 2) * ratio.error
    down, up = (np.hypot(width, np.linalg.norm(np.maximum(sign * shifts, 0).max(axis=0))) for sign in (-1, 1))
    return {
        "beta": beta,
        "monte_carlo_error": ratio.sampling_error,
        "bank_error": ratio.bank_error,
        "low": float(beta - down),
        "high": float(beta + up),
    }


def summarise(population: Population, aligned: Summary, precessing: Summary) -> dict[str, Any]:
    """β overall and on both maps, as found and in the limit where every precessing fitting factor is 1.

    β is the paper's equation 56: the ratio of its equations 54 and 53.
    """
    thresholds, least = SearchThresholds.of(aligned, precessing), population.config.min_count
    planes = {"mass": population.mass_plane(), "angle": population.angle_plane()}
    result: dict[str, Any] = {
        "angle_frequency_hz": population.config.angle_frequency,
        "min_count": least,
        "population_share": {name: plane.total(population.shares()) for name, plane in planes.items()},
    }
    for name, perfect in (("found", False), ("limit", True)):
        volumes, template = _volumes(population, thresholds, perfect), population.best_template(1)
        beta_with = partial(_beta, population, aligned, precessing, perfect)
        result[name] = {
            **beta_with(),
            "by_exponent": [{"exponent": e, **beta_with(e)} for e in population.exponents()],
            "maps": {label: plane.ratio_map(*volumes, template, least) for label, plane in planes.items()},
        }
    return result


def injection_check(expected: Array, recovered: Array, thresholds: SearchThresholds) -> dict[str, Any]:
    """The shares of injections that each search found, beside those that fitting factors alone foretell.

    `expected` is the optimal network SNR times the fitting factor, and `recovered` the loudest
    coincidence (0 if none). Both are (injection, bank), with the aligned bank first. In the result,
    "shortcut" is the foretold share, and each error is binomial. Its "expected" and "recovered" are each
    injection's highest over the banks, for a plot.
    """
    result: dict[str, Any] = {"injections": len(expected)}
    result |= {"expected": expected.max(axis=1), "recovered": recovered.max(axis=1)}
    for source, snr in (("shortcut", expected), ("found", recovered)):
        for search, reach in zip(("precessing", "aligned"), thresholds.reaches(*snr.T), strict=True):
            share = float(np.mean(reach >= 1))
            error = float(np.sqrt(share * (1 - share) / len(reach)))
            result.setdefault(search, {}).update({source: share, f"{source}_error": error})
    return result
