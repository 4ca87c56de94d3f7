"""Does a search of real strain list the known events, and rank them above its other candidates?

    python -m scripts.validation.check_events DATA

DATA holds GWOSC's files in the folders `events` and `strain`. events/events.tsv has each event's name and GPS
time. All the strain is searched as one, and the events' false-alarm rates go into
docs/results/event-check.json.
"""

import argparse
import csv
from pathlib import Path
from typing import Any

import skymax
from scripts.docs.recorded import RESULTS
from scripts.validation.pass_marks import Mark, conclude
from skymax.formats.documents import write_json

DETECTORS = ("H1", "L1", "V1")
# Wide enough for every event's redshifted masses.
SPACE = {
    "mass1": [5, 250], "mass2": [5, 200], "mass_ratio": [1, 8], "spin1": [0, 0.9], "spin2": [0, 0.9],
    "population": {
        "masses": "power_law_peak", "spin_shape": [1.6, 4.1], "tilts": "mixture",
        "redshift_power": 2.9, "rate": 17,
    },
}  # fmt: skip
CONFIG = {
    "detectors": list(DETECTORS),
    "noise": {"psd": "aLIGO140MpcT1800545", "f_lower": 20, "f_upper": 512},
    "spaces": {"wide": SPACE},
}
_O1_EVENTS = {"GW150914": 1126259462.4, "GW151226": 1135136350.6}  # in `strain`
_WITHIN_S = 0.2  # a candidate this near an event is that event
_CLEAR_SNR = 6.0  # an event with this SNR in two detectors must be confident


def _entry(rows: list[dict[str, Any]], gps: float) -> dict[str, Any] | None:
    """Return the record of the best candidate near the time `gps`, with its place in the list, if any."""
    for place, row in enumerate(rows, 1):
        if abs(row["gps_time"] - gps) < _WITHIN_S:
            snr = {name: row[f"{name}_snr"] for name in DETECTORS if row[f"{name}_snr"]}
            return {key: row[key] for key in ("ranking", "far_per_year", "far_kind", "confident")} | {
                "place": place,
                "snr": snr,
            }
    return None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, metavar="DATA")
    parser.add_argument("--folder", type=Path, default=Path("results/events"), help="keeps the steps")
    args = parser.parse_args()
    with (args.data / "events" / "events.tsv").open() as file:
        times = _O1_EVENTS | {row["event"]: float(row["gps"]) for row in csv.DictReader(file, delimiter="\t")}
    files = {name: sorted(args.data.glob(f"*/*{name}*.hdf*")) for name in DETECTORS}
    files = {
        name: [path for path in paths if path.parent.name in ("events", "strain")]
        for name, paths in files.items()
    }
    bank, events = skymax.place("wide", "harmonic", config=CONFIG), {name: {} for name in times}
    for ranking in ("reweighted", "bayes"):
        result = skymax.search(files, bank, space="wide", ranking=ranking, config=CONFIG, output=args.folder)
        for name, gps in times.items():
            events[name][ranking] = _entry(result.candidates, gps)
    write_json(
        RESULTS / "event-check.json",
        {"templates": len(bank), "live_time_s": result.live_time, "events": events},
    )
    by_bayes = {name: entries["bayes"] for name, entries in events.items() if entries["bayes"]}
    clear = {
        name: entry
        for name, entry in by_bayes.items()
        if sum(x >= _CLEAR_SNR for x in entry["snr"].values()) > 1
    }
    last = max(entry["place"] for entry in clear.values())
    others = last - sum(entry["place"] <= last for entry in by_bayes.values())
    conclude([
        Mark("events that are listed", len(by_bayes), least=len(times)),
        Mark("other candidates above an event with an SNR of 6 in two detectors", others, most=0),
        *(Mark(f"{name} is confident", entry["confident"], least=1) for name, entry in clear.items()),
    ])  # fmt: skip


if __name__ == "__main__":
    main()
