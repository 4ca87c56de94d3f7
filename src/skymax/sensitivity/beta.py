"""β: how many more signals the precessing search finds than the aligned one, at one false-alarm rate."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from skymax.physics.parameters import Array
from skymax.sensitivity.averages import Population, Ratio, ratio_of_sums


class SearchThresholds(NamedTuple):
    """Network SNR thresholds: of the aligned search alone, and of the precessing search's two parts."""

    aligned_search: float
    aligned_part: float
    precessing_part: float
    single: float = 0.0  # of a trigger in one detector

    @classmethod
    def of(
        cls, aligned: dict[str, Any], precessing: dict[str, Any], edges: tuple[str, ...] = ("snr", "snr")
    ) -> "SearchThresholds":
        """From two sub-searches' threshold summaries, at the given edge of each one's interval."""
        chosen = zip(
            (aligned["aligned_search"], aligned["sub_search"], precessing["sub_search"]),
            (edges[0], *edges),
            strict=True,
        )
        first, second, third = (np.inf if entry[edge] is None else entry[edge] for entry, edge in chosen)
        return cls(
            first,
            second,
            third,
            aligned.get("provenance", {}).get("settings", {}).get("single_threshold", 0.0),
        )

    def reaches(
        self, aligned: Any, precessing: Any, reach: Callable[[Any, float], Array] = np.divide
    ) -> tuple[Array, Array]:
        """SNR over threshold in the precessing search and in the aligned one, given the SNR in each bank.

        Cubed, these are the paper's equation 55 and the factor in its equation 53.
        """
        combined = np.maximum(reach(aligned, self.aligned_part), reach(precessing, self.precessing_part))
        return combined, reach(aligned, self.aligned_search)


def reach_in_network(snr: Array, threshold: float, single_threshold: float) -> Array:
    """How far (Mpc) each signal is found, given its SNR at 1 Mpc: (signal, detector).

    Two or more detectors must trigger, and their SNRs together must reach `threshold`. One column is the
    paper's view: it stands for two like detectors, and its own threshold is left out.
    """
    if snr.shape[1] == 1:
        return np.sqrt(2) * snr[:, 0] / threshold
    loudest = -np.sort(-snr, axis=1)
    return np.minimum(np.sqrt(np.cumsum(loudest**2, axis=1)) / threshold, loudest / single_threshold)[
        :, 1:
    ].max(axis=1)


def _volumes(
    population: Population, thresholds: SearchThresholds, perfect: bool, exponent: float | None = None
) -> tuple[Array, Array]:
    """Each signal's part of the precessing and of the aligned search's volume."""
    sigma, matches = population.found.detector_sigma, population.found.detector_match
    if perfect and np.isinf(thresholds.precessing_part):
        # An empty precessing sub-bank has no threshold, and a real one would not be below the aligned one's.
        thresholds = thresholds._replace(precessing_part=thresholds.aligned_part)
    reach = partial(reach_in_network, single_threshold=thresholds.single)
    combined, alone = thresholds.reaches(
        sigma * matches[:, 0], sigma if perfect else sigma * matches[:, 1], reach
    )
    return population.volume(combined, exponent), population.volume(alone, exponent)


def sensitive_volumes(
    population: Population, aligned: dict[str, Any], precessing: dict[str, Any]
) -> dict[str, Any]:
    """Each search's volume (Gpc³) with an interval, and its detections a year if there is a rate."""
    at = {
        e: _volumes(population, SearchThresholds.of(aligned, precessing, (e, e)), False)
        for e in ("snr", "low", "high")
    }
    result, rate = {}, population.sources.rate
    for column, kind, banks in ((1, "aligned", 1), (0, "precessing", 2)):
        parts, best = at["snr"][column], population.best_template(banks)
        # The paper's population is scaled to its drawn signals. Any other is scaled beforehand.
        drawn = (
            np.ones(len(parts))
            if population.sources.is_cosmological
            else population.volume(np.ones(len(parts)))
        )
        sampling, luck = ratio_of_sums(parts, drawn, best), ratio_of_sums(parts, population.weight(), best)
        error = np.hypot(sampling.sampling_error * drawn.sum(), luck.bank_error)
        value, width = parts.sum(), ndtri((1 + aligned["confidence"]) / 2) * error
        down, up = (np.hypot(width, at[edge][column].sum() - value) for edge in ("high", "low"))
        result[kind] = {
            "sensitive_volume_gpc3": value,
            "sensitive_volume_interval": [max(value - down, 0), value + up],
            "detections_per_year": rate and rate * value,
        }
    return result


def _beta(
    population: Population,
    aligned: dict[str, Any],
    precessing: dict[str, Any],
    perfect: bool,
    exponent: float | None = None,
) -> dict[str, float]:
    """β, its errors from the signals and the banks, and an interval that also carries the thresholds'."""

    def at(*edges: str) -> Ratio:
        with np.errstate(invalid="ignore", divide="ignore"):
            return ratio_of_sums(
                *_volumes(population, SearchThresholds.of(aligned, precessing, edges), perfect, exponent),
                population.best_template(1),
            )

    found = at("snr", "snr")
    beta = found.value
    # The two aligned thresholds come from one background, so they move together.
    shifts = np.array([[at(edge, "snr")[0], at("snr", edge)[0]] for edge in ("low", "high")]) - beta
    sampling = ndtri((1 + aligned["confidence"]) / 2) * found.error
    down, up = (
        np.hypot(sampling, np.linalg.norm(np.maximum(sign * shifts, 0).max(axis=0))) for sign in (-1, 1)
    )
    return {
        "beta": beta,
        "monte_carlo_error": found.sampling_error,
        "bank_error": found.bank_error,
        "low": float(beta - down),
        "high": float(beta + up),
    }


def summarise(population: Population, aligned: dict[str, Any], precessing: dict[str, Any]) -> dict[str, Any]:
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
        volumes = _volumes(population, thresholds, perfect)
        result[name] = {
            **_beta(population, aligned, precessing, perfect),
            "by_exponent": [
                {"exponent": e, **_beta(population, aligned, precessing, perfect, e)}
                for e in population.exponents()
            ],
            "maps": {
                label: plane.ratio_map(*volumes, population.best_template(1), least)
                for label, plane in planes.items()
            },
        }
    return result


def injection_check(expected: Array, recovered: Array, thresholds: SearchThresholds) -> dict[str, Any]:
    """The shares of injections that each search found, beside those that fitting factors alone foretell.

    `expected` is the optimal network SNR times the fitting factor, and `recovered` the loudest
    coincidence (0 if none). Both have a column for each bank.
    """
    result: dict[str, Any] = {
        "injections": len(expected),
        "expected": expected.max(axis=1),
        "recovered": recovered.max(axis=1),
    }
    for source, snr in (("shortcut", expected), ("found", recovered)):
        for search, reach in zip(("precessing", "aligned"), thresholds.reaches(*snr.T), strict=True):
            share = float(np.mean(reach >= 1))
            result.setdefault(search, {}).update(
                {source: share, f"{source}_error": float(np.sqrt(share * (1 - share) / len(reach)))}
            )
    return result
