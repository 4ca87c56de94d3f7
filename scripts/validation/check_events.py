"""Does a search of real strain, with no option but the strain, find the known events?

    python -m scripts.validation.check_events DATA

DATA holds GWOSC's files in the folders `events` and `strain`. events/events.tsv has each event's name and GPS
time. All the strain is searched as one, and the events' rows go into docs/results/event-check.json.
"""

import argparse
import csv
from pathlib import Path
from typing import Any

import skymax
from scripts.docs.recorded import RESULTS
from scripts.validation.pass_marks import Mark, conclude
from skymax.formats.documents import write_json
from skymax.report.search_result import LIKELY

_O1_EVENTS = {"GW150914": 1126259462.4, "GW151226": 1135136350.6}  # in `strain`
_WITHIN_S = 0.2  # a candidate this near an event is that event
_CLEAR_SNR = 6.0  # an event with this SNR in two detectors must be confident
_FEWEST_LIKELY = 16
_HARD_EVENTS = "GW190521", "GW190910_112807"  # the heaviest, and one that only L1 sees well
_KEPT = "ranking", "far_per_year", "far_kind", "confident", "p_astro", "known_event"


def _entry(rows: list[dict[str, Any]], gps: float) -> dict[str, Any] | None:
    """Return the record of the best candidate near the time `gps`, with its place in the list, if any."""
    for place, row in enumerate(rows, 1):
        if abs(row["gps_time"] - gps) < _WITHIN_S:
            snr = {name: row[f"{name}_snr"] for name in row["detectors"].split()}
            return {key: row[key] for key in _KEPT} | {"place": place, "snr": snr}
    return None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, metavar="DATA")
    parser.add_argument("--folder", type=Path, default=Path("results/events"), help="keeps the steps")
    args = parser.parse_args()
    with (args.data / "events" / "events.tsv").open() as file:
        times = _O1_EVENTS | {row["event"]: float(row["gps"]) for row in csv.DictReader(file, delimiter="\t")}
    result = skymax.search([args.data / "events", args.data / "strain"], output=args.folder)
    events = {name: _entry(result.candidates, gps) for name, gps in times.items()}
    found = {name: entry for name, entry in events.items() if entry}
    places = {entry["place"] for entry in found.values()}
    others = [row["p_astro"] for place, row in enumerate(result.candidates, 1) if place not in places]
    record = {"templates": result.templates, "live_time_s": result.live_time, "events": events}
    write_json(RESULTS / "event-check.json", record | {"best_others": sorted(others, reverse=True)[:3]})
    likely = {name for name, entry in found.items() if entry["p_astro"] > LIKELY}
    clear = [name for name, entry in found.items() if sum(x >= _CLEAR_SNR for x in entry["snr"].values()) > 1]
    named = sum(entry["known_event"] == name for name, entry in found.items())
    conclude([
        Mark("events that are listed by name", named, least=len(times)),
        Mark("events with p_astro over 0.5", len(likely), least=_FEWEST_LIKELY),
        Mark("other candidates with p_astro over 0.5", sum(p > LIKELY for p in others), most=1),
        *(Mark(f"{name} has p_astro over 0.5", name in likely, least=1) for name in _HARD_EVENTS),
        *(Mark(f"{name} is confident", found[name]["confident"], least=1) for name in clear),
    ])  # fmt: skip


if __name__ == "__main__":
    main()
