"""The tables of binaries that PyCBC, sbank and LALApps write. A bank may come from a table of injections."""

import re
from collections.abc import Collection
from pathlib import Path

import h5py
import numpy as np

from skymax.errors import InputError
from skymax.formats import hdf, ligolw
from skymax.formats.columns import Columns
from skymax.formats.file_types import one_line
from skymax.formats.ligolw_writer import PROGRAM
from skymax.formats.unused import could_matter
from skymax.physics.parameters import CORE_FIELDS, EXTRA_FIELDS, IN_PLANE_SPINS, SPINS, STANDARD_FRAME, Array

SOURCE_COLUMNS = (*CORE_FIELDS, *EXTRA_FIELDS, "f_lower", "approximant", "spin_order")
EXTRINSIC = ("ra", "dec", "polarization", "tc", "distance")
# sim_inspiral's names, which PyCBC also keeps when it converts that table to HDF.
SIM_NAMES = {"ra": "longitude", "dec": "latitude", "tc": "geocent_end_time", "approximant": "waveform"}
# sngl_inspiral has no columns of these names. PyCBC and sbank agree on where they go.
SNGL_NAMES = {"inclination": "alpha3", "f_lower": "alpha6"}
_SBANK_SKY = ("alpha1", "alpha2", "alpha4")  # the statistic maximises over these
POLAR_SPINS = tuple(f"spin{body}_{part}" for body in "12" for part in ("a", "azimuthal", "polar"))
_OTHER_FORMS = (*POLAR_SPINS, "chi_eff", "chi_p", "mchirp", "mtotal", "q", "eta")
_WANTED = (*SOURCE_COLUMNS, *EXTRINSIC, *SIM_NAMES.values(), "geocent_end_time_ns", "weight", "harmonic")
# LAL's old names end in a PN order. These two mean all that the model has.
_FULL_ORDER = re.compile(r"(threePointFivePN|pseudoFourPN)$")


def hdf_table(path: str | Path, file: h5py.File) -> Columns:
    """Root datasets, and the attributes in which PyCBC keeps what all rows share."""
    if (found := hdf.as_text(file.attrs.get("injtype", "cbc"))) != "cbc":
        raise InputError(f"{path}: expected injections of binaries, found the type {one_line(found)}")
    given = {*file, *file.attrs}
    has_both = {"mass1", "mass2"} <= given and not given.isdisjoint(SPINS)
    wanted = _WANTED if has_both else (*_WANTED, *_OTHER_FORMS)
    arrays = hdf.read_columns(path, file, wanted)
    rows = Columns(path, arrays).rows if arrays else 1  # a file of attributes alone is one row
    for name in wanted:
        if name in file.attrs and name not in arrays and (value := _static(path, file, name)) is not None:
            arrays[name] = np.full(rows, value, object if isinstance(value, str) else float)
    aliases = {name: old for name, old in SIM_NAMES.items() if name not in arrays and old in arrays}
    if "tc" not in aliases:
        arrays.pop("geocent_end_time_ns", None)
    columns = Columns(path, arrays, aliases, _other_values(path, file, wanted))
    _derive_masses(columns)
    derive_spins(columns)
    if "approximant" not in columns and hdf.as_text(file.attrs.get("skymax_kind", "")) == "injections":
        columns.arrays["approximant"] = np.full(rows, STANDARD_FRAME, object)
    return columns


def _static(path: str | Path, file: h5py.File, name: str) -> float | str | None:
    text = hdf.as_text(file.attrs[name])
    if name in ("approximant", "waveform") or text == "None":
        return None if text == "None" else text
    try:
        return float(np.asarray(file.attrs[name]).item())
    except (TypeError, ValueError):
        raise InputError(f"{path}: the attribute {name} is {one_line(text, 40)!r}, not a number") from None


def _other_values(path: str | Path, file: h5py.File, wanted: Collection[str]) -> dict[str, list[str]]:
    values = {}
    for name in (*file, *hdf.listed_names(file, "static_args")):
        if name in wanted or not could_matter(name):
            continue
        if name not in file:
            values[name] = [hdf.as_text(file.attrs.get(name, ""))]
        elif isinstance(item := file.get(name), h5py.Dataset) and item.dtype.kind in "fiubSO" and item.shape:
            column = hdf.read_dataset(path, item).ravel()
            distinct = set(map(hdf.as_text, column)) if item.dtype == object else np.unique(column)[:4]
            values[name] = [hdf.as_text(value) for value in distinct]
        else:
            values[name] = ["something"]
    return values


