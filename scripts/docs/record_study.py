"""Copy a finished study's figures and plots into docs/results, so that the docs can quote them.

python -m scripts.docs.record_study FOLDER NAME    # writes NAME.json, and NAME-SPACE.png
python -m scripts.docs.write_tables                # then brings the tables up to date
"""

import argparse
import shutil
from pathlib import Path
from typing import Any

import numpy as np

import skymax
from scripts.docs.job_costs import costs
from scripts.docs.recorded import RESULTS
from skymax.formats.documents import read_document, write_json

# The endings of the names of a report's maps. The first that a study has is kept.
_MAPS = ("precession-and-modes", "ptf", "bayes-sensitivity", "sensitivity")


def best_bin(values: Any, errors: Any) -> list[float]:
    """Return the highest value in a map of relative sensitivity, and its error."""
    values, errors = np.array(values, float).ravel(), np.array(errors, float).ravel()
    return [values[n := np.nanargmax(values)], errors[n]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path, help="the output of `skymax run`")
    parser.add_argument("name", help="such as laptop")
    args = parser.parse_args()
    study, spaces = skymax.load_study(args.folder), {}
    for name, summary in study.summary.items():
        mass, angle = (study.maps(name)[plane] for plane in ("mass", "angle"))
        values, errors = (np.array(mass[key], float) for key in ("value", "error"))
        highest = np.flatnonzero(np.isfinite(values).any(axis=0))[-1]
        checks = {}
        for label, models in study.config["spaces"][name]["cross_checks"].items():
            cross_check = read_document(args.folder / name / "cross-checks" / f"{label}.json", "cross-check")
            checks[label] = models | {
                side: {
                    kind: [bank["effective_fitting_factor"], bank["effective_fitting_factor_error"]]
                    for kind in ("aligned", "precessing")
                    if (bank := cross_check[side].get(kind))
                }
                for side in ("check", "baseline")
            }
        spaces[name] = summary | {
            "lowest_mass_ratios": np.nanmean(values[:, 0]),
            "best_bin_at_highest_mass_ratios": best_bin(values[:, highest], errors[:, highest]),
            "best_bin_over_angles": best_bin(angle["value"], angle["error"]),
            "cross_checks": checks,
        }
        maps = (args.folder / "report" / f"{name}-{ending}.png" for ending in _MAPS)
        shutil.copy(next(filter(Path.exists, maps)), RESULTS / f"{args.name}-{name}.png")
    write_json(RESULTS / f"{args.name}.json", {"spaces": spaces, "costs": costs(args.folder)})


if __name__ == "__main__":
    main()
