"""A study's trigger files, and joining those of one bank slice.

The bank is divided by chirp mass into slices. Each job of `stages.study.filtering` filters one slice over
some of the data, and writes a file with a group for each detector. The data are either chunks (independent,
numbered stretches of simulated noise) or recorded strain. `read_slice` joins the files for the time slides.
"""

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

# Endings of the names of the settings that may differ between trigger files of recorded strain.
_PER_FILE_SETTINGS = ("strain", "noise curve")


@dataclass(frozen=True, eq=False)
class Filtered:
    """What one job found in one detector.

    triggers: the triggers of all the slice's templates
    segments: (segment, 2), the GPS start and end of the time that was searched
    chunks: (segment,), each segment's chunk number in simulated noise; empty for recorded strain
    """

    triggers: Triggers
    segments: Array
    chunks: Array


def put_triggers(group: h5py.Group, triggers: Triggers) -> None:
    """Store each column of `triggers` in `group`, except optional ones that were not measured (all NaN)."""
    for field in fields(triggers):
        column = getattr(triggers, field.name)
        # The optional columns are those whose default is None.
        if field.default is not None or not np.isnan(column).all() or not len(column):
            group[field.name] = column


def write_triggers(path: str | Path, filtered: dict[str, Filtered], provenance: Provenance) -> None:
    """Write one job's results, with a group for each detector. The segments are stored as "spans"."""
    with write_hdf(path, "triggers", provenance) as file:
        for detector, result in filtered.items():
            group = file.create_group(detector)
            put_triggers(group, result.triggers)
            group["spans"], group["chunks"] = result.segments, result.chunks


def read_triggers(path: str | Path) -> tuple[dict[str, Filtered], dict[str, Any]]:
    """Return one file's results by detector, and the settings that they were made with."""
    with read_hdf(path, "triggers") as file:
        filtered = {
            detector: Filtered(get(group, Triggers), group["spans"][()], group["chunks"][()])
            for detector, group in file.items()
        }
        for detector, result in filtered.items():
            if len({len(column) for column in vars(result.triggers).values()}) > 1:
                raise InputError(f"{path}: is cut off: {detector}'s columns differ in length")
        return filtered, recorded_settings(file)


def read_slice(
    paths: list[Path], expected: dict[str, Any], detectors: tuple[str, ...], chunks: int, duration: int
) -> tuple[dict[str, Triggers], Array, dict[str, Any]]:
    """Join the trigger files of one bank slice, after checking that they belong together.

    Returns the triggers by detector; the GPS segments, (segment, 2), that every detector searched; and the
    files' settings, with "recorded" set if the triggers are from recorded strain.

    expected: settings that every file must agree with
    detectors: the network; each of these must be in some file, and no other may be
    chunks: simulated triggers must come from the chunks 0 … `chunks` - 1, each exactly once in each detector
    duration: the length that each simulated chunk must have, in seconds
    """
    results: dict[str, list[Filtered]] = {detector: [] for detector in detectors}
    first_settings, is_recorded = None, None
    for path in paths:
        filtered, settings = read_triggers(path)
        # Recorded strain has segments, but no chunk numbers.
        file_is_recorded = any(len(result.chunks) != len(result.segments) for result in filtered.values())
        if first_settings is None:
            is_recorded = file_is_recorded
        if file_is_recorded != is_recorded:
            raise InputError(f"{path}: triggers from strain files and from simulated chunks cannot be mixed")
        if is_recorded:
            # Each file is from different strain, and may have been whitened with a different noise curve.
            settings = {key: value for key, value in settings.items() if not key.endswith(_PER_FILE_SETTINGS)}
        first_settings = first_settings or settings
        require_same(path, settings, expected, "this stage was given")
        # A file with no ranking cut does not list one, but is no match for a file that does.
        no_cut = {"ranking_cut": 0.0}
        require_same(path, no_cut | settings, no_cut | first_settings, str(paths[0]))
        for detector, result in filtered.items():
            if detector not in results:
                raise InputError(f"{path}: holds triggers of {detector}, which is not in the network")
            # Recorded strain has no chunks, so nothing is checked for it here.
            for chunk, length in zip(result.chunks, np.diff(result.segments).ravel(), strict=False):
                if length != duration:
                    raise InputError(
                        f"{path}: {detector} chunk {chunk} is cut off: {length:g} s of {duration} s"
                    )
            results[detector].append(result)
    for detector, jobs in results.items():
        if fault := _recorded_fault(jobs) if is_recorded else _chunk_fault(jobs, chunks):
            raise InputError(f"{detector} {fault} among the {len(paths)} trigger files")
    triggers = {name: Triggers.join([job.triggers for job in jobs]) for name, jobs in results.items()}
    segments = shared(map(_segments, results.values()))
    return triggers, segments, (first_settings or {}) | ({"recorded": True} if is_recorded else {})


def _segments(jobs: list[Filtered]) -> Array:
    """Return the GPS segments, (segment, 2), that one detector's `jobs` searched, in order of start."""
    segments = np.concatenate([job.segments for job in jobs])
    return segments[np.argsort(segments[:, 0])]


def _recorded_fault(jobs: list[Filtered]) -> str:
    """Return what is wrong with one detector's `jobs` on recorded strain, or "" if nothing is.

    There must be at least one job, and no time may have been searched twice (to within a microsecond).
    """
    if not jobs:
        return "has no triggers"
    segments = _segments(jobs)
    overlaps = segments[1:, 0][segments[1:, 0] < segments[:-1, 1] - 1e-6]
    return f"has GPS {overlaps[0]:.0f} twice" if len(overlaps) else ""


def _chunk_fault(jobs: list[Filtered], chunks: int) -> str:
    """Return how one detector's `jobs` fail to hold each chunk below `chunks` exactly once, or else ""."""
    counts = Counter(int(chunk) for job in jobs for chunk in job.chunks)
    faults = {
        "is missing": [chunk for chunk in range(chunks) if chunk not in counts],
        "is repeated": [chunk for chunk, count in counts.items() if count > 1],
        f"is beyond background.chunks = {chunks}": [chunk for chunk in counts if chunk >= chunks],
    }
    return next((f"chunk {numbers[0]} {fault}" for fault, numbers in faults.items() if numbers), "")
