"""Fit the constants of `skymax plan` to some studies, and check it on others.

`run` makes the studies of forecast_setups.yaml, and carries on where it was stopped. `fit` rewrites
skymax's fitted.json from those under `fit`, and any other finished folders that you name. `check` sets the
forecast beside those under `check`, in docs/results/forecast-check.json.
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from job_costs import costs
from recorded import RESULTS
from scipy.optimize import least_squares

import skymax
from skymax.config import Config
from skymax.config.spaces import KINDS
from skymax.formats.documents import write_json
from skymax.pipeline.cost import Planner
from skymax.pipeline.forecast import FITTED_FILE, fitted
from skymax.pipeline.pilot_cache import pilots

SETUPS = yaml.safe_load(Path(__file__).with_name("forecast_setups.yaml").read_text())
RULES = {
    "place": ("coarse_bank", "fill_band"),
    "fitting-factors": ("fitting_factors",),
    "filter": ("filter",),
}


class Finished:
    def __init__(self, folder: Path) -> None:
        study = skymax.load_study(folder)
        self.config = Config(**study.config)
        self.pilots, self.costs = pilots(self.config, folder), costs(folder)
        self.templates = {(s, k): len(study.bank(s, k)) for s in self.config.spaces for k in KINDS}

    def planner(self, constants: dict[str, Any]) -> Planner:
        return Planner(self.config, self.pilots, None, constants)

    def errors(self, constants: dict[str, Any]) -> list[float]:
        """The logarithm of each bank's forecast over its size. A trifle either way is no matter."""
        planner, trifle = (
            self.planner(constants),
            30 + 0.03 * min(self.templates[s, "aligned"] for s in self.config.spaces),
        )
        return [
            np.log((planner.templates(*key) + trifle) / (count + trifle))
            for key, count in self.templates.items()
        ]

    def minutes(self, constants: dict[str, Any], rules: tuple[str, ...] = ()) -> float:
        planner = self.planner(constants)
        return sum(planner.cost(*job).seconds for job in planner.jobs() if job[0] in rules or not rules) / 60


def run(folder: Path, names: list[str]) -> None:
    for name, config in (SETUPS["fit"] | SETUPS["check"]).items():
        if name in names or not names:
            write_json(path := folder / f"{name}.json", config)
            command = ["run", "--config", str(path), "--outdir", str(folder / name), "--cores", "1"]
            subprocess.run([sys.executable, "-m", "skymax", *command], check=True)


def fit(studies: list[Finished]) -> dict[str, Any]:
    # Each constant is drawn gently to a value that its meaning suggests, since the studies are few.
    prior = np.log([0.2, 0.75, 0.7, 0.75, 0.2, 0.5])

    def constants(logs: Any) -> dict[str, Any]:
        values = np.exp(logs).tolist()
        kinds = {k: {"edge_rad": values[2 * n], "gap": values[2 * n + 1]} for n, k in enumerate(KINDS)}
        return fitted() | kinds | {"slowing": values[4], "edge_power": values[5]}

    def residuals(logs: Any) -> Any:
        return np.concatenate([*(own.errors(constants(logs)) for own in studies), 0.15 * (logs - prior)])

    found = constants(least_squares(residuals, prior, diff_step=0.02).x)
    found["spread"] = float(
        np.exp(2 * np.sqrt(np.mean(np.concatenate([s.errors(found) for s in studies]) ** 2)))
    )

    def timed(logs: Any) -> dict[str, Any]:
        *paces, crowding = np.exp(logs).tolist()
        return found | {
            "crowding": crowding,
            "time": {c: paces[2 * n : 2 * n + 2] for n, c in enumerate(RULES)},
        }

    def time_errors(logs: Any) -> list[float]:
        errors = [
            np.log(s.minutes(timed(logs), rules) / s.costs[command]["cpu_minutes"])
            for s in studies
            for command, rules in RULES.items()
        ]
        return [*errors, *(0.1 * (logs - time_prior))]

    time_prior = np.log([1.1, 0.1] * len(RULES) + [0.2])
    found = timed(least_squares(time_errors, time_prior).x)
    return json.loads(json.dumps(found), parse_float=lambda text: float(f"{float(text):.3g}"))


def compared(study: Finished) -> dict[str, Any]:
    """Each pair is the forecast, and what the run gave."""
    planner, spent = study.planner(fitted()), study.costs
    return {
        "f_lower": study.config.noise.f_lower,
        "templates": {
            " ".join(key): [round(planner.templates(*key)), count] for key, count in study.templates.items()
        },
        "spread": {" ".join(key): own.spread for key, own in planner.forecasts.items()},
        "cpu_minutes": [study.minutes(fitted()), spent["everything"]["cpu_minutes"]],
        "cpu_minutes_by_command": {
            c: [study.minutes(fitted(), rules), spent[c]["cpu_minutes"]] for c, rules in RULES.items()
        },
        "memory_mb": [
            max(planner.cost(*job).memory_mb for job in planner.jobs()),
            spent["everything"]["peak_mb"],
        ],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=("run", "fit", "check"))
    parser.add_argument("more", nargs="*", help="to run, the set-ups; otherwise, more folders to fit to")
    parser.add_argument("--folder", type=Path, default=Path("results/forecast"))
    args = parser.parse_intermixed_args()
    if args.action == "run":
        run(args.folder, args.more)
        return
    folders = {role: [args.folder / name for name in SETUPS[role]] for role in ("fit", "check")}
    folders["fit"] += map(Path, args.more)
    if args.action == "fit":
        write_json(FITTED_FILE, fit([Finished(folder) for folder in folders["fit"]]))
    else:
        found = {folder.name: compared(Finished(folder)) for folder in folders["check"]}
        write_json(RESULTS / "forecast-check.json", found)


if __name__ == "__main__":
    main()
