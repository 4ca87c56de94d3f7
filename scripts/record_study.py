"""Copy a finished study's figures into docs/results, from which scripts/write_tables.py makes the tables."""

import argparse
import shutil
from pathlib import Path
from typing import Any

import numpy as np
from job_costs import costs
from recorded import RESULTS

import skymax
from skymax.formats.documents import read_document, write_json


def best_bin(values: Any, errors: Any) -> list[float]:
    values, errors = np.array(values, float).ravel(), np.array(errors, float).ravel()
    return [values[n := np.nanargmax(values)], errors[n]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("name", help="such as laptop")
    args = parser.parse_args()
    study, spaces = skymax.load_study(args.folder), {}
    for name, summary in study.summary.items():
        mass, angle = (study.maps(name)[plane] for plane in ("mass", "angle"))
        values, errors = (np.array(mass[key], float) for key in ("value", "error"))
        highest = np.flatnonzero(np.isfinite(values).any(axis=0))[-1]
        checks = {}
        for label, models in study.config["spaces"][name]["cross_checks"].items():
            found = read_document(args.folder / name / "cross-checks" / f"{label}.json", "cross-check")
            checks[label] = models | {
                side: {
                    kind: [own["effective_fitting_factor"], own["effective_fitting_factor_error"]]
                    for kind in ("aligned", "precessing")
                    if (own := found[side].get(kind))
                }
                for side in ("check", "baseline")
            }
        spaces[name] = summary | {
            "lowest_mass_ratios": np.nanmean(values[:, 0]),
            "best_bin_at_highest_mass_ratios": best_bin(values[:, highest], errors[:, highest]),
            "best_bin_over_angles": best_bin(angle["value"], angle["error"]),
            "cross_checks": checks,
        }
        pair = "-bayes" if summary.get("searches") else ""
        shutil.copy(
            args.folder / "report" / f"{name}{pair}-sensitivity.png", RESULTS / f"{args.name}-{name}.png"
        )
    write_json(RESULTS / f"{args.name}.json", {"spaces": spaces, "costs": costs(args.folder)})


if __name__ == "__main__":
    main()
