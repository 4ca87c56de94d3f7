"""Copy the counted thresholds of a run of the `paper` preset into docs/results/paper.json, with their cost.

    python -m scripts.docs.record_counts FOLDER CONFIG

It takes every bank whose thresholds are done, so the run need not be finished, and keeps the record's other
banks. The forecast comes from a fresh pilot, so run this on the machine that ran the study.
"""

import argparse
from collections import defaultdict
from pathlib import Path

import skymax
from scripts.docs.job_costs import costs
from scripts.docs.recorded import RESULTS, add_to_record
from skymax.cli.process import set_up_process
from skymax.formats.config import load_config
from skymax.formats.documents import read_document
from skymax.pipeline.cost import Planner
from skymax.pipeline.pilot_cache import pilots

_RULES = ("filter", "slides")
_KEPT = ("aligned_search", "sub_search", "background_years", "floor", "confidence")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path, help="the output of `skymax run`")
    parser.add_argument("config", help="its config or preset")
    args = parser.parse_args()
    set_up_process()
    config, forecast = load_config(args.config), defaultdict[tuple[str, str], float](float)
    planner = Planner(config, pilots(config), args.folder)
    for rule, job in planner.jobs():
        if rule in _RULES:
            forecast[job["space"], job["kind"]] += planner.cost(rule, job).seconds / 60
    for space, kind in forecast:
        if (path := args.folder / space / kind / "thresholds.json").exists():
            document, spent = read_document(path, "thresholds"), costs(args.folder, f"{space}/{kind}")
            entry = {key: document[key] for key in _KEPT} | {
                "templates": len(skymax.load_bank(path.with_name("bank.hdf"))),
                "costs": {rule: spent[rule] for rule in _RULES},
                "forecast_cpu_minutes": forecast[space, kind],
            }
            add_to_record(RESULTS / "paper.json", entry, f"{space} {kind}")


if __name__ == "__main__":
    main()
