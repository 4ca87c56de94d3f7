"""Fitting factors, stored with the injections that they belong to."""

from pathlib import Path
from typing import Any

import h5py

from skymax.bank.fitted import FittingFactors
from skymax.errors import InputError
from skymax.formats import hdf
from skymax.formats.binary_tables import EXTRINSIC
from skymax.formats.columns import Columns
from skymax.formats.injections import injection_columns
from skymax.formats.provenance import Provenance
from skymax.formats.records import get, put, recorded_settings, require_same
from skymax.physics.parameters import Injections

_KIND = "fitting factors"


def write_fitting_factors(
    path: str | Path, injections: Injections, found: FittingFactors, provenance: Provenance
) -> None:
    with hdf.write_hdf(path, _KIND, provenance) as file:
        file["fitting_factor"] = found.by_bank.max(axis=1)
        put(file, found)
        # The compound table is what skymax reads back, and the plain columns are for other programs.
        signals = {"binaries": injections.binaries} | injection_columns(injections, provenance)
        file.create_group("injections").update(signals)


def _signals(path: Path, group: h5py.Group) -> Injections:
    names = Columns(path, hdf.read_columns(path, group, ("tc", "approximant"))).approximants()
    return Injections(
        **{name: group[name][()] for name in ("binaries", *EXTRINSIC, "weight")}, approximant=names
    )


def read_fitting_factors(paths: list[Path]) -> tuple[Injections, FittingFactors, dict[str, Any]]:
    """Join batches that were made with the same banks and settings, and return those settings too."""
    injections: list[Injections] = []
    found, first = [], None
    for path in paths:
        with hdf.read_hdf(path, _KIND) as file:
            first = first or recorded_settings(file)
            require_same(path, recorded_settings(file), first, str(paths[0]))
            injections.append(_signals(path, file["injections"]))
            found.append(get(file, FittingFactors))
    seen: dict[str, Path] = {}
    for path, batch in zip(paths, injections, strict=True):
        if len(batch) and batch.digest() in seen:
            raise InputError(f"{path}: repeats the signals of {seen[batch.digest()]}")
        seen[batch.digest()] = path
    return Injections.join(injections), FittingFactors.join(found), first or {}
