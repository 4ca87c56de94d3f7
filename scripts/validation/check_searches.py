"""Do the sampled thresholds, the Bayes factor and the predicted volumes agree with slower, plainer ways?

    python -m scripts.validation.check_searches PART --bank FILE --size N --seed N

The parts are:
  counted    sampled rates beside those of time slides, and the slope of signals over noise
  reference  the fast ln B beside the plain integral, near the threshold
  injected   the volume that a search finds in strain with signals, beside the predicted one
  recovered  the share of their SNR with which a search finds loud signals of mass ratio near 9

Each part takes a config and a bank from its study. With --label, it adds its figures to
docs/results/search-check.json. The exit status says whether they meet the part's pass marks.
"""

import argparse
import json
from pathlib import Path

from scripts.docs.recorded import RESULTS, add_to_record
from scripts.validation.pass_marks import conclude
from scripts.validation.search_checks import counted, injected, recovered, reference
from scripts.validation.search_checks.case import Case
from skymax.formats.config import load_config, override
from skymax.formats.documents import plain
from skymax.stages.context import Context

PARTS = {"counted": counted, "reference": reference, "injected": injected, "recovered": recovered}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=PARTS)
    parser.add_argument("--config", default="best")
    parser.add_argument("--space", default="bbh")
    parser.add_argument("--bank", required=True, type=Path)
    parser.add_argument(
        "--size", required=True, type=float, help="hours of noise, or a number of signals or draws"
    )
    parser.add_argument("--chirp-mass", nargs=2, type=float, help="only this band of the space and the bank")
    parser.add_argument("--draws", type=int, default=1000, help="for each sampled threshold")
    parser.add_argument("--seed", required=True, type=int)
    parser.add_argument("--folder", type=Path, default=Path("results/search-check"), help="keeps the steps")
    parser.add_argument("--label", help="record the figures under this name")
    parser.add_argument("--record", type=Path, default=RESULTS / "search-check.json")
    args = parser.parse_args()
    changes = {"seed": args.seed, "thresholds": {"draws": args.draws}}
    changes |= {"spaces": {args.space: {"chirp_mass": args.chirp_mass}}} if args.chirp_mass else {}
    context = Context(override(load_config(args.config), changes), args.space)
    case = Case(context, args.bank, args.folder)
    figures = {"templates": len(case.templates), "seed": args.seed, "chirp_mass": args.chirp_mass}
    figures |= PARTS[args.part].check(case, args.size)
    print(json.dumps(plain(figures)))
    if args.label:
        add_to_record(args.record, figures, args.part, args.label)
    conclude(PARTS[args.part].marks(figures))


if __name__ == "__main__":
    main()
