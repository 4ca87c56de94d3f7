"""How much of a population's SNR the banks recover."""

from typing import Any

import numpy as np

from skymax.config.spaces import KINDS
from skymax.physics.parameters import Array
from skymax.sensitivity.averages import Population, ratio_of_sums

_HISTOGRAM_EDGES = np.linspace(0, 1, 201)


def effective_fitting_factor(fitting_factor: Array, weight: Array, template: Array) -> dict[str, float]:
    """The signal recovery fraction α = Σ w FF³ / Σ w, and α^(1/3), with their standard errors.

    These are the paper's equations 49 to 51.
    An `error` holds both the sampling of the signals and the scatter between banks from different seeds.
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
    """Figures for the aligned bank, and for the precessing bank together with its aligned seed."""
    best = np.maximum.accumulate(population.found.by_bank, axis=1)
    weight, drawn = population.weight(), population.shares()
    plane, overlap = population.mass_plane(mass_bins), population.found.overlap
    edges = np.linspace(-1, 1, 42)
    result: dict[str, Any] = {
        "signals": len(best),
        "failed_signals": population.failed,
        "overlaps": {
            "edges": edges,
            "share": np.histogram2d(overlap.real.clip(-1, 1), overlap.imag.clip(-1, 1), edges, weights=drawn)[
                0
            ],
        },
    }
    for banks, (kind, column) in enumerate(zip(KINDS, best.T, strict=False), 1):
        template = population.best_template(banks)
        result[kind] = {
            **effective_fitting_factor(column, weight, template),
            "by_exponent": [
                {
                    "exponent": exponent,
                    **effective_fitting_factor(column, population.weight(exponent), template),
                }
                for exponent in population.exponents()
            ],
            "histogram": {
                "edges": _HISTOGRAM_EDGES,
                "share": np.histogram(column, _HISTOGRAM_EDGES, weights=drawn)[0],
            },
            "recovery_map": plane.ratio_map(
                weight * column**3,
                weight,
                template,
                population.config.min_count if mass_bins is None else 5,
            ),
        }
    return result


def compare(check: Population, baseline: Population) -> dict[str, Any]:
    """The same signals under a cross-check's models and under the study's own."""
    bins = int(np.clip(np.sqrt(len(check.found) / 15), 1, check.config.mass_bins))
    return {"check": summarise(check, bins), "baseline": summarise(baseline, bins)}
