"""Template banks: PyCBC's and sbank's HDF, and `sngl_inspiral` XML."""

from pathlib import Path

import numpy as np

from skymax.errors import InputError
from skymax.formats import hdf, ligolw
from skymax.formats.columns import Columns
from skymax.formats.kinds import Kind, identify
from skymax.formats.ligolw_writer import PROGRAM, has_xml_ending, write_table
from skymax.formats.provenance import Provenance
from skymax.physics.parameters import (
    IN_PLANE_SPINS,
    SPINS,
    Array,
    Bank,
    chirp_mass,
    chirp_time,
    heavier_first,
    is_precessing,
    total_mass,
)

_INTRINSIC = ("mass1", "mass2", *SPINS)
_HDF_COLUMNS = (*_INTRINSIC, "inclination", "coa_phase", "f_lower", "f_ref", "approximant")
# sngl_inspiral has no columns of these names. PyCBC and sbank agree on where they go.
_XML_ALIASES = {"inclination": "alpha3", "f_lower": "alpha6"}
# PyCBC's --approximant overwrites the column in place, so a narrow one would cut the new name short.
_APPROXIMANT_BYTES = 48


def read_bank(path: str | Path, f_lower: float = 30.0) -> Bank:
    """Read a bank's rows in the file's order. `f_lower` (Hz) stands in where the file has none, or 0."""
    kind = identify(path, "a bank in HDF5 or LIGO_LW XML", Kind.HDF, Kind.XML)
    columns = _hdf_columns(path) if kind is Kind.HDF else _xml_columns(path)
    lower = columns.frequencies("f_lower", f_lower)
    binaries = columns.binaries(f_ref=columns.frequencies("f_ref", lower))
    if is_precessing(binaries).any():
        columns.require(["inclination"], "which precessing templates need")
    return Bank(_heavier_first_at_zero_phase(binaries), _approximants(columns), lower)


def write_bank(
    path: str | Path,
    bank: Bank,
    provenance: Provenance,
    attributes: dict[str, int | float | str] | None = None,
) -> None:
    """Write XML if `path` ends in .xml or .xml.gz, and otherwise HDF.

    `attributes` become root attributes in HDF, and rows of `process_params` in XML.
    """
    binaries = _at_zero_phase(bank.binaries)
    columns = {name: binaries[name] for name in (*_INTRINSIC, "inclination", "f_ref")}
    columns["f_lower"] = np.asarray(bank.f_lower, np.float64)
    if has_xml_ending(path):
        write_table(
            path, "sngl_inspiral", _xml_table(columns, binaries, bank.approximant), provenance, attributes
        )
        return
    columns["template_hash"] = _template_hashes(list(columns.values()))
    names = bank.approximant.astype("S")
    columns["approximant"] = names.astype(f"S{max(names.itemsize, _APPROXIMANT_BYTES)}")
    # sbank cannot load a bank without this column. Like PyCBC, it takes 0 as "not yet computed".
    columns["template_duration"] = np.zeros(len(bank))
    # PyCBC passes these columns on to LAL. Without them it would make other waveforms than ours.
    models = set(bank.approximant)
    if "SpinTaylorF2" in models:
        columns["side_bands"] = np.ones(len(bank), np.int32)
    if provenance.settings.get("spin_order", -1) >= 0 and any("Taylor" in name for name in models):
        columns["spin_order"] = np.full(len(bank), provenance.settings["spin_order"], np.int32)
    with hdf.write_hdf(path, "bank", provenance) as file:
        file.attrs.update(attributes or {})
        file.attrs["parameters"] = list(columns)
        for name, column in columns.items():
            # Random floats do not compress, so only columns that repeat themselves are worth the time.
            repetitive = name == "approximant" or 2 * np.count_nonzero(column[1:] != column[:-1]) < len(
                column
            )
            options = (
                {"compression": "gzip", "compression_opts": 1} if repetitive and len(bank) > 1000 else {}
            )
            file.create_dataset(name, data=column, **options)


def _hdf_columns(path: str | Path) -> Columns:
    with hdf.read_foreign_hdf(path) as file:
        hdf.refuse_other_output(path, file, "bank")
        if "injtype" in file.attrs or ("tc" in file and "distance" in file):
            raise InputError(f"{path}: expected a bank, found injections")
        if file.attrs.get("empty_file") and "mass1" not in file:  # how sbank writes an empty bank
            return Columns(path, {"mass1": np.empty(0), "mass2": np.empty(0)})
        columns = Columns(path, hdf.read_columns(path, file, _HDF_COLUMNS))
        listed = hdf.listed_names(file, "parameters")
    columns.require(["mass1", "mass2"])
    columns.require(
        [name for name in _HDF_COLUMNS if name in listed], "which its `parameters` attribute lists"
    )
    if not listed:
        _require_both_spins(columns)
    return columns


