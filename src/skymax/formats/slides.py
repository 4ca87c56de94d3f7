"""Files of a study's time-slide coincidences, which `stages.study.background` writes.

A file of the kind "slides" holds one bank slice's coincidences before clustering. One of the kind
"background" holds the whole bank's, after clustering. Both have the same layout, in which "floor" is the
ranking cut, "ring" is the slide group, and "events/snr" is the ranking.
"""

from pathlib import Path
from typing import Any

import h5py
import numpy as np

from skymax.coincidence.coincidences import Coincidences
from skymax.coincidence.slide_group import SlideGroup
from skymax.coincidence.slides import Slides
from skymax.filter.triggers import Triggers
from skymax.formats import hdf
from skymax.formats.provenance import Provenance
from skymax.formats.records import get, put, recorded_settings
from skymax.formats.triggers import put_triggers


def write_slides(path: str | Path, kind: str, provenance: Provenance, slides: Slides) -> None:
    """Write coincidences with their triggers and their slide group. `kind` is "slides" or "background"."""
    events = slides.events
    with hdf.write_hdf(path, kind, provenance) as file:
        file.attrs.update(floor=slides.ranking_cut, loudest_singles=slides.loudest_singles)
        file.attrs["detectors"] = list(events.triggers)
        put(file.create_group("ring"), slides.group)
        columns = {"snr": events.ranking, "slide": events.slide, "time": events.time}
        file.create_group("events").update(columns | {"stretch": events.stretch, "rows": events.rows})
        for detector, triggers in events.triggers.items():
            put_triggers(file.create_group(f"triggers/{detector}"), triggers)


def read_slides(path: str | Path, kind: str) -> tuple[Slides, dict[str, Any]]:
    """Return the `Slides` that `write_slides` stored as `kind`, and the settings that they were made with."""
    with hdf.read_hdf(path, kind) as file:
        group = file["events"]
        if "detectors" in file.attrs:
            detectors = hdf.listed_names(file, "detectors")
            triggers = {name: get(file["triggers"][name], Triggers) for name in detectors}
            stretch, rows = group["stretch"][()], group["rows"][()]
        else:
            # Format 1 had only H1 and L1, and did not keep the triggers.
            triggers = {name: Triggers.join([]) for name in ("H1", "L1")}
            stretch = np.column_stack([group[f"{name.lower()}_stretch"] for name in triggers])
            rows = np.full(stretch.shape, -1, np.int32)
        ranking, slide, time = (group[name][()] for name in ("snr", "slide", "time"))
        events = Coincidences(ranking, slide, time, stretch, rows, triggers)
        slides = Slides(events, float(file.attrs["floor"]), _slide_group(file), file.attrs["loudest_singles"])
        return slides, recorded_settings(file)


def _slide_group(file: h5py.File) -> SlideGroup:
    """Return the file's slide group: the live time within which the time slides were made.

    A background of format 1 gives only the length of that time, so it becomes one segment that starts at 0.
    """
    if "ring" in file:
        return get(file["ring"], SlideGroup)
    return SlideGroup(np.array([[0.0, file.attrs["live_time"]]]), int(file.attrs["slides"]))
