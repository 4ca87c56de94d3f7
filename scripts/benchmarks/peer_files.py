"""Conversions between the project's files and the ones the peers read and write."""

from collections.abc import Sequence
from pathlib import Path

import h5py
import lal
import lalsimulation
import numpy as np
from igwn_ligolw import ligolw, lsctables, utils

from scripts.benchmarks.peer_process import F_LOWER, F_UPPER, NOISE_CURVE

Table = dict[str, np.ndarray]

_SOURCE = ("mass1", "mass2", "spin1x", "spin1y", "spin1z", "spin2x", "spin2y", "spin2z", "inclination")


def read_table(path: Path) -> Table:
    """The root datasets of an HDF file."""
    with h5py.File(path) as file:
        return {name: item[()] for name, item in file.items() if isinstance(item, h5py.Dataset)}


def write_table(path: Path, table: Table) -> Path:
    """Write columns in PyCBC's HDF layout."""
    with h5py.File(path, "w") as file:
        file.update(table)
        file.attrs["parameters"] = list(table)
    return path


def template_count(bank: Path) -> int:
    """The rows of a bank. sbank writes no datasets at all when it has placed nothing."""
    return len(read_table(bank).get("mass1", ()))


def standard_bank(banks: Sequence[Path], output: Path) -> Path:
    """Join banks written by a peer into one in the project's layout."""
    tables = [_standard_columns(read_table(bank)) for bank in banks if template_count(bank)]
    joined = {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
    # Readers ask only that these differ from row to row.
    joined["template_hash"] = np.arange(len(joined["mass1"]))
    return write_table(output, joined)


def _standard_columns(columns: Table) -> Table:
    zeros = np.zeros(len(columns["mass1"]))
    # sbank writes `inclination` correctly; it is its reader that swaps it with `polarization`.
    table = {name: columns.get(name, zeros).astype(float) for name in (*_SOURCE, "f_lower")}
    table["f_ref"] = table["f_lower"]
    # sbank's templates each have a reference phase, and ours have none. In IMRPhenomPv2 that phase is the
    # observer's azimuth, so turning the spins by it about the orbit's axis gives the same template.
    turn = np.exp(1j * columns.get("orbital_phase", zeros))
    for spin in ("spin1", "spin2"):
        in_plane = (table[f"{spin}x"] + 1j * table[f"{spin}y"]) * turn
        table[f"{spin}x"], table[f"{spin}y"] = in_plane.real, in_plane.imag
    # sbank's TaylorF2 class does not record its own name.
    names = columns["approximant"].astype("S32")
    table["approximant"] = np.where(names == b"None", b"TaylorF2", names)
    return table


def write_sbank_seed(bank: Path, output: Path) -> Path:
    """Copy an aligned bank into the form that sbank takes as a seed."""
    table = _standard_columns(read_table(bank))
    if any(table[name].any() for name in ("spin1x", "spin1y", "spin2x", "spin2y")):
        raise ValueError(f"{bank} has in-plane spins, and sbank reloads only aligned banks correctly")
    # sbank needs the column, and works out any duration that is zero.
    return write_table(output, table | {"template_duration": np.zeros_like(table["mass1"])})


def read_signals(injections: Path) -> Table:
    """Injections as seen by H1, with the sky position and polarisation folded into one `angle`.

    A match ignores the amplitude, so all that matters of the detector is cos(angle) h₊ + sin(angle) h×.
    That lets peers which know only an idealised detector see exactly H1's signal.
    """
    table = read_table(injections)
    response = lal.cached_detector_by_prefix["H1"].response
    sky = zip(*(table[name].tolist() for name in ("ra", "dec", "polarization", "tc")), strict=True)
    plus, cross = np.transpose(
        [
            lal.ComputeDetAMResponse(response, ra, dec, psi, lal.GreenwichMeanSiderealTime(tc))
            for ra, dec, psi, tc in sky
        ]
    )
    return {name: table[name] for name in (*_SOURCE, "coa_phase")} | {"angle": np.arctan2(cross, plus)}


def write_sim_inspiral(path: Path, signals: Table) -> Path:
    """Write signals as the XML of pycbc_banksim_skymax, directly above its detector."""
    columns = {name: values for name, values in signals.items() if name != "angle"}
    # Overhead, PyCBC's antenna pattern is (−cos 2ψ, sin 2ψ).
    columns["polarization"] = -signals["angle"] / 2
    constants = {"latitude": np.pi / 2, "longitude": 0.0, "distance": 100.0, "f_final": F_UPPER}
    table = lsctables.SimInspiralTable.new([*columns, *constants])
    for values in zip(*(column.tolist() for column in columns.values()), strict=True):
        table.append(table.RowType(**dict(zip(columns, values, strict=True)), **constants))
    document = ligolw.Document()
    document.appendChild(ligolw.LIGO_LW()).appendChild(table)
    utils.write_filename(document, str(path))
    return path


def write_psd(path: Path) -> Path:
    """Write the noise curve as two columns, frequency and PSD, for sbank, which does not have it."""
    step = 0.125
    series = lal.CreateREAL8FrequencySeries("psd", 0, 0, step, lal.SecondUnit, int(2 * F_UPPER / step))
    getattr(lalsimulation, f"SimNoisePSD{NOISE_CURVE}")(series, F_LOWER / 2)
    psd = series.data.data
    # sbank fits a spline to the logarithm, so LAL's zero padding has to go.
    known = np.flatnonzero(psd)
    np.savetxt(path, np.column_stack([known * step, psd[known]]))
    return path
