"""Binaries as columns from which LAL, and so PyCBC, makes the same waveforms as skymax."""

from pathlib import Path

import numpy as np

from skymax.errors import InputError
from skymax.physics.parameters import (
    CORE_FIELDS,
    EXTRA_FIELDS,
    NO_SPIN_ORDER,
    SOLAR_MASS_S,
    Array,
    as_given,
    heavier_first,
    total_mass,
)
from skymax.waveforms.registry import KNOWN

# PyCBC's --approximant overwrites the column in place, so a narrow one would cut the new name short.
_APPROXIMANT_BYTES = 48
_DURATION_MARGIN = 1.1  # PyCBC adds this to its own durations, so its cuts expect it
# Total mass times frequency. Every binary rings down above this, and LAL's durations mean nothing there.
_LATEST_START = 0.04


def source_columns(binaries: Array, approximant: Array) -> dict[str, Array]:
    """The core fields, and the extra ones that are in use. Rows of no known model keep their given order."""
    if (rows := np.flatnonzero(binaries["swapped"])).size:
        binaries = binaries.copy()
        for name in set(approximant[rows]):
            named = rows[approximant[rows] == name]
            own = binaries[named]
            binaries[named] = KNOWN[name].in_own_order(heavier_first(own)) if name in KNOWN else as_given(own)
    used = (*CORE_FIELDS, *(name for name in EXTRA_FIELDS if binaries[name].any()))
    return {name: binaries[name] for name in used}


def template_durations(binaries: Array, f_lower: Array) -> Array:
    """Seconds from `f_lower` (Hz) to the ringdown, as PyCBC gives them for IMRPhenomXAS."""
    import lal
    import lalsimulation

    start = np.minimum(f_lower, _LATEST_START / (total_mass(binaries) * SOLAR_MASS_S))
    masses = (binaries[name] * lal.MSUN_SI for name in ("mass1", "mass2"))
    rows = (column.tolist() for column in (*masses, binaries["spin1z"], binaries["spin2z"], start))
    return _DURATION_MARGIN * np.fromiter(map(lalsimulation.SimIMRPhenomXASDuration, *rows), float)


def model_names(approximant: Array) -> Array:
    names = approximant.astype("S")
    return names.astype(f"S{max(names.itemsize, _APPROXIMANT_BYTES)}")


def lal_options(approximant: Array, spin_order: Array, default_order: int) -> dict[str, Array]:
    """The columns that PyCBC passes on to LAL, where its defaults are not skymax's."""
    records, columns = [KNOWN[name] for name in set(approximant) if name in KNOWN], {}
    if any(record.sideband_frame for record in records):
        columns["side_bands"] = np.ones(len(approximant), np.int32)
    given = spin_order != NO_SPIN_ORDER
    if given.any() or (default_order >= 0 and any(record.post_newtonian for record in records)):
        columns["spin_order"] = np.where(given, spin_order, default_order).astype(np.int32)
    if inspirals := [record.name for record in records if record.post_newtonian and record.time_domain]:
        columns["amplitude_order"] = np.where(np.isin(approximant, inspirals), 0, -1).astype(np.int32)
    return columns


def require_no_extras(path: str | Path, columns: dict[str, Array]) -> None:
    if lost := [name for name in EXTRA_FIELDS if name in columns]:
        raise InputError(f"{path}: XML has no column for {', '.join(lost)}; write HDF instead")
