"""Reading a user's samples of an astrophysical population: masses, spins and weights, as HDF5 or as text.

This is the file that the setting `population.file` names. Its columns may have any of the names in
`column_names`, and any of the forms in `binary_forms`.
"""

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

_FARTHEST_REDSHIFT = 100.0  # distances are turned into redshifts up to this, and refused beyond it
# No population of mergers lies wholly this near (Mpc), but nearly any does if its distances are in Gpc.
_LEAST_DEPTH = 50.0


def read_population(
    path: str | Path, mass_frame: str | None = None, cosmology: str = "Planck18"
) -> tuple[Array, Array]:
    """Return the binaries, (row,) of dtype `BINARY`, and their weights, (row,).

    The masses are in the source frame, with the heavier body first, and `f_ref` is left at 0. Spin azimuths
    that the file lacks are drawn with a fixed seed, so a file always gives the same binaries.

    mass_frame: "source" or "detector", for masses whose names do not state a frame; None to infer it
    cosmology: the name of the cosmology that turns distances into redshifts, where that is needed
    """
    columns = _read_columns(path)
    for name, mass in zip(("mass1", "mass2"), _source_masses(columns, mass_frame, cosmology), strict=True):
        columns.put(name, mass)
    derive_spins(columns, np.random.default_rng(0))
    tidal = [name for name in columns.others if re.search("lambda", name, re.I)]
    if tidal and not any(map(columns.__contains__, TIDES)):
        raise InputError(f"{path}: gives tides as {tidal[0]}, but the columns lambda1 and lambda2 are needed")
    binaries, weight = heavier_first(columns.binaries(np.zeros(columns.rows))), columns.weights()
    if not weight.any():
        raise InputError(f"{path}: has no row with any weight")
    if unused := [*columns.others, *columns.unread()]:
        listing = one_line(", ".join(unused), 400)
        logging.getLogger(__name__).warning("%s: these columns are not used: %s", path, listing)
    return binaries, weight


def _read_columns(path: str | Path) -> Columns:
    """Return the file's columns of known names, with the names of the others in `Columns.others`.

    The unknown columns of a text file are not parsed, so the placeholder "something" marks them as set.
    """
    if identify(path, "a population's draws, in HDF5 or as text", Kind.HDF, Kind.TEXT) is Kind.TEXT:
        arrays, unknown = read_named_columns(path, is_known)
        return Columns(path, arrays, stored_names(arrays), dict.fromkeys(unknown, ("something",)))
    with hdf.read_foreign_hdf(path) as file:
        table = find_table(path, file, has_masses)
        stored = stored_names([*table.names, *table.constant_names])
        others = {name: table.some_values(name) for name in table.names if not is_known(name)}
        return Columns(path, table.read(stored.values()), stored, others)


def _source_masses(columns: Columns, mass_frame: str | None, cosmology: str) -> tuple[Array, Array]:
    """Return each row's source-frame m1 and m2, in solar masses. The arguments are as in `read_population`.

    Plain masses, whose names state no frame, first get aliases in the frame that they are taken to be in.
    Source-frame masses are then used if there are enough. Otherwise detector-frame ones are divided by 1 + z.
    """
    plain = [name for name in MASSES if name in columns]
    # `frame` is `SOURCE` or `DETECTOR`, or None if it was not given and cannot be told.
    if frame := f"_{mass_frame}" if mass_frame else _frame_of_plain_masses(columns, plain):
        for name in plain:
            if name + frame not in columns:
                columns.add_alias(name, name + frame)
    if masses := masses_in(columns, SOURCE, is_pycbc_q=False):
        return masses
    if masses := masses_in(columns, DETECTOR, is_pycbc_q=False):
        one_plus_z = 1 + _redshifts(columns, cosmology)
        return masses[0] / one_plus_z, masses[1] / one_plus_z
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
    """Return the frame (`SOURCE` or `DETECTOR`) of the mass columns `plain`, whose names state none.

    If the table also has the same mass in a stated frame, the plain one is in the other frame. If it has no
    distance or redshift, they are in the source frame. Otherwise the frame cannot be told, and the result is
    None: Bilby's `mass_1` is in the detector frame, but GWFish's is in the source frame.
    """
    for named, other in ((SOURCE, DETECTOR), (DETECTOR, SOURCE)):
        if any(name + named in columns for name in plain):
            return other
    has_distance = "redshift" in columns or "distance" in columns
    return None if has_distance or any(map(looks_like_distance, columns.others)) else SOURCE


def _redshifts(columns: Columns, cosmology: str) -> Array:
    """Return each row's redshift: the file's, or else that of its luminosity distance in `cosmology`."""
    if "redshift" in columns or "distance" not in columns:
        columns.require(["redshift"], "or a luminosity_distance, to undo the redshift of its masses")
        return redshifts(columns)
    universe = Universe(cosmology, farthest=_FARTHEST_REDSHIFT)
    distance = columns.numbers("distance")
    is_possible = (distance > 0) & (distance < universe.distance(np.array(_FARTHEST_REDSHIFT)))
    columns.check("distance", distance, is_possible, "a luminosity distance in Mpc")
    if columns.rows and distance.max() < _LEAST_DEPTH:
        raise InputError(
            f"{columns.path}: the column {columns.label('distance')} stays below {_LEAST_DEPTH:g}, "
            "so it may not be in Mpc; give a redshift"
        )
    return universe.redshift(distance)
