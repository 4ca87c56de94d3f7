"""Files of fitting factors, stored with the injections that they belong to.

`stages.study.fitting` writes one file for each batch of injections. Later stages read the batches as one.
"""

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
    path: str | Path, injections: Injections, factors: FittingFactors, provenance: Provenance
) -> None:
    """Write one batch. The dataset fitting_factor is each signal's best match in any of the banks."""
    with hdf.write_hdf(path, _KIND, provenance) as file:
        file["fitting_factor"] = factors.by_bank.max(axis=1)
        put(file, factors)
        # skymax reads masses and spins back from the record array "binaries". Their separate columns are
        # for other programs.
        signals = {"binaries": injections.binaries} | injection_columns(injections, provenance)
        file.create_group("injections").update(signals)


def _stored_injections(path: Path, group: h5py.Group) -> Injections:
    names = Columns(path, hdf.read_columns(path, group, ("tc", "approximant"))).approximants()
    arrays = {name: group[name][()] for name in ("binaries", *EXTRINSIC, "weight")}
    return Injections(**arrays, approximant=names)


def read_fitting_factors(paths: list[Path]) -> tuple[Injections, FittingFactors, dict[str, Any]]:
    """Return the injections and fitting factors of all the files, joined in order, and their settings.

    The files must have been made with the same banks and settings, and no two may hold the same signals.
    """
    injections: list[Injections] = []
    factors, settings = [], None
    for path in paths:
        with hdf.read_hdf(path, _KIND) as file:
            settings = settings or recorded_settings(file)
            require_same(path, recorded_settings(file), settings, str(paths[0]))
            injections.append(_stored_injections(path, file["injections"]))
            factors.append(get(file, FittingFactors))
    path_by_digest: dict[str, Path] = {}
    for path, batch in zip(paths, injections, strict=True):
        if len(batch) and batch.digest() in path_by_digest:
            raise InputError(f"{path}: repeats the signals of {path_by_digest[batch.digest()]}")
        path_by_digest[batch.digest()] = path
    return Injections.join(injections), FittingFactors.join(factors), settings or {}
