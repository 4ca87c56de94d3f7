"""Reads the tables of binaries that PyCBC, sbank and LALApps write, into `Columns` under skymax's names.

The readers of banks and of injections share it, because a bank may come from a table of injections.
"""

import re
from collections.abc import Collection
from pathlib import Path

import h5py
import numpy as np

from skymax.errors import InputError
from skymax.formats import hdf, ligolw
from skymax.formats.binary_forms import derive_spins, masses_in, redshifts
from skymax.formats.column_names import DETECTOR, SOURCE, has_masses, is_known, stored_names
from skymax.formats.columns import Columns
from skymax.formats.file_types import one_line
from skymax.formats.hdf_tables import find_table
from skymax.formats.ligolw_writer import PROGRAM
from skymax.formats.unused import could_matter
from skymax.physics.parameters import (
    CORE_FIELDS,
    EXTRA_FIELDS,
    IN_PLANE_SPINS,
    SPINS,
    STANDARD_FRAME,
    Array,
    chirp_mass,
    make_binaries,
)

SOURCE_COLUMNS = (*CORE_FIELDS, *EXTRA_FIELDS, "f_lower", "approximant", "spin_order")
EXTRINSIC = ("ra", "dec", "polarization", "tc", "distance")
# sim_inspiral's names, which PyCBC also keeps when it converts that table to HDF.
SIM_NAMES = {"ra": "longitude", "dec": "latitude", "tc": "geocent_end_time", "approximant": "waveform"}
# sngl_inspiral has no columns of these names. PyCBC and sbank agree on where they go.
SNGL_NAMES = {"inclination": "alpha3", "f_lower": "alpha6"}
_SBANK_SKY = ("alpha1", "alpha2", "alpha4")  # sbank's sky angles, which the SNR is maximised over
_WANTED = (
    *SOURCE_COLUMNS, *EXTRINSIC, *SIM_NAMES.values(), "geocent_end_time_ns", "chirp_distance",
    "harmonic", "basis",
)  # fmt: skip
# The chirp mass of two stars of 1.4 solar masses. PyCBC's chirp distance is the distance at which they would
# be as loud as the signal.
_REFERENCE_CHIRP_MASS = 1.4 * 2**-0.2
# PyCBC's writer leaves these cells of an XML table empty where it was given no value.
_ZERO_IF_EMPTY = (*SPINS, "geocent_end_time_ns")
# LAL's old names end in a PN order. These two mean the model's full order, so they can be dropped.
_FULL_ORDER = re.compile(r"(threePointFivePN|pseudoFourPN)$")


def hdf_table(path: str | Path, file: h5py.File) -> Columns:
    """Read an HDF file's table of binaries, with its masses in the detector frame and its spins Cartesian.

    Columns that a PyCBC injection file leaves out get PyCBC's defaults, such as a distance of 1 Mpc. `path`
    is used only in errors.
    """
    table = find_table(path, file, has_masses)
    if (kind := hdf.as_text(table.attrs.get("injtype", "cbc"))) != "cbc":
        raise InputError(f"{path}: expected injections of binaries, found the type {one_line(kind)}")
    aliases = stored_names([*table.names, *table.constant_names])
    arrays = table.read([*_WANTED, *aliases.values()])
    # A table that was converted from sim_inspiral keeps that table's names. Its nanoseconds belong with
    # geocent_end_time, so they are dropped if the time comes from a column tc.
    aliases |= {name: old for name, old in SIM_NAMES.items() if name not in arrays and old in arrays}
    if "tc" not in aliases:  # no other column stands for it
        arrays.pop("geocent_end_time_ns", None)
    # A sample of each column that skymax does not use, so that the reader can warn if ignoring it matters.
    unused = {
        name: table.some_values(name)
        for name in (*table.names, *table.static_names)
        if name not in _WANTED and not is_known(name) and could_matter(name)
    }
    columns = Columns(path, arrays, aliases, unused)
    _derive_masses(columns)
    derive_spins(columns)
    is_ours = "skymax_kind" in file.attrs
    if not is_ours and ("static_args" in table.attrs or "injtype" in table.attrs):
        _take_pycbc_defaults(columns)
    # skymax's injections that name no model suit any model that defines the spins as LAL does by default,
    # with z along the orbital angular momentum. `STANDARD_FRAME` says so in place of a model's name.
    if "approximant" not in columns and hdf.as_text(file.attrs.get("skymax_kind", "")) == "injections":
        columns.put("approximant", np.full(columns.rows, STANDARD_FRAME, object))
    return columns