def _derive_masses(columns: Columns) -> None:
    """PyCBC's priors may be over a chirp or total mass, and q = m1 / m2 or η."""
    size, shape = (
        next(filter(columns.__contains__, pair), "") for pair in (("mchirp", "mtotal"), ("q", "eta"))
    )
    if "mass1" in columns or "mass2" in columns or not (size and shape):
        return
    value = columns.numbers(shape)
    most, expected = (np.inf, "a positive ratio") if shape == "q" else (0.25, "0 to 0.25")
    columns.check(shape, value, (value > 0) & (value <= most), expected)
    share = value / (1 + value) if shape == "q" else (1 + np.sqrt(1 - 4 * value)) / 2
    total = columns.numbers(size) * ((share * (1 - share)) ** -0.6 if size == "mchirp" else 1)
    columns.arrays |= {"mass1": share * total, "mass2": (1 - share) * total}


def derive_spins(columns: Columns) -> None:
    if any(name in columns for name in SPINS):
        return
    for names, vector in ((POLAR_SPINS[:3], SPINS[:3]), (POLAR_SPINS[3:], SPINS[3:])):
        if given := next(filter(columns.__contains__, names), None):
            columns.require(names, f"though it gives spins as {given}")
            size, azimuth, polar = map(columns.numbers, names)
            parts = (np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar))
            # sin π is not quite 0, and would make an aligned spin precess.
            columns.arrays |= {name: size * part.round(15) for name, part in zip(vector, parts, strict=True)}
    given = next(filter(columns.__contains__, ("chi_eff", "chi_p")), None)
    if given and not any(name in columns for name in SPINS):
        raise InputError(
            f"{columns.path}: gives spins as {given}, but the columns spin1x to spin2z are needed"
        )


def _xml_table(
    path: str | Path, table: str, names: Collection[str], texts: Collection[str], aliases: dict[str, str]
) -> Columns:
    types: dict[str, type] = {aliases.get(name, name): float for name in names} | dict.fromkeys(texts, str)
    arrays, others = ligolw.read_table(path, table, types, could_matter)
    for name in {"coa_phase", "alpha6", "f_lower", *EXTRA_FIELDS} & arrays.keys():
        arrays[name] = np.where(np.isnan(arrays[name]), 0.0, arrays[name])
    return Columns(path, arrays, aliases, others)


def _ours(columns: Columns, mark: str, stored: str, otherwise: object) -> Array:
    """Other programs put other things in some columns. The mark is by row, so it survives ligolw_add."""
    return np.where(columns.arrays[mark] == PROGRAM, columns.arrays[stored], otherwise)  # type: ignore[call-overload]


def sngl_inspiral(path: str | Path) -> Columns:
    names = [name for name in (*SOURCE_COLUMNS, "alpha") if name != "approximant"]
    columns = _xml_table(path, "sngl_inspiral", names, ("search", "channel", "approximant"), SNGL_NAMES)
    for name in _SBANK_SKY:
        columns.others.pop(name, None)
    if "inclination" in columns:
        # A null inclination is harmless where there is no precession.
        in_plane, angle = sum(columns.numbers(name) != 0 for name in IN_PLANE_SPINS), columns.arrays["alpha3"]
        angle[np.isnan(angle) & (in_plane == 0)] = 0.0
    if {"search", "channel", "alpha"} <= columns.arrays.keys():
        columns.arrays["approximant"] = _ours(
            columns, "search", "channel", columns.arrays.get("approximant", "")
        )
        columns.arrays["f_ref"] = _ours(columns, "search", "alpha", columns.arrays.get("f_ref", 0.0))
    return columns


def sim_inspiral(path: str | Path) -> Columns:
    names = (*SOURCE_COLUMNS, *EXTRINSIC, "geocent_end_time_ns", "alpha")
    columns = _xml_table(path, "sim_inspiral", names, ("source", "waveform"), SIM_NAMES)
    arrays = columns.arrays
    if "f_lower" in arrays:
        arrays["f_lower"] = np.maximum(arrays["f_lower"], 0.0)
    if {"source", "alpha"} <= arrays.keys():
        arrays["weight"] = _ours(columns, "source", "alpha", 1.0)
    if "waveform" in arrays:
        unnamed = np.where(arrays.get("source", np.array("")) == PROGRAM, STANDARD_FRAME, "")
        plain = np.array([_FULL_ORDER.sub("", name) for name in arrays["waveform"]], object)
        arrays["waveform"] = np.where(plain == "", unnamed, plain)
    return columns
