"""How much of a population's SNR the banks recover: their effective fitting factors, histograms and maps."""

from typing import Any

import numpy as np

from skymax.config.spaces import KINDS
from skymax.physics.parameters import Array
from skymax.sensitivity.averages import Population, ratio_of_sums

_HISTOGRAM_EDGES = np.linspace(0, 1, 201)  # in fitting factor
_OVERLAP_EDGES = np.linspace(-1, 1, 42)  # in the real and imaginary parts of a signal's <ĥ+|ĥ×>


def effective_fitting_factor(fitting_factor: Array, weight: Array, template: Array) -> dict[str, float]:
    """The signal recovery fraction α = Σ w FF³ / Σ w, and α^(1/3), with their standard errors.

    These are the paper's equations 49 to 51. Each argument is (signal,), and `template` labels the best one.
    An "error" holds both the sampling of the signals and the scatter between banks from different seeds.
    """
    fraction = ratio_of_sums(weight * fitting_factor**3, weight, template)
    slope = 1 / (3 * fraction.value ** (2 / 3)) if fraction.value else 0.0
    return {
        "signal_recovery_fraction": fraction.value,
        "signal_recovery_fraction_error": fraction.error,
        "effective_fitting_factor": fraction.value ** (1 / 3),
        "effective_fitting_factor_error": slope * fraction.error,
        "effective_fitting_factor_sampling_error": slope * fraction.sampling_error,
    }


def summarise(population: Population, mass_bins: int | None = None) -> dict[str, Any]:
    """The figures of the aligned bank, and of the precessing bank together with its aligned seed.

    mass_bins: for a cross-check, which has few signals, the bins along each axis of a coarser map
    """
    # Column n of `best` is the fitting factor in the first n + 1 banks together.
    best = np.maximum.accumulate(population.found.by_bank, axis=1)
    weight, shares = population.weight(), population.shares()
    plane, overlap = population.mass_plane(mass_bins), population.found.overlap
    overlaps = np.histogram2d(
        overlap.real.clip(-1, 1), overlap.imag.clip(-1, 1), _OVERLAP_EDGES, weights=shares
    )
    result: dict[str, Any] = {"signals": len(best), "failed_signals": population.failed}
    result["overlaps"] = {"edges": _OVERLAP_EDGES, "share": overlaps[0]}
    # A cross-check's map shows a bin from 5 signals up.
    min_count = population.config.min_count if mass_bins is None else 5
    for banks, (kind, matches) in enumerate(zip(KINDS, best.T, strict=False), 1):
        template = population.best_template(banks)
        histogram, _ = np.histogram(matches, _HISTOGRAM_EDGES, weights=shares)
        result[kind] = {
            **effective_fitting_factor(matches, weight, template),
            "by_exponent": [
                {"exponent": e, **effective_fitting_factor(matches, population.weight(e), template)}
                for e in population.exponents()
            ],
            "histogram": {"edges": _HISTOGRAM_EDGES, "share": histogram},
            "recovery_map": plane.ratio_map(weight * matches**3, weight, template, min_count),
        }
    return result


def compare(check: Population, baseline: Population) -> dict[str, Any]:
    """Summarise the same signals under a cross-check's models, and under the study's usual ones."""
    # The map has about 15 signals in each bin.
    bins = int(np.clip(np.sqrt(len(check.found) / 15), 1, check.config.mass_bins))
    return {"check": summarise(check, bins), "baseline": summarise(baseline, bins)}
