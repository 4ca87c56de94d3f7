"""Time skymax beside sbank and PyCBC, one core each, and check that the answers agree.

    scripts/install-peers.sh
    .venv/bin/python scripts/benchmark.py [w1 w2 w3 fitting filter scaling pycbc]

Each part writes FOLDER/<part>.json. `fitting` and `filter` use the banks that `w2` leaves.
"""

import argparse
import json
import os
import platform
import re
import sys
from pathlib import Path

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
for name in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):
    os.environ.pop(name, None)
sys.path.insert(0, str(Path(__file__).with_name("benchmarks")))

import scaling
import side_by_side
import with_pycbc

from skymax.formats.documents import plain, write_json

PARTS = {
    "w1": lambda peers, folder: side_by_side.placement(peers, folder, "w1"),
    "w2": lambda peers, folder: side_by_side.placement(peers, folder, "w2"),
    "w3": lambda peers, folder: side_by_side.placement(peers, folder, "w3"),
    "fitting": side_by_side.fitting,
    "filter": side_by_side.filtering,
    "scaling": lambda *_: scaling.measure(),
    "pycbc": with_pycbc.check,
}


def processor() -> str:
    facts = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", facts.read_text()) if facts.exists() else None
    return found[1] if found else platform.processor()


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)} (default: all)")
    parser.add_argument("--peers", type=Path, default=Path(".venv-peers"))
    parser.add_argument("--folder", type=Path, default=Path("results/benchmark"))
    args = parser.parse_args()
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()}")
    folder = args.folder.absolute()
    side_by_side.skymax(folder, "compile", "compile")
    for part in args.parts or PARTS:
        result = {"processor": processor(), **PARTS[part](args.peers, folder)}
        write_json(folder / f"{part}.json", result)
        print(part, json.dumps(plain(result), indent=1), flush=True)


if __name__ == "__main__":
    main()