def _derive_masses(columns: Columns) -> None:
    """Derive the detector-frame masses from any form of masses, and `distance` from `chirp_distance`."""
    masses = masses_in(columns, "") or masses_in(columns, DETECTOR)
    if not masses and (source := masses_in(columns, SOURCE)):
        columns.require(["redshift"], "which source-frame masses need")
        masses = source[0] * (1 + redshifts(columns)), source[1] * (1 + redshifts(columns))
    for name, mass in zip(("mass1", "mass2"), masses or (), strict=False):
        columns.put(name, mass)
    if masses and "distance" not in columns and "chirp_distance" in columns:
        scale = (chirp_mass(make_binaries(*masses)) / _REFERENCE_CHIRP_MASS) ** (5 / 6)
        columns.put("distance", columns.numbers("chirp_distance") * scale)


def _take_pycbc_defaults(columns: Columns) -> None:
    """Fill the columns that a PyCBC injection file leaves out with the values that PyCBC would assume."""
    defaults = dict.fromkeys((*SPINS, "inclination"), 0.0)
    # A default must not hide a distance that is given as a redshift, or an inclination given as `theta_jn`.
    if "redshift" not in columns:
        defaults["distance"] = 1.0
    if "theta_jn" in columns.others:
        del defaults["inclination"]
    for name, value in defaults.items():
        columns.put(name, columns.numbers(name, value))


def _xml_table(
    path: str | Path, table: str, names: Collection[str], texts: Collection[str], aliases: dict[str, str]
) -> Columns:
    """Read one table of a LIGO_LW file.

    names: the numerical columns to read, by skymax's names
    texts: the columns of text to read, by the table's names
    aliases: the table's name for each column that skymax calls something else
    """
    types: dict[str, type] = {aliases.get(name, name): float for name in names} | dict.fromkeys(texts, str)
    arrays, others = ligolw.read_table(path, table, types, could_matter, _ZERO_IF_EMPTY)
    # An empty cell was read as NaN. In these optional columns it means "not given", as 0 does.
    for name in {"coa_phase", "alpha6", "f_lower", *EXTRA_FIELDS} & arrays.keys():
        arrays[name] = np.where(np.isnan(arrays[name]), 0.0, arrays[name])
    return Columns(path, arrays, aliases, others)


def _in_skymax_rows(columns: Columns, mark: str, stored: str, otherwise: object) -> Array:
    """The column `stored` in rows whose column `mark` says that skymax wrote them, and `otherwise` elsewhere.

    skymax keeps some values in spare columns, which other programs use for other things. Each row has its own
    mark, so that the mark survives ligolw_add.
    """
    return np.where(columns.arrays[mark] == PROGRAM, columns.arrays[stored], otherwise)  # type: ignore[call-overload]


def sngl_inspiral(path: str | Path) -> Columns:
    """Read an XML bank. In skymax's rows, `channel` holds the waveform model and `alpha` holds `f_ref`."""
    names = [name for name in (*SOURCE_COLUMNS, "alpha") if name != "approximant"]
    columns = _xml_table(path, "sngl_inspiral", names, ("search", "channel", "approximant"), SNGL_NAMES)
    for name in _SBANK_SKY:
        columns.others.pop(name, None)
    if "inclination" in columns:
        # A null inclination is harmless where there is no precession.
        in_plane, angle = sum(columns.numbers(name) != 0 for name in IN_PLANE_SPINS), columns.arrays["alpha3"]
        angle[np.isnan(angle) & (in_plane == 0)] = 0.0
    if {"search", "channel", "alpha"} <= (arrays := columns.arrays).keys():
        arrays["approximant"] = _in_skymax_rows(columns, "search", "channel", arrays.get("approximant", ""))
        arrays["f_ref"] = _in_skymax_rows(columns, "search", "alpha", arrays.get("f_ref", 0.0))
    return columns


def sim_inspiral(path: str | Path) -> Columns:
    """Read XML injections. In skymax's rows, `alpha` holds each signal's weight."""
    names = (*SOURCE_COLUMNS, *EXTRINSIC, "geocent_end_time_ns", "alpha")
    columns = _xml_table(path, "sim_inspiral", names, ("source", "waveform"), SIM_NAMES)
    arrays = columns.arrays
    if "f_lower" in arrays:
        # A negative f_lower becomes 0, which means "not given".
        arrays["f_lower"] = np.maximum(arrays["f_lower"], 0.0)
    if {"source", "alpha"} <= arrays.keys():
        arrays["weight"] = _in_skymax_rows(columns, "source", "alpha", 1.0)
    if "waveform" in arrays:
        # A blank model in one of skymax's rows means that its spins are in LAL's standard frame.
        unnamed = np.where(arrays.get("source", np.array("")) == PROGRAM, STANDARD_FRAME, "")
        plain = np.array([_FULL_ORDER.sub("", name) for name in arrays["waveform"]], object)
        arrays["waveform"] = np.where(plain == "", unnamed, plain)
    return columns
