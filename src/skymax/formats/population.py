"""A user's draws from a population: masses, spins and weights, as HDF5 or as text."""

import logging
import re
from pathlib import Path

import numpy as np

from skymax.errors import InputError
from skymax.formats import hdf
from skymax.formats.binary_forms import derive_spins, masses_in, redshifts
from skymax.formats.column_names import (
    DETECTOR,
    MASSES,
    SOURCE,
    has_masses,
    is_known,
    looks_like_distance,
    stored_names,
)
from skymax.formats.columns import Columns
from skymax.formats.file_types import Kind, identify, one_line
from skymax.formats.hdf_tables import find_table
from skymax.formats.named_columns import read_named_columns
from skymax.physics.parameters import TIDES, Array, heavier_first
from skymax.physics.universe import Universe

_FARTHEST_REDSHIFT = 100.0
# No population of mergers lies wholly this near (Mpc), but nearly any does if its distances are in Gpc.
_LEAST_DEPTH = 50.0


def read_population(
    path: str | Path, mass_frame: str | None = None, cosmology: str = "Planck18"
) -> tuple[Array, Array]:
    """The binaries, with source-frame masses and the heavier body first, and their weights.

    `mass_frame` is "source" or "detector": that of the masses whose names do not say.
    """
    columns = _read_columns(path)
    for name, mass in zip(MASSES, _source_masses(columns, mass_frame, cosmology), strict=False):
        columns.put(name, mass)
    derive_spins(columns, np.random.default_rng(0))
    tidal = [name for name in columns.others if re.search("lambda", name, re.I)]
    if tidal and not any(map(columns.__contains__, TIDES)):
        raise InputError(f"{path}: gives tides as {tidal[0]}, but the columns lambda1 and lambda2 are needed")
    binaries, weight = heavier_first(columns.binaries(np.zeros(columns.rows))), columns.weights()
    if not weight.any():
        raise InputError(f"{path}: has no row with any weight")
    if unused := [*columns.others, *columns.unread()]:
        logging.getLogger(__name__).warning(
            "%s: these columns are not used: %s", path, one_line(", ".join(unused), 400)
        )
    return binaries, weight


def _read_columns(path: str | Path) -> Columns:
    if identify(path, "a population's draws, in HDF5 or as text", Kind.HDF, Kind.TEXT) is Kind.TEXT:
        arrays, unknown = read_named_columns(path, is_known)
        return Columns(path, arrays, stored_names(arrays), dict.fromkeys(unknown, ("something",)))
    with hdf.read_foreign_hdf(path) as file:
        table = find_table(path, file, has_masses)
        stored = stored_names([*table.names, *table.constant_names])
        others = {name: table.some_values(name) for name in table.names if not is_known(name)}
        return Columns(path, table.read(stored.values()), stored, others)


def _source_masses(columns: Columns, mass_frame: str | None, cosmology: str) -> tuple[Array, Array]:
    plain = [name for name in MASSES if name in columns]
    if frame := f"_{mass_frame}" if mass_frame else _frame_of_plain_masses(columns, plain):
        for name in plain:
            if name + frame not in columns:
                columns.also_call(name, name + frame)
    if masses := masses_in(columns, SOURCE, is_pycbc_q=False):
        return masses
    if masses := masses_in(columns, DETECTOR, is_pycbc_q=False):
        stretch = 1 + _redshifts(columns, cosmology)
        return masses[0] / stretch, masses[1] / stretch
    if not frame and plain:
        raise InputError(
            f"{columns.path}: has a redshift or distance, so its masses may be redshifted; "
            "set population.mass_frame to source or detector"
        )
    has_first = any("mass1" + frame in columns for frame in (SOURCE, DETECTOR))
    raise InputError(
        f"{columns.path}: lacks the column {'mass2' if has_first else 'mass1'}: "
        "it needs both masses, or one mass and the mass ratio"
    )


def _frame_of_plain_masses(columns: Columns, plain: list[str]) -> str | None:
    """Beside a redshift it cannot be told: Bilby's `mass_1` is the detector's, and GWFish's the source's."""
    for named, other in ((SOURCE, DETECTOR), (DETECTOR, SOURCE)):
        if any(name + named in columns for name in plain):
            return other
    has_distance = "redshift" in columns or "distance" in columns
    return None if has_distance or any(map(looks_like_distance, columns.others)) else SOURCE


def _redshifts(columns: Columns, cosmology: str) -> Array:
    if "redshift" in columns or "distance" not in columns:
        columns.require(["redshift"], "or a luminosity_distance, to undo the redshift of its masses")
        return redshifts(columns)
    universe, distance = Universe(cosmology, farthest=_FARTHEST_REDSHIFT), columns.numbers("distance")
    is_possible = (distance > 0) & (distance < universe.distance(np.array(_FARTHEST_REDSHIFT)))
    columns.check("distance", distance, is_possible, "a luminosity distance in Mpc")
    if columns.rows and distance.max() < _LEAST_DEPTH:
        raise InputError(
            f"{columns.path}: the column {columns.label('distance')} stays below {_LEAST_DEPTH:g}, "
            "so it may not be in Mpc; give a redshift"
        )
    return universe.redshift(distance)
