"""Trigger files, and joining those of one bank slice into all the data."""

from collections import Counter
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from skymax.errors import InputError
from skymax.filter.triggers import Triggers
from skymax.formats.hdf import read_hdf, write_hdf
from skymax.formats.provenance import Provenance
from skymax.formats.records import get, recorded_settings, require_same
from skymax.physics.parameters import Array
from skymax.strain.segments import shared

_OWN_TO_A_FILE = ("strain", "noise curve")


@dataclass(frozen=True, eq=False)
class Filtered:
    """One detector's triggers, the GPS `segments` that were searched, and their chunk numbers if simulated."""

    triggers: Triggers
    segments: Array
    chunks: Array


def put_triggers(group: h5py.Group, triggers: Triggers) -> None:
    """Columns that were not measured are left out."""
    for field in fields(triggers):
        column = getattr(triggers, field.name)
        if field.default is not None or not np.isnan(column).all() or not len(column):
            group[field.name] = column


def write_triggers(path: str | Path, filtered: dict[str, Filtered], provenance: Provenance) -> None:
    with write_hdf(path, "triggers", provenance) as file:
        for detector, part in filtered.items():
            group = file.create_group(detector)
            put_triggers(group, part.triggers)
            group["spans"], group["chunks"] = part.segments, part.chunks


def read_triggers(path: str | Path) -> tuple[dict[str, Filtered], dict[str, Any]]:
    with read_hdf(path, "triggers") as file:
        found = {
            name: Filtered(get(group, Triggers), group["spans"][()], group["chunks"][()])
            for name, group in file.items()
        }
        for name, part in found.items():
            if len({len(column) for column in vars(part.triggers).values()}) > 1:
                raise InputError(f"{path}: is cut off: {name}'s columns differ in length")
        return found, recorded_settings(file)


def read_slice(
    paths: list[Path], expected: dict[str, Any], detectors: tuple[str, ...], chunks: int, duration: int
) -> tuple[dict[str, Triggers], Array, dict[str, Any]]:
    """One bank slice's triggers in each detector, the spans that all searched, and the files' settings.

    Simulated triggers must come from exactly the chunks 0 … `chunks` - 1.
    """
    parts: dict[str, list[Filtered]] = {detector: [] for detector in detectors}
    first, is_recorded = None, None
    for path in paths:
        found, settings = read_triggers(path)
        own_is_recorded = any(len(part.chunks) != len(part.segments) for part in found.values())
        if own_is_recorded != (is_recorded := own_is_recorded if first is None else is_recorded):
            raise InputError(f"{path}: triggers from strain files and from simulated chunks cannot be mixed")
        if is_recorded:
            # Each file has strain of its own, and may have been whitened with a curve of its own.
            settings = {key: value for key, value in settings.items() if not key.endswith(_OWN_TO_A_FILE)}
        first = first or settings
        require_same(path, settings, expected, "this stage was given")
        require_same(path, settings, first, str(paths[0]))
        for detector, part in found.items():
            if detector not in parts:
                raise InputError(f"{path}: holds triggers of {detector}, which is not in the network")
            for chunk, length in zip(part.chunks, np.diff(part.segments).ravel(), strict=False):
                if length != duration:
                    raise InputError(
                        f"{path}: {detector} chunk {chunk} is cut off: {length:g} s of {duration} s"
                    )
            parts[detector].append(part)
    for detector, own in parts.items():
        if fault := _recorded_fault(own) if is_recorded else _chunk_fault(own, chunks):
            raise InputError(f"{detector} {fault} among the {len(paths)} trigger files")
    triggers = {detector: Triggers.join([part.triggers for part in own]) for detector, own in parts.items()}
    return (
        triggers,
        shared(map(_segments, parts.values())),
        (first or {}) | ({"recorded": True} if is_recorded else {}),
    )


def _segments(parts: list[Filtered]) -> Array:
    segments = np.concatenate([part.segments for part in parts])
    return segments[np.argsort(segments[:, 0])]


def _recorded_fault(parts: list[Filtered]) -> str:
    if not parts:
        return "has no triggers"
    segments = _segments(parts)
    overlaps = segments[1:, 0][segments[1:, 0] < segments[:-1, 1] - 1e-6]
    return f"has GPS {overlaps[0]:.0f} twice" if len(overlaps) else ""


def _chunk_fault(parts: list[Filtered], chunks: int) -> str:
    counts = Counter(int(chunk) for part in parts for chunk in part.chunks)
    faults = {
        "is missing": [chunk for chunk in range(chunks) if chunk not in counts],
        "is repeated": [chunk for chunk, count in counts.items() if count > 1],
        f"is beyond background.chunks = {chunks}": [chunk for chunk in counts if chunk >= chunks],
    }
    return next((f"chunk {numbers[0]} {fault}" for fault, numbers in faults.items() if numbers), "")
