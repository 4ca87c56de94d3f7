"""How the BBH banks move with the two things that the paper leaves open: convergence and the noise curve."""

import argparse
import json
import subprocess
import sys
from pathlib import Path
from typing import Any

from skymax.formats.documents import read_document, write_json

HIGH, LOW = (f"aLIGOEarly{level}SensitivityP1200087" for level in ("High", "Low"))
VARIANTS = [(30, HIGH), (300, LOW), (2000, HIGH)]


def skymax(*words: object) -> str:
    command = [sys.executable, "-m", "skymax", *map(str, words)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def measure(folder: Path, convergence: int, curve: str) -> dict[str, Any]:
    """The laptop preset's BBH banks, with one change, judged on 5,000 signals."""
    bank = {"convergence": convergence}
    space = {"aligned": bank, "precessing": bank, "injections": {"count": 5000, "batches": 1}}
    config = folder / "config.json"
    write_json(
        config, {"extends": "laptop", "noise": {"psd": curve}, "spaces": {"nsbh": False, "bbh": space}}
    )
    skymax("run", "--config", config, "--outdir", folder, "bbh/effectualness.json")
    found = read_document(folder / "bbh/effectualness.json", "effectualness")
    aligned, added = found["provenance"]["settings"]["templates"]
    result: dict[str, Any] = {"convergence": convergence, "curve": curve}
    for kind, templates, far in (("aligned", aligned, 0.01), ("precessing", aligned + added, 0.005)):
        printed = skymax(
            "predict",
            "--config",
            config,
            "--space",
            "bbh",
            "--bank",
            folder / f"bbh/{kind}/bank.hdf",
            "--far",
            far,
        )
        recovery = {key: value for key, value in found[kind].items() if key.startswith("effective")}
        result[kind] = {"templates": templates, **recovery, "predicted_threshold": float(printed.split()[-1])}
    return result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, default=Path("results/vary-bbh"))
    folder = parser.parse_args().folder
    results = [
        measure(folder / f"{convergence}-{curve}", convergence, curve) for convergence, curve in VARIANTS
    ]
    write_json(folder / "summary.json", results)
    print(json.dumps(results, indent=1))


if __name__ == "__main__":
    main()
