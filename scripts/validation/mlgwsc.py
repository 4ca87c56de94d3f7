"""Make the third data set of MLGWSC-1 (Schäfer et al. 2023, arXiv:2209.11146), and score a search of it.

    python -m scripts.validation.mlgwsc make CURVES FOLDER --hours 24 --seed 1
    python -m scripts.validation.mlgwsc score FOLDER CANDIDATES --background FILE

`make` writes FOLDER/noise, and the same noise with signals in FOLDER/signals. CURVES is a folder of PSDs
whose names start with H1 or L1.

`score` prints any search's sensitive distance. CANDIDATES is a CSV file with the columns gps_time and
ranking, from FOLDER/signals. The thresholds come from FOLDER/noise alone: from a CSV file with ranking and
far_per_year, or from one that lists its candidates.
"""

import argparse
import json
import sys
from pathlib import Path

from scripts.validation.mock_data.recipe import Flaws, make_hours
from scripts.validation.mock_data.scoring import score
from skymax.errors import SkymaxError


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    actions = parser.add_subparsers(dest="action", required=True)
    make, scoring = actions.add_parser("make"), actions.add_parser("score")
    make.add_argument("curves", type=Path)
    for action in (make, scoring):
        action.add_argument("folder", type=Path)
    make.add_argument("--hours", type=float, default=24)
    make.add_argument("--seed", type=int, required=True)
    make.add_argument("--blips", type=float, default=0, metavar="PER_MINUTE", help="beyond the recipe")
    make.add_argument(
        "--drift", type=float, default=0, metavar="SHARE", help="of the amplitude; beyond it too"
    )
    make.add_argument("--real-data", default="", metavar="FOLDER", help="take O3a's segments from there")
    make.add_argument(
        "--dirt",
        choices=("development", "all"),
        default="",
        help="with --real-data: add all flaws, with these shapes of glitch",
    )
    scoring.add_argument("candidates", type=Path)
    scoring.add_argument("--background", required=True, type=Path)
    args = parser.parse_args()
    if args.action == "make" and args.dirt and not args.real_data:
        parser.error("--dirt needs --real-data")
    try:
        if args.action == "score":
            print(json.dumps(score(args.folder, args.candidates, args.background), indent=1))
        else:
            make_hours(
                args.curves,
                args.folder,
                args.seed,
                args.hours,
                Flaws(args.blips, args.drift, 0, args.real_data, args.dirt),
            )
    except (SkymaxError, OSError, ValueError) as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
