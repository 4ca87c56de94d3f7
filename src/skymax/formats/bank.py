"""Template banks: PyCBC's and sbank's HDF, and `sngl_inspiral` XML."""

import logging
from pathlib import Path

import numpy as np

from skymax.errors import InputError
from skymax.formats import binary_tables, hdf, ligolw
from skymax.formats.binary_tables import SNGL_NAMES, SOURCE_COLUMNS
from skymax.formats.columns import Columns
from skymax.formats.file_types import Kind, identify
from skymax.formats.lal_rows import (
    lal_options,
    model_names,
    require_no_extras,
    source_columns,
    template_durations,
)
from skymax.formats.ligolw_writer import PROGRAM, has_xml_ending, write_table
from skymax.formats.provenance import Provenance
from skymax.formats.unused import warn_of_unused
from skymax.physics.parameters import (
    NO_SPIN_ORDER,
    STANDARD_FRAME,
    Array,
    Bank,
    chirp_mass,
    chirp_time,
    heavier_first,
    is_precessing,
    total_mass,
)
from skymax.waveforms.registry import KNOWN


def read_bank(path: str | Path, f_lower: float = 30.0) -> Bank:
    """Read a bank's rows in the file's order. `f_lower` (Hz) stands in where the file has none, or 0."""
    kind = identify(path, "a bank in HDF5 or LIGO_LW XML", Kind.HDF, Kind.XML)
    columns = _hdf_columns(path) if kind is Kind.HDF else _xml_columns(path)
    lower = columns.frequencies("f_lower", f_lower)
    binaries = columns.binaries(f_ref=columns.frequencies("f_ref", lower))
    harmonic = columns.numbers("harmonic")
    columns.check("harmonic", harmonic, np.isin(harmonic, (0, 1)), "0 or 1")
    stored = columns.arrays.get("basis")
    basis = np.array([""] * len(binaries) if stored is None else list(map(hdf.as_text, stored)), object)
    if is_precessing(binaries[(harmonic == 0) & (basis == "")]).any():
        columns.require(["inclination"], "which precessing templates need")
    names = columns.approximants()
    names[names == STANDARD_FRAME] = ""
    bank = Bank(heavier_first(binaries), names, lower, columns.spin_orders(), harmonic == 1, basis)
    warn_of_unused(path, columns.others)
    return bank


def bank_models(path: str | Path) -> set[str]:
    """The waveform models of a bank that skymax wrote as HDF, without reading the rest of it."""
    with hdf.read_hdf(path, "bank") as file:
        return set(Columns(path, hdf.read_columns(path, file, ["approximant"])).approximants())


def write_bank(
    path: str | Path,
    bank: Bank,
    provenance: Provenance,
    attributes: dict[str, int | float | str] | None = None,
) -> None:
    """Write XML if `path` ends in .xml or .xml.gz, and otherwise HDF.

    `attributes` become root attributes in HDF, and rows of `process_params` in XML.
    """
    columns = source_columns(bank.binaries, bank.approximant)
    if not columns["coa_phase"].any() and not any(
        n in KNOWN and KNOWN[n].higher_modes for n in set(bank.approximant)
    ):
        del columns["coa_phase"]
    columns["f_lower"] = np.asarray(bank.f_lower, np.float64)
    # PyCBC cuts and bins templates by this column, and sbank cannot load a bank without it.
    durations = {"template_duration": template_durations(bank.binaries, columns["f_lower"])}
    if has_xml_ending(path):
        require_no_extras(path, columns)
        if bank.harmonic.any() or any(bank.basis):
            raise InputError(
                f"{path}: XML cannot mark templates as {max(bank.basis) or 'harmonic'}; write HDF"
            )
        if (bank.spin_order != NO_SPIN_ORDER).any():
            logging.getLogger(__name__).warning(
                "%s: XML has no column for spin_order, which is left out", path
            )
        write_table(path, "sngl_inspiral", _xml_table(columns, bank) | durations, provenance, attributes)
        return
    columns["template_hash"] = _template_hashes(list(columns.values()))
    columns["approximant"] = model_names(bank.approximant)
    if bank.harmonic.any():
        columns["harmonic"] = bank.harmonic.astype(np.int8)
    if any(bank.basis):
        columns["basis"] = bank.basis.astype(bytes)
    columns |= durations
    columns |= lal_options(bank.approximant, bank.spin_order, provenance.settings.get("spin_order", -1))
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
        hdf.refuse_other_output(path, file, "bank", "injections")
        if file.attrs.get("empty_file") and "mass1" not in file:  # how sbank writes an empty bank
            return Columns(path, {"mass1": np.empty(0), "mass2": np.empty(0)})
        columns = binary_tables.hdf_table(path, file)
        listed, holds_injections = hdf.listed_names(file, "parameters"), "injtype" in file.attrs
    columns.require(["mass1", "mass2"])
    columns.require(
        [name for name in SOURCE_COLUMNS if name in listed], "which its `parameters` attribute lists"
    )
    if not listed and not holds_injections:
        _require_both_spins(columns)
    return columns


def _xml_columns(path: str | Path) -> Columns:
    try:
        columns = binary_tables.sngl_inspiral(path)
    except ligolw.MissingTableError as error:
        if "sim_inspiral" not in error.tables:
            raise
        columns = binary_tables.sim_inspiral(path)
    columns.require(["mass1", "mass2"])
    _require_both_spins(columns)
    return columns


def _xml_table(columns: dict[str, Array], bank: Bank) -> dict[str, Array]:
    aliases, binaries = {**SNGL_NAMES, "f_ref": "alpha"}, bank.binaries
    return {aliases.get(name, name): column for name, column in columns.items()} | {
        "search": np.full(len(binaries), PROGRAM, object),
        "channel": bank.approximant,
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
