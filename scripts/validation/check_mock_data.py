"""How sensitive is `skymax search` on hours or days of mock data, and do its false-alarm rates hold?

    python -m scripts.validation.check_mock_data PART [CURVES] --seed N

The parts are:
  challenge  MLGWSC-1's sensitive distance, with the population's prior
  default    the same, with no option but the strain
  even       the same, with every template as likely as any other
  dirty      the volume and the unshifted rates with all of real data's flaws, beside those without
  flaws      the unshifted rates and the volume, with drift, with blips, and with a few loud signals
  observing  with O3a's segments: what single detectors add, their rates, and the calibration of p_astro
  screened   the volume with the usual high threshold for triggers, over that with a low one
  pieces     one long file, beside short ones that are searched on SLURM, and through kills

All but the last need CURVES, a folder of PSDs as for `mlgwsc make`, and `dirty` and `observing` need
--real-data. A part that was stopped carries on. Its figures go into docs/results/mock-data-check.json, and
the exit status is 1 if a pass mark is missed.
"""

import argparse
import json
from pathlib import Path

from scripts.docs.recorded import RESULTS, add_to_record
from scripts.validation.mock_data import marks, pieces, trials
from scripts.validation.pass_marks import conclude
from skymax.formats.documents import plain


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "part", choices=("challenge", "default", "even", "dirty", "flaws", "observing", "screened", "pieces")
    )
    parser.add_argument("curves", type=Path, nargs="?", metavar="CURVES")
    parser.add_argument("--hours", type=int, default=24)
    parser.add_argument("--seed", type=int, required=True)
    parser.add_argument("--folder", type=Path, default=Path("results/mock-data"), help="keeps the steps")
    parser.add_argument("--record", type=Path, default=RESULTS / "mock-data-check.json")
    parser.add_argument("--real-data", type=Path, metavar="FOLDER", help="with O3a's segments and glitches")
    parser.add_argument("--shapes", choices=("development", "all"), default="all", help="of dirty's glitches")
    args = parser.parse_args()
    needs_real_data = args.part in ("dirty", "observing")
    if needs_real_data and not args.real_data:
        parser.error(f"{args.part} needs --real-data")
    folder = args.folder.absolute() / f"{args.hours}h-{args.seed}"
    if args.part == "pieces":
        figures = pieces.check(folder, args.hours, args.seed)
    elif args.curves:
        options = (args.real_data.absolute(), args.shapes) if needs_real_data else ()
        figures = getattr(trials.Trials(args.curves, folder, args.hours, args.seed), args.part)(*options)
    else:
        parser.error(f"{args.part} needs CURVES")
    print(json.dumps(plain(figures)))
    add_to_record(args.record, {"hours": args.hours, "seed": args.seed} | figures, args.part)
    conclude(getattr(marks, args.part)(figures))


if __name__ == "__main__":
    main()
