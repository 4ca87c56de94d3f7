"""The third data set of MLGWSC-1 (Schäfer et al. 2023, arXiv:2209.11146): making it, and scoring a search.

    mlgwsc.py make CURVES FOLDER --hours 24 --seed 1    # FOLDER/noise and FOLDER/signals, a stretch at a time
    mlgwsc.py score FOLDER CANDIDATES --background FILE

CURVES is a folder of PSDs whose names start with H1 or L1. CANDIDATES is a CSV file with the columns gps_time
and ranking, from FOLDER/signals. The thresholds come from FOLDER/noise alone: from a CSV file with ranking
and far_per_year, or from one that lists its candidates' rankings.
"""

import argparse
import csv
import json
import os
import sys
from pathlib import Path

os.environ.setdefault("OMP_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).with_name("mock_data")))

import numpy as np
from recipe import STRETCH_S, Flaws, make_stretch

from skymax.errors import SkymaxError

_MONTHS_A_YEAR, _MONTH_S, _FOUND_WITHIN_S = 365.25 / 30, 30 * 86400, 0.25
# The challenge scales by its sample's largest distance and chirp mass, which fall this short of the limits.
_SAMPLE_FACTOR = 0.99


def _columns(path: Path) -> dict[str, np.ndarray]:
    with path.open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    wanted = [name for name in ("gps_time", "ranking", "far_per_year") if rows and name in rows[0]]
    if "ranking" not in wanted:
        raise SkymaxError(f"{path}: has no rows with a column named ranking")
    return {name: np.array([float(row[name]) for row in rows]) for name in wanted}


def score(folder: Path, candidates: Path, background: Path) -> dict[str, object]:
    stretches = [json.loads(path.read_text()) for path in sorted(folder.glob("stretch-*.json"))]
    found, noise = _columns(candidates), _columns(background)
    if not stretches or "gps_time" not in found:
        raise SkymaxError(f"{candidates}: has no gps_time" if stretches else f"{folder}: holds no stretches")
    times, weight = (np.concatenate([own[key] for own in stretches]) for key in ("gps_time", "weight_mpc3"))
    order = np.argsort(found["gps_time"])
    edges = np.searchsorted(found["gps_time"][order], times + _FOUND_WITHIN_S * np.array([[-1], [1]]))
    best = np.array([found["ranking"][order[low:high]].max(initial=-np.inf) for low, high in edges.T])
    levels, seconds = -np.sort(-noise["ranking"]), STRETCH_S * len(stretches)
    is_a_list = "gps_time" in noise or "far_per_year" not in noise
    rates = (
        np.arange(1, len(levels) + 1) * _MONTH_S / seconds
        if is_a_list
        else np.sort(noise["far_per_year"]) / _MONTHS_A_YEAR
    )
    # Each stretch's weight is itself measured, from a pool of draws.
    pooled = np.linalg.norm([own["weight_error"] for own in stretches]) / len(stretches)
    result: dict[str, object] = {"hours": seconds / 3600, "signals": len(times)}
    for rate in (rate for rate in (1, 10, 100) if rates[0] <= rate <= rates[-1]):
        threshold = np.interp(np.log(rate), np.log(rates), levels)
        parts = weight * (best > threshold)
        distance = _SAMPLE_FACTOR * np.cbrt(parts.mean())
        error = np.hypot(parts.std() / np.sqrt(len(parts)) / (parts.mean() or 1), pooled) * distance / 3
        result[f"{rate} a month"] = {"threshold": threshold, "distance_mpc": distance, "error_mpc": error}
    return result


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    actions = parser.add_subparsers(dest="action", required=True)
    make, scoring = actions.add_parser("make"), actions.add_parser("score")
    make.add_argument("curves", type=Path)
    for own in (make, scoring):
        own.add_argument("folder", type=Path)
    make.add_argument("--hours", type=float, default=24)
    make.add_argument("--seed", type=int, required=True)
    make.add_argument("--blips", type=float, default=0, metavar="PER_MINUTE", help="beyond the recipe")
    make.add_argument(
        "--drift", type=float, default=0, metavar="SHARE", help="of the amplitude; beyond it too"
    )
    scoring.add_argument("candidates", type=Path)
    scoring.add_argument("--background", required=True, type=Path)
    args = parser.parse_args()
    try:
        if args.action == "score":
            print(json.dumps(score(args.folder, args.candidates, args.background), indent=1))
            return
        for number in range(int(np.ceil(args.hours * 3600 / STRETCH_S))):
            make_stretch(args.curves, args.folder, args.seed, number, Flaws(args.blips, args.drift))
    except (SkymaxError, OSError, ValueError) as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
