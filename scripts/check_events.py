"""Search the strain around known events, and record how each is ranked in docs/results/event-check.json.

FOLDER holds EVENT-DETECTOR.hdf5 files, and events.tsv with each event's name, GPS time and detectors.
"""

import argparse
import csv
import logging
import os
from pathlib import Path

os.environ.setdefault("OMP_NUM_THREADS", "1")

from recorded import RESULTS

import skymax
from skymax.formats.documents import write_json

# Wide enough for every event's redshifted masses.
SPACE = {"mass1": [5, 200], "mass2": [5, 200], "total_mass": [14, 300], "chirp_mass": [7, 140]}
CONFIG = {
    "noise": {"psd": "aLIGO140MpcT1800545", "f_lower": 20},
    "spaces": {"bbh": SPACE},
    "data": {"slide_events": 30},
}
_WITHIN_S = 0.2


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder, found = parser.parse_args().folder, {}
    logging.disable(logging.WARNING)
    bank = skymax.place(config=CONFIG)
    with (folder / "events.tsv").open() as file:
        events = list(csv.DictReader(file, delimiter="\t"))
    for event in events:
        name, detectors = event["event"], event["detectors"].split()
        files = {detector: folder / f"{name}-{detector}.hdf5" for detector in detectors}
        for ranking in ("reweighted", "bayes"):
            rows = skymax.search(files, bank, ranking=ranking, config=CONFIG).candidates
            places = (
                n for n, row in enumerate(rows) if abs(row["gps_time"] - float(event["gps"])) < _WITHIN_S
            )
            own = None if (n := next(places, None)) is None else {
                "place": n + 1,
                **{key: rows[n][key] for key in ("ranking", "far_per_year", "far_kind")},
                "snr": {detector: rows[n][f"{detector}_snr"] for detector in detectors},
            }  # fmt: skip
            found.setdefault(name, {})[ranking] = own
            print(name, ranking, own, flush=True)
    write_json(RESULTS / "event-check.json", {"templates": len(bank), "events": found})


if __name__ == "__main__":
    main()
