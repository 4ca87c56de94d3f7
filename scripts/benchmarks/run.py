"""How fast is skymax beside its peers, on one core each, and do the answers agree?

    scripts/benchmarks/install-peers.sh && scripts/benchmarks/install-peers.sh mbank
    python -m scripts.benchmarks.run [PART ...]    # each writes FOLDER/PART.json
    python -m scripts.benchmarks.run --merge       # copies those into docs/results/benchmark.json

A part is one workload and one peer. It needs no other part, and times skymax in the same run. The first word
of a name, such as w3 or filter, stands for all the parts that begin with it.
"""

import argparse
import json
import platform
import re
import sys
from functools import partial
from pathlib import Path

import skymax
from scripts.benchmarks import (
    filtering,
    fitting,
    lal_models,
    modes_filtering,
    placing,
    scaling,
    screening,
    searching,
    transforms,
    with_pycbc,
)
from scripts.benchmarks.bench import Bench
from scripts.benchmarks.peer_process import run_timed, work_folder
from scripts.benchmarks.workloads import W1, W2, W3, W6, W7
from scripts.docs.recorded import RESULTS

RECORD = RESULTS / "benchmark.json"
PARTS = {
    "w1-sbank": partial(placing.sbank, workload=W1),
    "w1-brute": partial(placing.brute_bank, workload=W1),
    "w2-sbank": partial(placing.sbank, workload=W2),
    "w3-sbank": partial(placing.sbank, workload=W3),
    "w3-stoch": partial(placing.aligned_stoch_bank, workload=W3),
    "w6-stoch": partial(placing.aligned_stoch_bank, workload=W6),
    "w7-mbank": partial(placing.mbank, workload=W7),
    "fitting-sbank": fitting.sbank,
    "fitting-banksim": fitting.banksim,
    "fitting-exact": fitting.full_transform,
    "filter-w4": filtering.precessing,
    "filter-w5": filtering.aligned,
    "filter-nsbh": filtering.nsbh,
    "filter-modes": modes_filtering.measure,
    "screen-w1": partial(screening.beside_matchedfilter, workload=W1),
    "screen-w3": partial(screening.beside_matchedfilter, workload=W3),
    "search-day": searching.beside_pycbc,
    "search-bank": searching.with_more_templates,
    "search-cores": searching.on_two_cores,
    "models-bbh": partial(lal_models.measure, space="bbh"),
    "models-nsbh": partial(lal_models.measure, space="nsbh"),
    "transform": transforms.measure,
    "scaling": scaling.measure,
    "pycbc": with_pycbc.check,
}


def processor() -> str:
    facts = Path("/proc/cpuinfo")
    match = re.search(r"model name\s*: (.*)", facts.read_text()) if facts.exists() else None
    return match[1] if match else platform.processor()


def run(parts: list[str], args: argparse.Namespace) -> None:
    folder = work_folder(args.folder / "quick" if args.quick else args.folder)
    run_timed([sys.executable, "-m", "skymax", "compile"], folder, "skymax-compile")
    for part in parts:
        bench = Bench(args.peers, args.mbank, work_folder(folder / part), args.quick)
        result = {"processor": processor(), "skymax_version": skymax.__version__, **PARTS[part](bench)}
        text = json.dumps(result, indent=1, default=float)
        (folder / f"{part}.json").write_text(text + "\n")
        print(part, text, flush=True)


def merge(parts: list[str], folder: Path, record: Path) -> None:
    """Copy the parts' results from `folder` into `record`. A part that has none keeps its old one."""
    paths = [path for part in parts if (path := folder / f"{part}.json").exists()]
    if not paths:
        raise FileNotFoundError(f"{folder} has no results of these parts; run them first")
    kept = json.loads(record.read_text()) if record.exists() else {}
    merged = kept | {path.stem: json.loads(path.read_text()) for path in paths}
    record.write_text(json.dumps(merged, indent=1) + "\n")
    print(f"{record} has new results for {', '.join(path.stem for path in paths)}")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)} (default: all)")
    parser.add_argument("--peers", type=Path, default=Path(".venv-peers"))
    parser.add_argument("--mbank", type=Path, default=Path(".venv-mbank"))
    parser.add_argument("--folder", type=Path, default=Path("results/benchmark"))
    modes = parser.add_mutually_exclusive_group()
    modes.add_argument("--quick", action="store_true", help="only check that the parts run, at a small size")
    modes.add_argument("--merge", action="store_true", help="run nothing: record the results in the folder")
    parser.add_argument("--record", type=Path, default=RECORD, help="the file to merge into")
    args = parser.parse_args()
    chosen = {word: [p for p in PARTS if word in (p, p.split("-")[0])] for word in args.parts or PARTS}
    if unknown := [word for word, parts in chosen.items() if not parts]:
        parser.exit(2, f"there is no part {unknown[0]}; choose from {', '.join(PARTS)}\n")
    parts = list(dict.fromkeys(part for group in chosen.values() for part in group))
    try:
        if args.merge:
            merge(parts, args.folder, args.record)
        else:
            run(parts, args)
    except (OSError, RuntimeError) as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
