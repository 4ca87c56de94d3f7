"""MLGWSC-1's sensitive distance, for any list of candidates."""

import json
from pathlib import Path

import numpy as np
from ranked_rows import columns
from recipe import STRETCH_S

from skymax.errors import SkymaxError

_MONTHS_A_YEAR, _MONTH_S, _FOUND_WITHIN_S = 365.25 / 30, 30 * 86400, 0.25
# The challenge scales by its sample's largest distance and chirp mass, which fall this short of the limits.
_SAMPLE_FACTOR = 0.99


def score(folder: Path, candidates: Path, background: Path) -> dict[str, object]:
    stretches = [json.loads(path.read_text()) for path in sorted(folder.glob("stretch-*.json"))]
    found, noise = columns(candidates), columns(background)
    if not stretches or "gps_time" not in found:
        raise SkymaxError(f"{candidates}: has no gps_time" if stretches else f"{folder}: holds no stretches")
    times, weight = (np.concatenate([own[key] for own in stretches]) for key in ("gps_time", "weight_mpc3"))
    order = np.argsort(found["gps_time"])
    edges = np.searchsorted(found["gps_time"][order], times + _FOUND_WITHIN_S * np.array([[-1], [1]]))
    best = np.array([found["ranking"][order[low:high]].max(initial=-np.inf) for low, high in edges.T])
    levels, seconds = -np.sort(-noise["ranking"]), STRETCH_S * len(stretches)
    rates = (
        np.arange(1, len(levels) + 1) * _MONTH_S / seconds
        if "gps_time" in noise or "far_per_year" not in noise
        else np.sort(noise["far_per_year"]) / _MONTHS_A_YEAR
    )
    # Each stretch's weight is itself measured, from a pool of draws.
    pooled = np.linalg.norm([own["weight_error"] for own in stretches]) / len(stretches)
    ends = np.cumsum([len(own["gps_time"]) for own in stretches])
    result: dict[str, object] = {"hours": seconds / 3600, "signals": len(times)}
    for rate in (rate for rate in (1, 10, 100) if rates[0] <= rate <= rates[-1]):
        threshold = np.interp(np.log(rate), np.log(rates), levels)
        parts = weight * (best > threshold)
        distance = _SAMPLE_FACTOR * np.cbrt(parts.mean())
        error = np.hypot(parts.std() / np.sqrt(len(parts)) / (parts.mean() or 1), pooled) * distance / 3
        own = {"threshold": threshold, "distance_mpc": distance, "error_mpc": error}
        if len(stretches) > 1:
            # Another day would draw other noise curves too, which only the stretches' scatter shows.
            volumes = [part.mean() for part in np.split(parts, ends[:-1])]
            scatter = np.std(volumes, ddof=1) / np.sqrt(len(volumes)) / (parts.mean() or 1)
            own["error_with_curves_mpc"] = max(scatter * distance / 3, error)
        result[f"{rate} a month"] = own
    return result
