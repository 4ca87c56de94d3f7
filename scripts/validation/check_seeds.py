"""Do the full BBH banks from several seeds agree within the errors that skymax states?

    python -m scripts.validation.check_seeds [SEED ...]

Each seed places the `laptop` preset's banks and measures their effective fitting factors. The docs quote
FOLDER/summary.json, copied to docs/results/seed-check.json.
"""

import argparse
import json
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from scripts.validation.pass_marks import Mark, conclude
from skymax.formats.documents import plain, read_document, write_json


def measure(folder: Path, seed: int, signals: int) -> dict[str, Any]:
    space = {"injections": {"count": signals, "batches": 1}}
    config = {"extends": "laptop", "seed": seed, "spaces": {"nsbh": False, "bbh": space}}
    write_json(folder / "config.json", config)
    words = [
        "run",
        "--config",
        folder / "config.json",
        "--outdir",
        folder,
        "--cores",
        1,
        "bbh/effectualness.json",
    ]
    subprocess.run([sys.executable, "-m", "skymax", *map(str, words)], check=True, capture_output=True)
    return read_document(folder / "bbh/effectualness.json", "effectualness")


def marks(result: dict[str, Any]) -> Iterator[Mark]:
    """Five seeds give the scatter only to a third. An error four times too large says nothing, though."""
    for kind in ("aligned", "precessing"):
        bank = result[kind]
        scatter = bank["standard_deviation"] / np.mean(bank["stated_errors"])
        yield Mark(f"{kind}: scatter between seeds, in stated errors", scatter, least=0.25, most=1.6)
        farthest = bank["largest_deviation_in_stated_errors"]
        yield Mark(f"{kind}: largest deviation, in stated errors", farthest, most=3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("seeds", nargs="*", type=int, default=[21, 22, 23, 24, 4242])
    parser.add_argument("--signals", type=int, default=10_000)
    parser.add_argument("--folder", type=Path, default=Path("results/seed-check"))
    args = parser.parse_args()
    runs = [measure(args.folder / str(seed), seed, args.signals) for seed in args.seeds]
    result: dict[str, Any] = {"seeds": args.seeds, "signals": args.signals}
    for kind in ("aligned", "precessing"):
        value, error, sampling = (
            np.array([run[kind][f"effective_fitting_factor{suffix}"] for run in runs])
            for suffix in ("", "_error", "_sampling_error")
        )
        result[kind] = {
            "effective_fitting_factors": value,
            "stated_errors": error,
            "sampling_errors": sampling,
            "standard_deviation": value.std(ddof=1),
            "largest_deviation_in_stated_errors": (np.abs(value - value.mean()) / error).max(),
        }
    write_json(args.folder / "summary.json", result)
    print(json.dumps(plain(result), indent=1))
    conclude(marks(result))


if __name__ == "__main__":
    main()
