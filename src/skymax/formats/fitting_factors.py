"""Fitting factors, stored with the injections that they belong to."""

from pathlib import Path
from typing import Any

from skymax.errors import InputError
from skymax.formats.hdf import read_hdf, write_hdf
from skymax.formats.provenance import Provenance
from skymax.formats.records import get, put, recorded_settings, require_same
from skymax.physics.effectualness import FittingFactors
from skymax.physics.parameters import Injections

_KIND = "fitting factors"


def write_fitting_factors(
    path: str | Path, injections: Injections, found: FittingFactors, provenance: Provenance
) -> None:
    with write_hdf(path, _KIND, provenance) as file:
        file["fitting_factor"] = found.by_bank.max(axis=1)
        put(file, found)
        put(file.create_group("injections"), injections)


def read_fitting_factors(paths: list[Path]) -> tuple[Injections, FittingFactors, dict[str, Any]]:
    """Join batches that were made with the same banks and settings, and return those settings too."""
    injections: list[Injections] = []
    found, first = [], None
    for path in paths:
        with read_hdf(path, _KIND) as file:
            first = first or recorded_settings(file)
            require_same(path, recorded_settings(file), first, str(paths[0]))
            injections.append(get(file["injections"], Injections))
            found.append(get(file, FittingFactors))
    seen: dict[str, Path] = {}
    for path, batch in zip(paths, injections, strict=True):
        if len(batch) and batch.digest() in seen:
            raise InputError(f"{path}: repeats the signals of {seen[batch.digest()]}")
        seen[batch.digest()] = path
    return Injections.join(injections), FittingFactors.join(found), first or {}
