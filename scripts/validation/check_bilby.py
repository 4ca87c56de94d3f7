"""Does bilby_pipe accept `skymax export`'s files, and does bilby's likelihood peak at the candidate?

    python -m scripts.validation.check_bilby FOUND PYTHON EVENT [EVENT ...]

FOUND is the folder of a finished search, such as that of `check_events`, and each EVENT is the name of a
known event in it. PYTHON is the interpreter of an environment that has bilby_pipe. The figures go into
docs/results/bilby-check.json.
"""

import argparse
import json
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import skymax
from scripts.docs.recorded import RESULTS
from scripts.validation.pass_marks import Mark, conclude
from skymax.formats.documents import write_json

# Two waveform models' merger times differ by some milliseconds, and more for heavier binaries.
_WITHIN_S = 0.025
_TIMED_SNR = 4.5  # a quieter detector does not fix the time
# bilby takes the strain as it was recorded, with one PSD and a model that has more freedom.
_SNR_SHARE = 0.1


def _peak(python: Path, ini: Path) -> dict[str, Any]:
    """Return the peak of the likelihood that bilby_pipe makes from the `ini` file."""
    if not (result := ini.with_suffix(".json")).exists():
        worker, path = Path(__file__).with_name("bilby_peak.py"), f"{python.parent}:{os.environ['PATH']}"
        subprocess.run([python, worker, ini, result], check=True, env=os.environ | {"PATH": path})
    return json.loads(result.read_text())


def _marks(name: str, entry: dict[str, Any]) -> Iterator[Mark]:
    ours, peak = entry["candidate"], entry["peak"]
    yield Mark.near(f"{name}: the peak's time after the candidate's (s)", peak["later_s"], 0, _WITHIN_S)
    yield Mark.near(f"{name}: its SNR over the candidate's", peak["snr"] / ours["snr"], 1, _SNR_SHARE)
    yield Mark(f"{name}: its chirp mass", peak["chirp_mass"], *ours["chirp_mass_interval"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("found", type=Path, metavar="FOUND")
    parser.add_argument("python", type=Path, metavar="PYTHON")
    parser.add_argument("events", nargs="+", metavar="EVENT")
    parser.add_argument("--folder", type=Path, default=Path("results/bilby"), help="keeps the steps")
    args = parser.parse_args()
    search, record = skymax.load_search(args.found), {}
    names = [row["known_event"] for row in search.candidates]
    numbers = {name: names.index(name) for name in args.events}
    export = ["export", args.found, "--format=bilby-pipe", f"--top={max(numbers.values()) + 1}"]
    subprocess.run([sys.executable, "-m", "skymax", *export, "--output", args.folder], check=True)
    for name, number in numbers.items():
        row = search.candidates[number]
        peak = _peak(args.python.absolute(), args.folder.absolute() / f"candidate-{number + 1}.ini")
        masses = [row[f"chirp_mass_source_{end}"] * (1 + row["redshift"]) for end in ("low", "high")]
        ours = {"snr": row["network_snr"], "chirp_mass": row["chirp_mass"], "chirp_mass_interval": masses}
        peak["later_s"] = max(
            (
                t - row[f"{d}_end_time"]
                for d, t in peak.pop("arrival_times").items()
                if row[f"{d}_snr"] > _TIMED_SNR
            ),
            key=abs,
        )
        record[name] = {"candidate": ours, "peak": peak}
    write_json(RESULTS / "bilby-check.json", record)
    conclude(mark for name, entry in record.items() for mark in _marks(name, entry))


if __name__ == "__main__":
    main()
