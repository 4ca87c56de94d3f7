"""Reading and writing injection files: skymax's and PyCBC's HDF5, and `sim_inspiral` XML.

`binary_tables` finds the columns in a file, and this module checks them and makes `Injections` of them.
"""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from skymax.formats import binary_tables, hdf
from skymax.formats.binary_tables import EXTRINSIC, SIM_NAMES
from skymax.formats.columns import Columns
from skymax.formats.file_types import Kind, identify
from skymax.formats.lal_rows import lal_options, model_names, require_no_extras, source_columns
from skymax.formats.ligolw_writer import PROGRAM, has_xml_ending, write_table
from skymax.formats.provenance import Provenance
from skymax.formats.records import recorded_settings
from skymax.formats.unused import warn_of_unused
from skymax.physics.parameters import STANDARD_FRAME, Array, Injections, chirp_mass, heavier_first, total_mass

# The settings that bound the masses of a parameter space.
_MASS_KEYS = ("mass1", "mass2", "total_mass", "mass_ratio", "chirp_mass")
_ANGLE_ROUNDING = 1e-6  # radians by which a rounded declination may pass a pole


def read_injections(path: str | Path, f_ref: float = 30.0) -> Injections:
    """Read injections in the file's order.

    As in LAL, spins hold at the file's `f_ref`, or else at its `f_lower`. The argument `f_ref` (Hz)
    stands in where the file gives neither.
    """
    kind = identify(path, "injections in HDF5 or LIGO_LW XML", Kind.HDF, Kind.XML)
    columns = _hdf_columns(path) if kind is Kind.HDF else binary_tables.sim_inspiral(path)
    columns.require(("mass1", "mass2", "inclination", *EXTRINSIC))
    binaries = columns.binaries(columns.frequencies("f_ref", columns.frequencies("f_lower", f_ref)))
    ra, dec, polarization, tc, distance = (columns.numbers(name) for name in EXTRINSIC)
    weight = columns.weights()
    columns.check("dec", dec, np.abs(dec) <= np.pi / 2 + _ANGLE_ROUNDING, "-π/2 to π/2 radians")
    columns.check("distance", distance, distance > 0, "a positive distance in Mpc")
    # Only sim_inspiral keeps the nanoseconds apart. Elsewhere that column is absent, and reads as 0.
    tc = tc + 1e-9 * columns.numbers("geocent_end_time_ns")
    models = columns.approximants(), columns.spin_orders()
    warn_of_unused(path, columns.others)
    # The argument `f_ref` also stands for the start of the band here.
    if (highest_f_lower := columns.numbers("f_lower").max(initial=0)) > f_ref * (1 + 1e-6):
        message = "%s: the column f_lower (up to %g Hz) is not used as a start: signals fill the whole band"
        logging.getLogger(__name__).warning(message, path, highest_f_lower)
    return Injections(heavier_first(binaries), ra, dec, polarization, tc, distance, weight, *models)


def how_drawn(path: str | Path) -> dict[str, Any]:
    """Return the settings with which skymax drew the injections in `path` for a population.

    The population's weights depend on how its signals were drawn, so `stages.study.averaging` checks these
    settings: "draws" describes the population and "drawn in" the mass ranges. The result is empty for signals
    that were drawn as in the paper, for XML, and for other programs' files.
    """
    if identify(path, "injections", Kind.HDF, Kind.XML) is Kind.HDF:
        with hdf.read_hdf(path) as file:
            settings = recorded_settings(file) if "skymax_kind" in file.attrs else {}
        if "draws" in settings:
            return {"draws": settings["draws"], "drawn in": {key: settings[key] for key in _MASS_KEYS}}
    return {}


def injection_columns(injections: Injections, provenance: Provenance) -> dict[str, Array]:
    """Return the columns of an injection file, each (signal,), under PyCBC's names.

    PyCBC starts each signal at the column f_lower. That is set to the lower of the signal's f_ref and the
    f_lower in the provenance's settings.
    """
    columns = source_columns(injections.binaries, injections.approximant)
    columns |= {name: np.asarray(getattr(injections, name), np.float64) for name in (*EXTRINSIC, "weight")}
    columns["f_lower"] = np.minimum(columns["f_ref"], provenance.settings.get("f_lower", np.inf))
    if (injections.approximant != STANDARD_FRAME).any():
        columns["approximant"] = model_names(injections.approximant)
    return columns | lal_options(injections.approximant, injections.spin_order, default_order=-1)


def write_injections(path: str | Path, injections: Injections, provenance: Provenance) -> None:
    """Write `sim_inspiral` XML if `path` ends in .xml or .xml.gz, and otherwise HDF."""
    columns = injection_columns(injections, provenance)
    if has_xml_ending(path):
        require_no_extras(path, columns)
        columns["f_lower"] = columns["f_ref"]  # the table has no f_ref, so spins hold at the start
        write_table(path, "sim_inspiral", _xml_table(columns, injections), provenance)
        return
    with hdf.write_hdf(path, "injections", provenance) as file:
        file.attrs["injtype"] = "cbc"
        file.update(columns)


def _hdf_columns(path: str | Path) -> Columns:
    with hdf.read_foreign_hdf(path) as file:
        hdf.refuse_other_output(path, file, "injections")
        return binary_tables.hdf_table(path, file)


def _xml_table(columns: dict[str, Array], injections: Injections) -> dict[str, Array]:
    """Return the `injection_columns` under the names of `sim_inspiral`, with that table's other columns.

    The weight goes in the column alpha. The column source marks the rows as skymax's, so that on reading,
    alpha is taken for a weight only in those rows.
    """
    aliases, binaries = {**SIM_NAMES, "weight": "alpha"}, injections.binaries
    seconds = np.floor(columns["tc"])
    # A fraction that rounds up to a whole second is carried into the seconds.
    carry, nanoseconds = np.divmod(np.rint((columns["tc"] - seconds) * 1e9).astype(np.int64), 10**9)
    return {aliases.get(name, name): column for name, column in columns.items()} | {
        "geocent_end_time": seconds.astype(np.int64) + carry,
        "geocent_end_time_ns": nanoseconds,
        "waveform": np.where(injections.approximant == STANDARD_FRAME, "", injections.approximant),
        "source": np.full(len(binaries), PROGRAM, object),
        "taper": np.full(len(binaries), "TAPER_NONE", object),
        "amp_order": columns.get("amplitude_order", np.full(len(binaries), -1)),
        "mchirp": chirp_mass(binaries),
        "eta": binaries["mass1"] * binaries["mass2"] / total_mass(binaries) ** 2,
        "simulation_id": np.arange(len(binaries)),
    }
