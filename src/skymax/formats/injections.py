"""Simulated signals: skymax's and PyCBC's HDF, and `sim_inspiral` XML."""

from pathlib import Path

import numpy as np

from skymax.errors import InputError
from skymax.formats import hdf, ligolw
from skymax.formats.columns import Columns
from skymax.formats.kinds import Kind, identify, one_line
from skymax.formats.ligolw_writer import PROGRAM, has_xml_ending, write_table
from skymax.formats.provenance import Provenance
from skymax.physics.parameters import (
    BINARY_FIELDS,
    SPINS,
    Array,
    Injections,
    chirp_mass,
    heavier_first,
    total_mass,
)

_EXTRINSIC = ("ra", "dec", "polarization", "tc", "distance")
_REQUIRED = ("mass1", "mass2", "inclination", *_EXTRINSIC)
_HDF_COLUMNS = (*BINARY_FIELDS, *_EXTRINSIC, "f_lower", "weight")
_XML_ALIASES = {"ra": "longitude", "dec": "latitude", "tc": "geocent_end_time"}
# PyCBC's other ways to state a spin. Taking such a file's spins as absent would silently drop them.
_OTHER_SPINS = ("spin1_a", "spin2_a", "chi_eff", "chi_p")
_ANGLE_ROUNDING = 1e-6


def read_injections(path: str | Path, f_ref: float = 30.0) -> Injections:
    """Read injections in the file's order.

    As in LAL, spins hold at the file's `f_ref`, or else at its `f_lower`. The argument `f_ref` (Hz)
    stands in where the file gives neither.
    """
    kind = identify(path, "injections in HDF5 or LIGO_LW XML", Kind.HDF, Kind.XML)
    columns = _hdf_columns(path) if kind is Kind.HDF else _xml_columns(path)
    columns.require(_REQUIRED)
    binaries = columns.binaries(columns.frequencies("f_ref", columns.frequencies("f_lower", f_ref)))
    ra, dec, polarization, tc, distance = (columns.numbers(name) for name in _EXTRINSIC)
    weight = columns.numbers("weight", default=1.0)
    columns.check("dec", dec, np.abs(dec) <= np.pi / 2 + _ANGLE_ROUNDING, "-π/2 to π/2 radians")
    columns.check("distance", distance, distance > 0, "a positive distance in Mpc")
    columns.check("weight", weight, weight >= 0, "0 or more")
    tc = tc + 1e-9 * columns.numbers("geocent_end_time_ns")
    return Injections(heavier_first(binaries), ra, dec, polarization, tc, distance, weight)


def write_injections(path: str | Path, injections: Injections, provenance: Provenance) -> None:
    """Write `sim_inspiral` XML if `path` ends in .xml or .xml.gz, and otherwise HDF."""
    columns = {name: injections.binaries[name] for name in BINARY_FIELDS}
    columns |= {name: np.asarray(getattr(injections, name), np.float64) for name in (*_EXTRINSIC, "weight")}
    if has_xml_ending(path):
        write_table(path, "sim_inspiral", _xml_table(columns, injections.binaries), provenance)
        return
    with hdf.write_hdf(path, "injections", provenance) as file:
        file.attrs["injtype"] = "cbc"
        for name, column in columns.items():
            file[name] = column


def _hdf_columns(path: str | Path) -> Columns:
    with hdf.read_foreign_hdf(path) as file:
        hdf.refuse_other_output(path, file, "injections")
        if (found := hdf.as_text(file.attrs.get("injtype", "cbc"))) != "cbc":
            raise InputError(f"{path}: expected injections of binaries, found the type {one_line(found)}")
        columns = Columns(path, hdf.read_columns(path, file, _HDF_COLUMNS))
        # PyCBC keeps what all injections share in attributes. A file with nothing else is one injection.
        static = [name for name in _HDF_COLUMNS if name in file.attrs and name not in columns]
        rows = columns.rows if columns.arrays else 1
        for name in static:
            try:
                columns.arrays[name] = np.full(rows, float(np.asarray(file.attrs[name]).item()))
            except (TypeError, ValueError):
                value = one_line(hdf.as_text(file.attrs[name]), 40)
                raise InputError(f"{path}: the attribute {name} is {value!r}, not a number") from None
        columns = Columns(path, columns.arrays)
        others = [name for name in _OTHER_SPINS if name in file or name in file.attrs]
    if others and not any(name in columns for name in SPINS):
        raise InputError(f"{path}: gives spins as {others[0]}, but the columns spin1x to spin2z are needed")
    return columns


def _xml_columns(path: str | Path) -> Columns:
    names = (*_REQUIRED, *SPINS, "coa_phase", "f_lower", "geocent_end_time_ns", "alpha")
    types: dict[str, type] = {_XML_ALIASES.get(name, name): float for name in names}
    table = ligolw.read_table(path, "sim_inspiral", {**types, "source": str})
    if "f_lower" in table:
        table["f_lower"] = np.where(table["f_lower"] > 0, table["f_lower"], 0.0)
    columns = Columns(path, table, _XML_ALIASES)
    if {"source", "alpha"} <= table.keys():
        columns.arrays["weight"] = np.where(table["source"] == PROGRAM, table["alpha"], 1.0)
    return columns


def _xml_table(columns: dict[str, Array], binaries: Array) -> dict[str, Array]:
    aliases = {**_XML_ALIASES, "f_ref": "f_lower", "weight": "alpha"}
    seconds = np.floor(columns["tc"])
    carry, nanoseconds = np.divmod(np.rint((columns["tc"] - seconds) * 1e9).astype(np.int64), 10**9)
    return {aliases.get(name, name): column for name, column in columns.items()} | {
        "geocent_end_time": seconds.astype(np.int64) + carry,
        "geocent_end_time_ns": nanoseconds,
        "source": np.full(len(binaries), PROGRAM, object),
        "taper": np.full(len(binaries), "TAPER_NONE", object),
        "amp_order": np.full(len(binaries), -1),
        "mchirp": chirp_mass(binaries),
        "eta": binaries["mass1"] * binaries["mass2"] / total_mass(binaries) ** 2,
        "simulation_id": np.arange(len(binaries)),
    }
