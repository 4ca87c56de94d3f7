"""Trigger files, and joining those of one bank slice into whole chunks of data."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from skymax.errors import InputError
from skymax.formats.hdf import read_hdf, write_hdf
from skymax.formats.provenance import Provenance
from skymax.formats.records import get, put, recorded_settings, require_same
from skymax.physics.detectors import DETECTORS
from skymax.physics.parameters import Array
from skymax.search.triggers import Triggers


@dataclass(frozen=True, eq=False)
class Filtered:
    """One detector's triggers, the GPS `spans` that were searched, and their chunk numbers if simulated."""

    triggers: Triggers
    spans: Array
    chunks: Array


def write_triggers(path: str | Path, filtered: dict[str, Filtered], provenance: Provenance) -> None:
    with write_hdf(path, "triggers", provenance) as file:
        for detector, part in filtered.items():
            group = file.create_group(detector)
            put(group, part.triggers)
            group["spans"], group["chunks"] = part.spans, part.chunks


def read_triggers(path: str | Path) -> tuple[dict[str, Filtered], dict[str, Any]]:
    with read_hdf(path, "triggers") as file:
        found = {
            name: Filtered(get(group, Triggers), group["spans"][()], group["chunks"][()])
            for name, group in file.items()
        }
        for name, part in found.items():
            if not len(part.triggers.snr) == len(part.triggers.end_time) == len(part.triggers.template_id):
                raise InputError(f"{path}: is cut off: {name}'s columns differ in length")
        return found, recorded_settings(file)


def read_chunks(
    paths: list[Path], expected: dict[str, Any], chunks: int, duration: int
) -> tuple[list[Triggers], Array, dict[str, Any]]:
    """H1's and L1's triggers from exactly the chunks 0 … `chunks` - 1, their spans, and the files'
    settings.
    """
    parts: dict[str, list[Filtered]] = {detector: [] for detector in DETECTORS}
    first = None
    for path in paths:
        found, settings = read_triggers(path)
        first = first or settings
        require_same(path, settings, expected, "this stage was given")
        require_same(path, settings, first, str(paths[0]))
        for detector, part in found.items():
            if len(part.chunks) != len(part.spans):
                raise InputError(f"{path}: holds triggers from a strain file, not from simulated chunks")
            for chunk, length in zip(part.chunks, np.diff(part.spans).ravel(), strict=True):
                if length != duration:
                    raise InputError(
                        f"{path}: {detector} chunk {chunk} is cut off: {length:g} s of {duration} s"
                    )
            parts[detector].append(part)
    for detector, own in parts.items():
        counts = Counter(int(chunk) for part in own for chunk in part.chunks)
        faults = {
            "is missing": [chunk for chunk in range(chunks) if chunk not in counts],
            "is repeated": [chunk for chunk, count in counts.items() if count > 1],
            f"is beyond background.chunks = {chunks}": [chunk for chunk in counts if chunk >= chunks],
        }
        for fault, numbers in faults.items():
            if numbers:
                raise InputError(
                    f"{detector} chunk {numbers[0]} {fault} among the {len(paths)} trigger files"
                )
    spans = np.unique(np.concatenate([part.spans for part in parts["H1"]]), axis=0)
    return (
        [Triggers.join([part.triggers for part in parts[detector]]) for detector in DETECTORS],
        spans,
        first or {},
    )
