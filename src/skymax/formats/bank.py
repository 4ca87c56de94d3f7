"""Reads and writes template banks, as PyCBC's and sbank's HDF and as `sngl_inspiral` XML.

`binary_tables` finds the columns in a file. This module checks them, and turns them into a `Bank`.
"""

import logging
from pathlib import Path

import numpy as np

from skymax.errors import InputError
from skymax.formats import binary_tables, hdf, lal_rows, ligolw
from skymax.formats.binary_tables import SNGL_NAMES, SOURCE_COLUMNS
from skymax.formats.columns import Columns
from skymax.formats.file_types import Kind, identify
from skymax.formats.ligolw_writer import PROGRAM, has_xml_ending, write_table
from skymax.formats.provenance import Provenance
from skymax.formats.unused import warn_of_unused
from skymax.physics.parameters import (
    BINARY_FIELDS,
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

_LEAST_COMPRESSED_ROWS = 1000  # a bank must have more rows than this for its columns to be compressed
_log = logging.getLogger(__name__)


def read_bank(path: str | Path, f_lower: float = 30.0) -> Bank:
    """Read a bank, in the file's order and with the heavier body first in each row.

    f_lower: the lower frequency (Hz) for templates that have none in the file, or 0
    """
    kind = identify(path, "a bank in HDF5 or LIGO_LW XML", Kind.HDF, Kind.XML)
    columns = _hdf_columns(path) if kind is Kind.HDF else _xml_columns(path)
    lower = columns.frequencies("f_lower", f_lower)
    binaries = columns.binaries(f_ref=columns.frequencies("f_ref", lower))
    # `harmonic` and `basis` give the kind of template (see `waveforms.basis`), and most banks have neither. A
    # template without them is h+ and h× at one inclination, which matters if it precesses.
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


def distinct_rows(bank: Bank) -> Array:
    """The number of the first row of each distinct template, in no useful order.

    Equal parameters under different models are distinct.
    """
    names = bank.approximant + bank.basis
    numbers = {name: number for number, name in enumerate(sorted(set(names)))}
    models = np.array([numbers[name] for name in names])
    parameters = bank.binaries.view((float, len(BINARY_FIELDS)))
    keys = np.column_stack([parameters, models, bank.spin_order, bank.harmonic])
    # Each row is viewed as one string of bytes, so that whole rows are compared.
    return np.unique(keys.view(f"V{keys.itemsize * keys.shape[1]}"), return_index=True)[1]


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
    columns = lal_rows.source_columns(bank.binaries, bank.approximant)
    has_higher_modes = any(name in KNOWN and KNOWN[name].higher_modes for name in set(bank.approximant))
    if not columns["coa_phase"].any() and not has_higher_modes:
        del columns["coa_phase"]
    columns["f_lower"] = np.asarray(bank.f_lower, np.float64)
    # PyCBC cuts and bins templates by this column, and sbank cannot load a bank without it.
    durations = {"template_duration": lal_rows.template_durations(bank.binaries, columns["f_lower"])}
    if has_xml_ending(path):
        lal_rows.require_no_extras(path, columns)
        if bank.harmonic.any() or any(bank.basis):
            # `max` picks a name that is not blank, if there is one.
            basis = max(bank.basis) or "harmonic"
            raise InputError(f"{path}: XML cannot mark templates as {basis}; write HDF")
        if (bank.spin_order != NO_SPIN_ORDER).any():
            _log.warning("%s: XML has no column for spin_order, which is left out", path)
        write_table(path, "sngl_inspiral", _xml_table(columns, bank) | durations, provenance, attributes)
        return
    columns["template_hash"] = _template_hashes(list(columns.values()))
    columns["approximant"] = lal_rows.model_names(bank.approximant)
    if bank.harmonic.any():
        columns["harmonic"] = bank.harmonic.astype(np.int8)
    if any(bank.basis):
        columns["basis"] = bank.basis.astype(bytes)
    columns |= durations
    spin_order = provenance.settings.get("spin_order", -1)
    columns |= lal_rows.lal_options(bank.approximant, bank.spin_order, spin_order)
    with hdf.write_hdf(path, "bank", provenance) as file:
        file.attrs.update(attributes or {})
        file.attrs["parameters"] = list(columns)
        for name, column in columns.items():
            # Random floats do not compress, so only columns that repeat themselves are worth the time.
            changes = np.count_nonzero(column[1:] != column[:-1])
            if len(bank) > _LEAST_COMPRESSED_ROWS and (name == "approximant" or 2 * changes < len(column)):
                file.create_dataset(name, data=column, compression="gzip", compression_opts=1)
            else:
                file.create_dataset(name, data=column)


def _hdf_columns(path: str | Path) -> Columns:
    """The columns of an HDF bank, or of a file of injections that serves as one."""
    with hdf.read_foreign_hdf(path) as file:
        hdf.refuse_other_output(path, file, "bank", "injections")
        if file.attrs.get("empty_file") and "mass1" not in file:  # how sbank writes an empty bank
            return Columns(path, {"mass1": np.empty(0), "mass2": np.empty(0)})
        columns = binary_tables.hdf_table(path, file)
        listed, holds_injections = hdf.listed_names(file, "parameters"), "injtype" in file.attrs
    columns.require(["mass1", "mass2"])
    promised = [name for name in SOURCE_COLUMNS if name in listed]
    columns.require(promised, "which its `parameters` attribute lists")
    if not listed and not holds_injections:
        _require_both_spins(columns)
    return columns


def _xml_columns(path: str | Path) -> Columns:
    """The columns of the file's `sngl_inspiral` table, or else of its `sim_inspiral` table."""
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
    """The `columns` under their names in `sngl_inspiral`, with the derived columns that other programs read.

    `search` marks the rows as skymax's, so that `channel` is read back as the model and `alpha` as `f_ref`.
    """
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
    """Refuse a file with only one body's aligned spin: unless it lists its columns, one was probably lost."""
    for name, other in (("spin1z", "spin2z"), ("spin2z", "spin1z")):
        if other in columns:
            columns.require([name], f"though it has {other}; add zeros if that body does not spin")


def _template_hashes(columns: list[Array]) -> Array:
    """A distinct int64 for each row, which depends only on the row's values unless the row is repeated."""
    hashes = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        hashes = _scramble(hashes ^ np.ascontiguousarray(column).view(np.uint64))
    # Where hashes are equal the first row keeps its hash, and the others mix in their row numbers.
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