def _xml_columns(path: str | Path) -> Columns:
    numeric = dict.fromkeys((*_INTRINSIC, "coa_phase", "alpha", *_XML_ALIASES.values()), float)
    table = ligolw.read_table(path, "sngl_inspiral", {**numeric, "search": str, "channel": str})
    for optional in {"coa_phase", "alpha6"} & table.keys():
        table[optional] = np.where(np.isnan(table[optional]), 0.0, table[optional])
    columns = Columns(path, table, _XML_ALIASES)
    columns.require(["mass1", "mass2"])
    _require_both_spins(columns)
    if "alpha3" in table:
        # A null inclination is harmless where there is no precession.
        in_plane = sum(columns.numbers(name) != 0 for name in IN_PLANE_SPINS)
        table["alpha3"][np.isnan(table["alpha3"]) & (in_plane == 0)] = 0.0
    if {"search", "channel", "alpha"} <= table.keys():
        # Other programs put other things in these columns. The mark is by row, so it survives ligolw_add.
        ours = table["search"] == PROGRAM
        columns.arrays["approximant"] = np.where(ours, table["channel"], "")
        columns.arrays["f_ref"] = np.where(ours, table["alpha"], 0.0)
    return columns


def _xml_table(columns: dict[str, Array], binaries: Array, approximant: Array) -> dict[str, Array]:
    aliases = {**_XML_ALIASES, "f_ref": "alpha"}
    return {aliases.get(name, name): column for name, column in columns.items()} | {
        "search": np.full(len(binaries), PROGRAM, object),
        "channel": approximant,
        "mchirp": chirp_mass(binaries),
        "mtotal": total_mass(binaries),
        "eta": binaries["mass1"] * binaries["mass2"] / total_mass(binaries) ** 2,
        "tau0": chirp_time(chirp_mass(binaries), columns["f_lower"]),
        "event_id": np.arange(len(binaries)),
    }


def _require_both_spins(columns: Columns) -> None:
    """Without a list of columns to say otherwise, a lone spin more likely means a lost column."""
    for name, other in (("spin1z", "spin2z"), ("spin2z", "spin1z")):
        if other in columns:
            columns.require([name], f"though it has {other}; add zeros if that body does not spin")


def _approximants(columns: Columns) -> Array:
    if "approximant" not in columns or columns.rows == 0:
        return np.full(columns.rows, "", object)
    stored = columns.arrays["approximant"]
    if not isinstance(stored[0], bytes | str):
        raise InputError(f"{columns.path}: the column approximant does not hold names")
    # Banks hold long runs of few names, so each name is decoded once.
    starts = np.flatnonzero(np.append(True, stored[1:] != stored[:-1]))
    distinct, which = np.unique(stored[starts], return_inverse=True)
    names = np.array([hdf.as_text(name) for name in distinct], object)
    for index, name in enumerate(names):
        if not (name.isascii() and name.isprintable()):
            row = starts[np.argmax(which == index)]
            raise InputError(
                f"{columns.path}: row {row}, column approximant: {name[:40]!a} is no model's name"
            )
    return np.repeat(names[which], np.diff(starts, append=len(stored)))


def _at_zero_phase(binaries: Array) -> Array:
    """Move `coa_phase` into the in-plane spins, since a bank has no column for it.

    In LAL's frame the line of sight lies at azimuth π/2 − coa_phase. Turning the spins along with it
    keeps the precession as it was. What is lost is the orbital phase, which the filter maximises over.
    """
    rows = np.flatnonzero(binaries["coa_phase"])
    if len(rows) == 0:
        return binaries
    result = binaries.copy()
    turn = np.exp(1j * binaries["coa_phase"][rows])
    for x, y in (IN_PLANE_SPINS[:2], IN_PLANE_SPINS[2:]):
        spin = (binaries[x][rows] + 1j * binaries[y][rows]) * turn
        result[x][rows], result[y][rows] = spin.real + 0.0, spin.imag + 0.0  # adding 0.0 turns -0.0 into 0.0
    result["coa_phase"] = 0.0
    return result


def _heavier_first_at_zero_phase(binaries: Array) -> Array:
    result = _at_zero_phase(binaries)
    rows = np.flatnonzero(result["mass1"] < result["mass2"])
    swapped = heavier_first(result[rows])
    # The swap leaves coa_phase at π. Turning back by exactly that is a change of sign.
    for name in IN_PLANE_SPINS:
        swapped[name] = -swapped[name]
    swapped["coa_phase"] = 0.0
    result[rows] = swapped
    return result


def _template_hashes(columns: list[Array]) -> Array:
    """A distinct int64 for each row, which depends only on the row's values unless the row is repeated."""
    hashes = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        hashes = _scramble(hashes ^ np.ascontiguousarray(column).view(np.uint64))
    while np.any(np.diff(np.sort(hashes)) == 0):
        repeats = np.ones(len(hashes), bool)
        repeats[np.unique(hashes, return_index=True)[1]] = False
        hashes[repeats] = _scramble(hashes[repeats] + np.flatnonzero(repeats).astype(np.uint64))
    return hashes.view(np.int64)


def _scramble(words: Array) -> Array:
    """One step of SplitMix64: a one-to-one map in which every bit affects every other."""
    words = words + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        words ^= words >> np.uint64(shift)
        words *= np.uint64(factor)
    return words ^ (words >> np.uint64(31))
