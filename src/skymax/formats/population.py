"""A user's draws from a population: source-frame masses, spins and weights, as HDF5 or as text."""

import logging
from pathlib import Path

import numpy as np

from skymax.errors import InputError
from skymax.formats import hdf
from skymax.formats.binary_tables import POLAR_SPINS, derive_spins
from skymax.formats.columns import Columns
from skymax.formats.file_types import Kind, identify, one_line
from skymax.formats.named_columns import read_named_columns
from skymax.physics.parameters import SPINS, TIDES, Array, heavier_first

_SOURCE_MASSES = {
    f"mass{n}": (f"mass{n}_source", f"mass_{n}_source", f"srcmass{n}", f"m{n}_source") for n in "12"
}
# Each column, and the other names that PyCBC and Bilby give it, the preferred first.
_NAMES = {
    **{name: (*names, name, f"mass_{name[-1]}", f"m{name[-1]}") for name, names in _SOURCE_MASSES.items()},
    **{name: (name, name.replace("spin", "spin_")) for name in SPINS},
    **{name: (name,) for name in (*POLAR_SPINS, "chi_eff", "chi_p")},
    **{f"spin{n}_a": (f"spin{n}_a", f"a_{n}") for n in "12"},
    **{f"spin{n}_polar": (f"spin{n}_polar", f"tilt_{n}") for n in "12"},
    **{name: (name, name.replace("lambda", "lambda_")) for name in TIDES},
    "weight": ("weight", "weights"),
}
_KNOWN = {stored for names in _NAMES.values() for stored in names}
_DISTANCES = {"redshift", "z", "distance", "luminosity_distance"}


def read_population(path: str | Path) -> tuple[Array, Array]:
    """The binaries, heavier body first, and their weights."""
    if identify(path, "a population's draws, in HDF5 or as text", Kind.HDF, Kind.TEXT) is Kind.TEXT:
        arrays, others = read_named_columns(path, _KNOWN.__contains__)
    else:
        with hdf.read_foreign_hdf(path) as file:
            arrays, others = (
                hdf.read_columns(path, file, sorted(_KNOWN)),
                [name for name in file if name not in _KNOWN],
            )
    stored = {name: next(filter(arrays.__contains__, names), None) for name, names in _NAMES.items()}
    if _DISTANCES & set(others) and any(
        stored[name] not in (None, *own) for name, own in _SOURCE_MASSES.items()
    ):
        raise InputError(
            f"{path}: has a redshift or distance, so its masses may be redshifted; "
            "name the source-frame ones mass1_source and mass2_source"
        )
    columns = Columns(path, {name: arrays[own] for name, own in stored.items() if own})
    for n in "12":
        if f"spin{n}_polar" in columns and f"spin{n}_azimuthal" not in columns:
            columns.arrays[f"spin{n}_azimuthal"] = np.random.default_rng(int(n)).uniform(
                0, 2 * np.pi, columns.rows
            )
    derive_spins(columns)
    binaries, weight = heavier_first(columns.binaries(np.zeros(columns.rows))), columns.numbers("weight", 1.0)
    columns.check("weight", weight, weight >= 0, "0 or more")
    if not weight.any():
        raise InputError(f"{path}: has no row with any weight")
    if others:
        logging.getLogger(__name__).warning(
            "%s: these columns are not used: %s", path, one_line(", ".join(others), 400)
        )
    return binaries, weight
