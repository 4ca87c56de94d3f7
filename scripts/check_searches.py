"""Check the sampled thresholds, the Bayes factor and the foretold volumes against slower, plainer ways.

counted    sampled rates beside those of time slides, for both rankings, and the slope of signals over noise
reference  the fast ln B beside the plain integral, near the threshold
injected   the volume that a search finds in strain with signals, beside the one that its ladders foretell
widened    sampled rates over predicted ones, as the neighbourhood of each trial widens
limit      the volumes of ever denser aligned and harmonic banks, over the given bank's

Each part takes a config and some of its study's output folder, and adds its figures to
docs/results/search-check.json under a label. The exit status says whether they meet the part's pass marks.
"""

import argparse
import json
import os
import sys
from pathlib import Path

os.environ.setdefault("OMP_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).with_name("search_checks")))

import counted
import injected
import limit
import reference
import widened
from case import Case
from recorded import RESULTS, add_to_record, conclude

from skymax.formats.config import load_config, override
from skymax.formats.documents import plain
from skymax.stages.context import Context

PARTS = {part.__name__: part for part in (counted, reference, injected, widened, limit)}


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
    found = {"templates": len(case.templates), "seed": args.seed, "chirp_mass": args.chirp_mass}
    found |= PARTS[args.part].check(case, args.size)
    print(json.dumps(plain(found)))
    if args.label:
        add_to_record(args.record, found, args.part, args.label)
    conclude(PARTS[args.part].marks(found))


if __name__ == "__main__":
    main()
