"""The columns that let LAL, and so PyCBC, make the same waveforms from a file as skymax does.

The writers of banks and of injections share these. In this module `binaries` is (row,) of dtype `BINARY` (see
`physics.parameters`), and `approximant` is (row,), the name of each row's waveform model.
"""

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
_DURATION_MARGIN = 1.1  # PyCBC multiplies its durations by this, so its cuts expect it
# The highest starting frequency for a duration, as total mass (s) times frequency (Hz). Every binary rings
# down above this, and LAL's durations mean nothing there.
_LATEST_START = 0.04


def source_columns(binaries: Array, approximant: Array) -> dict[str, Array]:
    """Return the columns that describe each binary: `CORE_FIELDS`, and tides or eccentricity if any is set.

    skymax keeps the heavier body first, and marks the rows in which it swapped the bodies. In some models a
    swap turns the orbit by half a turn, and single-spin models need the spinning body first. So each marked
    row is written in the order in which LAL must get it for its model. A row of no known model goes back to
    the order in which it was given.
    """
    if (swapped := np.flatnonzero(binaries["swapped"])).size:
        binaries = binaries.copy()
        for name in set(approximant[swapped]):
            rows = swapped[approximant[swapped] == name]
            if name in KNOWN:
                binaries[rows] = KNOWN[name].in_lal_order(heavier_first(binaries[rows]))
            else:
                binaries[rows] = as_given(binaries[rows])
    used = (*CORE_FIELDS, *(name for name in EXTRA_FIELDS if binaries[name].any()))
    return {name: binaries[name] for name in used}


def template_durations(binaries: Array, f_lower: Array) -> Array:
    """Return each row's seconds from `f_lower` (Hz) to the ringdown, as PyCBC gives them for IMRPhenomXAS."""
    import lal
    import lalsimulation

    start = np.minimum(f_lower, _LATEST_START / (total_mass(binaries) * SOLAR_MASS_S))
    masses = (binaries[name] * lal.MSUN_SI for name in ("mass1", "mass2"))
    arguments = (column.tolist() for column in (*masses, binaries["spin1z"], binaries["spin2z"], start))
    return _DURATION_MARGIN * np.fromiter(map(lalsimulation.SimIMRPhenomXASDuration, *arguments), float)


def model_names(approximant: Array) -> Array:
    """Return the models' names as byte strings of a fixed, generous width, for an HDF5 column."""
    names = approximant.astype("S")
    return names.astype(f"S{max(names.itemsize, _APPROXIMANT_BYTES)}")


def lal_options(approximant: Array, spin_order: Array, default_order: int) -> dict[str, Array]:
    """Return the option columns that PyCBC must pass to LAL, because its defaults are not skymax's.

    Each is present only if some row needs it: side_bands for models in LAL's sideband frame, spin_order, and
    amplitude_order, which is 0 for time-domain post-Newtonian models and -1 (all orders) for the others.

    spin_order: (row,), twice the PN order of the spin terms, or `NO_SPIN_ORDER`
    default_order: the spin order of rows that have `NO_SPIN_ORDER`; -1 means all orders
    """
    models = [KNOWN[name] for name in set(approximant) if name in KNOWN]
    columns = {}
    if any(model.sideband_frame for model in models):
        columns["side_bands"] = np.ones(len(approximant), np.int32)
    has_order = spin_order != NO_SPIN_ORDER
    if has_order.any() or (default_order >= 0 and any(model.post_newtonian for model in models)):
        columns["spin_order"] = np.where(has_order, spin_order, default_order).astype(np.int32)
    if inspirals := [model.name for model in models if model.post_newtonian and model.time_domain]:
        columns["amplitude_order"] = np.where(np.isin(approximant, inspirals), 0, -1).astype(np.int32)
    return columns


def require_no_extras(path: str | Path, columns: dict[str, Array]) -> None:
    """Refuse to write tides or eccentricity to XML, whose tables have no columns for them."""
    if lost := [name for name in EXTRA_FIELDS if name in columns]:
        raise InputError(f"{path}: XML has no column for {', '.join(lost)}; write HDF instead")
