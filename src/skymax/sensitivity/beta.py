"""β: how many more signals the precessing search finds than the aligned one, at one false-alarm rate."""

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
        return cls(*(np.inf if entry[edge] is None else entry[edge] for entry, edge in chosen))

    def reaches(self, aligned: Array, precessing: Array | float) -> tuple[Array, Array]:
        """SNR over threshold in the precessing search and in the aligned one, given the SNR in each bank.

        Cubed, these are the paper's equation 55 and the factor in its equation 53.
        """
        return np.maximum(
            aligned / self.aligned_part, precessing / self.precessing_part
        ), aligned / self.aligned_search


def _volumes(
    population: Population, thresholds: SearchThresholds, perfect: bool, exponent: float | None = None
) -> tuple[Array, Array]:
    aligned, precessing = population.found.by_bank.T
    weight = population.weight(exponent)
    if perfect and np.isinf(thresholds.precessing_part):
        # An empty precessing sub-bank has no threshold, and a real one would not be below the aligned one's.
        thresholds = thresholds._replace(precessing_part=thresholds.aligned_part)
    combined, alone = thresholds.reaches(aligned, 1.0 if perfect else precessing)
    return weight * combined**3, weight * alone**3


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
    drawn = population.injections.weight
    result: dict[str, Any] = {
        "angle_frequency_hz": population.config.angle_frequency,
        "min_count": least,
        "population_share": {name: plane.total(drawn / drawn.sum()) for name, plane in planes.items()},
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
