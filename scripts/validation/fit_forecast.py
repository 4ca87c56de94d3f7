"""Fit the constants of `skymax plan` to some studies, and see how well it forecasts the cost of others.

    python -m scripts.validation.fit_forecast run [SETUP ...]
    python -m scripts.validation.fit_forecast fit [FOLDER ...]
    python -m scripts.validation.fit_forecast check

`run` makes the studies of forecast_setups.yaml, and carries on where it was stopped. `fit` rewrites skymax's
fitted.json from those under `fit`, and any other finished folders that you name. `check` sets the forecast
beside those under `check`, in docs/results/forecast-check.json.
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from scipy.optimize import least_squares

import skymax
from scripts.docs.job_costs import costs
from scripts.docs.recorded import RESULTS
from skymax.config import Config
from skymax.config.spaces import KINDS
from skymax.formats.documents import write_json
from skymax.pipeline.cost import Planner
from skymax.pipeline.forecast import FITTED_FILE, fitted
from skymax.pipeline.pilot_cache import pilots

SETUPS = yaml.safe_load(Path(__file__).with_name("forecast_setups.yaml").read_text())
# The Snakemake rules that run each of the commands whose time is fitted.
RULES = {
    "place": ("coarse_bank", "fill_band"),
    "fitting-factors": ("fitting_factors",),
    "filter": ("filter",),
}


class Finished:
    """A finished study: its banks' true sizes and its jobs' true costs, and the pilots that forecast them."""

    def __init__(self, folder: Path) -> None:
        study = skymax.load_study(folder)
        self.config = Config(**study.config)
        self.pilots, self.costs = pilots(self.config, folder), costs(folder)
        self.templates = {(s, k): len(study.bank(s, k)) for s in self.config.spaces for k in KINDS}

    def planner(self, constants: dict[str, Any]) -> Planner:
        return Planner(self.config, self.pilots, None, constants)

    def errors(self, constants: dict[str, Any]) -> list[float]:
        """Return the logarithm of each bank's forecast size over its true one.

        A few templates are added to both, so that a small bank's error counts for less.
        """
        planner = self.planner(constants)
        padding = 30 + 0.03 * min(self.templates[s, "aligned"] for s in self.config.spaces)
        return [
            np.log((planner.templates(*key) + padding) / (count + padding))
            for key, count in self.templates.items()
        ]

    def minutes(self, constants: dict[str, Any], rules: tuple[str, ...] = ()) -> float:
        """Return the forecast CPU minutes of those Snakemake `rules`, or of all."""
        planner = self.planner(constants)
        return sum(planner.cost(*job).seconds for job in planner.jobs() if job[0] in rules or not rules) / 60


def run(folder: Path, names: list[str]) -> None:
    for name, config in (SETUPS["fit"] | SETUPS["check"]).items():
        if name in names or not names:
            write_json(path := folder / f"{name}.json", config)
            command = ["run", "--config", str(path), "--outdir", str(folder / name), "--cores", "1"]
            subprocess.run([sys.executable, "-m", "skymax", *command], check=True)


def fit(studies: list[Finished]) -> dict[str, Any]:
    """Return the content of fitted.json: the constants for the banks' sizes, and then those for times."""
    # Each constant is drawn gently to a value that its meaning suggests, since the studies are few.
    prior = np.log([0.2, 0.75, 0.7, 0.75, 0.2, 0.5])

    def constants(logs: Any) -> dict[str, Any]:
        values = np.exp(logs).tolist()
        kinds = {k: {"edge_rad": values[2 * n], "gap": values[2 * n + 1]} for n, k in enumerate(KINDS)}
        return fitted() | kinds | {"slowing": values[4], "edge_power": values[5]}

    def residuals(logs: Any) -> Any:
        return np.concatenate([*(study.errors(constants(logs)) for study in studies), 0.15 * (logs - prior)])

    best = constants(least_squares(residuals, prior, diff_step=0.02).x)
    best["spread"] = float(
        np.exp(2 * np.sqrt(np.mean(np.concatenate([s.errors(best) for s in studies]) ** 2)))
    )

    def timed(logs: Any) -> dict[str, Any]:
        *paces, crowding = np.exp(logs).tolist()
        return best | {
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
    best = timed(least_squares(time_errors, time_prior).x)
    return json.loads(json.dumps(best), parse_float=lambda text: float(f"{float(text):.3g}"))


def compared(study: Finished) -> dict[str, Any]:
    """Return the study's figures as pairs: the forecast, and what the run gave."""
    planner, spent = study.planner(fitted()), study.costs
    return {
        "f_lower": study.config.noise.f_lower,
        "templates": {
            " ".join(key): [round(planner.templates(*key)), count] for key, count in study.templates.items()
        },
        "spread": {" ".join(key): forecast.spread for key, forecast in planner.forecasts.items()},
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
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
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
        comparisons = {folder.name: compared(Finished(folder)) for folder in folders["check"]}
        write_json(RESULTS / "forecast-check.json", comparisons)


if __name__ == "__main__":
    main()
