"""MLGWSC-1's sensitive distance, for any list of candidates."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from scripts.validation.mock_data.recipe import STRETCH_S
from scripts.validation.ranked_rows import columns
from skymax.errors import SkymaxError

_MONTHS_A_YEAR, _MONTH_S, FOUND_WITHIN_S = 365.25 / 30, 30 * 86400, 0.25
# The challenge scales by its sample's largest distance and chirp mass, which fall this short of the limits.
_SAMPLE_FACTOR = 0.99


def read_stretches(folder: Path) -> list[dict[str, Any]]:
    """Return the records of the mock data in `folder`, which list its signals."""
    if not (paths := sorted(folder.glob("stretch-*.json"))):
        raise SkymaxError(f"{folder}: holds no stretches")
    return [json.loads(path.read_text()) for path in paths]


def ranked_signals(folder: Path, candidates: Path) -> tuple[np.ndarray, np.ndarray]:
    """Return each signal's best ranking among the `candidates`, or -∞, and its weight in Mpc³."""
    stretches, listed = read_stretches(folder), columns(candidates)
    if "gps_time" not in listed:
        raise SkymaxError(f"{candidates}: has no gps_time")
    times, weight = (np.concatenate([s[key] for s in stretches]) for key in ("gps_time", "weight_mpc3"))
    order = np.argsort(listed["gps_time"])
    edges = np.searchsorted(listed["gps_time"][order], times + FOUND_WITHIN_S * np.array([[-1], [1]]))
    best = [listed["ranking"][order[low:high]].max(initial=-np.inf) for low, high in edges.T]
    return np.array(best), weight


def score(folder: Path, candidates: Path, background: Path) -> dict[str, object]:
    """Return the sensitive distance, with its errors, at 1, 10 and 100 false alarms a month.

    It is the cube root of the signals' mean weight, where one that is missed counts as 0. A rate that the
    background does not reach is left out.

    folder: the mock data, with its stretches' records
    candidates: a table from the search of the strain with signals
    background: a table from the search of the noise alone, which sets the thresholds
    """
    stretches, noise = read_stretches(folder), columns(background)
    best, weight = ranked_signals(folder, candidates)
    seconds = sum(stretch.get("seconds", STRETCH_S) for stretch in stretches)
    levels, rates, rate_errors = _monthly(noise, seconds)
    # Each stretch's weight is itself measured, from a pool of draws.
    pooled = np.linalg.norm([stretch["weight_error"] for stretch in stretches]) / len(stretches)
    ends = np.cumsum([len(stretch["gps_time"]) for stretch in stretches])
    result: dict[str, object] = {"hours": seconds / 3600, "signals": len(best)}
    for rate in (rate for rate in (1, 10, 100) if rates[0] <= rate <= rates[-1]):
        around = np.log(np.clip(rate * np.exp([-1, 0, 1]), rates[0], rates[-1]))
        high, threshold, low = np.interp(around, np.log(rates), levels)
        found_weight = weight * (best > threshold)
        distance, volume = _SAMPLE_FACTOR * np.cbrt(found_weight.mean()), found_weight.mean() or 1
        per_e_fold = np.mean(weight * ((best > low) & (best <= high))) / (np.ptp(around) or 1) / volume
        # These are shares of the volume.
        from_threshold = per_e_fold * np.interp(rate, rates, rate_errors / rates)
        from_signals = np.hypot(found_weight.std() / np.sqrt(len(found_weight)) / volume, pooled)
        # Another day would draw other noise curves too, which only the stretches' scatter shows.
        volumes = [weights.mean() for weights in np.split(found_weight, ends[:-1]) if len(weights)]
        with_curves = max(np.std(volumes) / np.sqrt(max(len(volumes) - 1, 1)) / volume, from_signals)
        result[f"{rate} a month"] = {
            "threshold": threshold,
            "distance_mpc": distance,
            "error_mpc": np.hypot(from_signals, from_threshold) * distance / 3,
            "error_with_curves_mpc": np.hypot(with_curves, from_threshold) * distance / 3,
        }
    return result


def _monthly(noise: dict[str, np.ndarray], seconds: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return falling rankings, the false alarms a month from each up, and their errors (0 if unknown)."""
    levels = -np.sort(-noise["ranking"])
    if "gps_time" in noise or "far_per_year" not in noise:
        count = np.arange(1, len(levels) + 1)
        return levels, count * _MONTH_S / seconds, np.sqrt(count) * _MONTH_S / seconds
    order = np.argsort(noise["far_per_year"])
    errors = noise.get("far_error_per_year", np.zeros(len(levels)))
    return levels, noise["far_per_year"][order] / _MONTHS_A_YEAR, errors[order] / _MONTHS_A_YEAR
