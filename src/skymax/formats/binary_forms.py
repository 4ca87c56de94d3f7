"""Component masses and Cartesian spins, worked out from the other forms in which a table may give them.

A user's bank, injections or population may have a chirp mass and a mass ratio, say, or spins as magnitudes
and angles. `binary_tables` and `population` convert them here. Columns go by the standard names of
`column_names`. A spin that cannot be worked out is refused, never taken as 0.
"""

import numpy as np

from skymax.errors import InputError
from skymax.formats.column_names import DETECTOR, MASSES, SOURCE, looks_like_spin
from skymax.formats.columns import Columns
from skymax.formats.unused import columns_in_use
from skymax.physics.parameters import IN_PLANE_SPINS, Array

_SPIN_ROUNDING = 0.011  # tables for people give spins and angles to two decimals
_FULL_TURN = 2 * np.pi + _SPIN_ROUNDING  # radians; the largest azimuth that is accepted
_LEAST_IN_PLANE_SHARE = 1e-3  # of a spin's magnitude; a smaller in-plane component is taken for rounding


def masses_in(columns: Columns, frame: str, is_pycbc_q: bool = True) -> tuple[Array, Array] | None:
    """Return each row's m1 and m2 in solar masses, or None if the columns do not fix both in this frame.

    The masses follow from m1 and m2 themselves, from one of them and the total mass, or from any one mass
    (component, chirp or total) and a mass ratio.

    frame: the ending of the mass columns' names: `SOURCE`, `DETECTOR`, or "" for names that state no frame
    is_pycbc_q: whether the column q is m1 / m2 even where that is below 1, as in PyCBC
    """
    column_of = {name: name + frame for name in MASSES if name + frame in columns}
    if "mass1" in column_of and "mass2" in column_of:
        return columns.masses(column_of["mass1"]), columns.masses(column_of["mass2"])
    if not column_of:
        return None
    # One mass is taken, the first in the order of `MASSES`, and the total or a ratio supplies the rest.
    name = next(iter(column_of))
    mass = columns.masses(column_of[name])
    if name in ("mass1", "mass2") and "mtotal" in column_of:
        other = columns.masses(column_of["mtotal"]) - mass
        columns.check(column_of["mtotal"], mass + other, other > 0, f"more than {name}")
        return (mass, other) if name == "mass1" else (other, mass)
    if (ratio := _mass_ratio(columns, is_pycbc_q)) is None:
        return None
    share1, share2 = ratio / (1 + ratio), 1 / (1 + ratio)
    total = mass / {"mass1": share1, "mass2": share2, "mchirp": (share1 * share2) ** 0.6, "mtotal": 1.0}[name]
    return share1 * total, share2 * total


def _mass_ratio(columns: Columns, is_pycbc_q: bool) -> Array | None:
    """Return m1 / m2 from both masses in any frame, from a ratio or from η; None if the table has none.

    The ratio is the same in every frame. `is_pycbc_q` is as in `masses_in`.
    """
    for frame in ("", SOURCE, DETECTOR):
        if "mass1" + frame in columns and "mass2" + frame in columns:
            return columns.masses("mass1" + frame) / columns.masses("mass2" + frame)
    for name in filter(columns.__contains__, ("q", "mass_ratio")):
        ratio = columns.numbers(name)
        columns.check(name, ratio, ratio > 0, "a positive ratio")
        if (name == "q" and is_pycbc_q) or (ratio >= 1).all():
            return ratio
        # Programs differ in which mass is on top, but all take the first body as the heavier.
        expected = "ratios all on one side of 1, to tell m1/m2 from m2/m1; give both masses"
        columns.check(name, ratio, ratio <= 1, expected)
        return 1 / ratio
    if "eta" not in columns:
        return None
    eta = columns.numbers("eta")
    columns.check("eta", eta, (eta > 0) & (eta <= 0.25 + 1e-7), "0 to 0.25")
    return (1 + np.sqrt(np.maximum(1 - 4 * eta, 0))) ** 2 / (4 * eta)


def redshifts(columns: Columns) -> Array:
    """Return the redshift column, refusing a negative value."""
    redshift = columns.numbers("redshift")
    columns.check("redshift", redshift, redshift >= 0, "0 or more")
    return redshift


def derive_spins(columns: Columns, rng: np.random.Generator | None = None) -> None:
    """Put Cartesian spins (spin1x to spin2z) into `columns`, whichever form the table gives each body's in.

    Call this once mass1 and mass2 are set, because the spins may have to be checked against χ_eff. An azimuth
    that the table leaves out is drawn uniformly from `rng`. Without `rng`, a tilted spin that has no azimuth
    is refused. The column phi_12 is the second body's azimuth less the first's.
    """
    azimuths = {body: _angle(columns, f"spin{body}_azimuthal", -_FULL_TURN, _FULL_TURN) for body in "12"}
    if rng and azimuths["1"] is None:
        azimuths["1"] = rng.uniform(0, 2 * np.pi, columns.rows)
    if azimuths["2"] is None and azimuths["1"] is not None and "phi_12" in columns:
        azimuths["2"] = azimuths["1"] + _angle(columns, "phi_12", -_FULL_TURN, _FULL_TURN)
    if rng and azimuths["2"] is None:
        azimuths["2"] = rng.uniform(0, 2 * np.pi, columns.rows)
    for body, azimuth in azimuths.items():
        _derive_spin(columns, f"spin{body}", azimuth)
    _require_nothing_lost(columns)


def _angle(columns: Columns, name: str, least: float, most: float) -> Array | None:
    """Return the column `name`, which must lie from `least` to `most` radians, or None if it is absent."""
    if name not in columns:
        return None
    angle = columns.numbers(name)
    columns.check(name, angle, (angle >= least) & (angle <= most), "an angle in radians")
    return angle


def _derive_spin(columns: Columns, spin: str, azimuth: Array | None) -> None:
    """Put one body's x, y and z spin columns into `columns`, if the table gives its spin in another form.

    A table that has all three is left alone. Otherwise any that it has must agree with those worked out here.

    spin: "spin1" or "spin2"
    azimuth: (row,), the spin's direction in the orbital plane, in radians from x; None if it is unknown
    """
    if all(spin + axis in columns for axis in "xyz") or not (resolved := _along_and_across(columns, spin)):
        return
    along, across = resolved
    if azimuth is None:
        if across.any():
            columns.require([f"{spin}_azimuthal"], "which a tilted spin needs")
        azimuth = np.zeros(columns.rows)
    components = {"x": across * np.cos(azimuth), "y": across * np.sin(azimuth), "z": along}
    for axis, component in components.items():
        if spin + axis in columns:
            in_table = columns.numbers(spin + axis)
            agrees = np.abs(in_table - component) <= _SPIN_ROUNDING
            columns.check(spin + axis, in_table, agrees, "what that spin's magnitude and angles give")
        columns.put(spin + axis, component)


def _along_and_across(columns: Columns, spin: str) -> tuple[Array, Array] | None:
    """Return a spin's components along the orbital angular momentum and in the orbital plane, each (row,).

    `spin` is "spin1" or "spin2". The table may give the in-plane magnitude with the z component, or the whole
    magnitude with one of the tilt, its cosine and the z component. The result is None if it has none of these
    forms, but only Cartesian components or no spin at all.
    """
    size, polar, cosine, in_plane = (f"{spin}_{form}" for form in ("a", "polar", "cos_polar", "in_plane"))
    if in_plane in columns:
        columns.require([f"{spin}z"], f"though it gives spins as {columns.label(in_plane)}")
        return columns.numbers(f"{spin}z"), columns.numbers(in_plane)
    if not (spherical_name := next(filter(columns.__contains__, (size, polar, cosine)), None)):
        return None
    reason = f"though it gives spins as {columns.label(spherical_name)}"
    columns.require([size], reason)
    magnitude = columns.numbers(size)
    if (tilt := _angle(columns, polar, -_SPIN_ROUNDING, np.pi + _SPIN_ROUNDING)) is not None:
        along = magnitude * np.cos(tilt)
    elif cosine in columns:
        along = magnitude * (cos_tilt := columns.numbers(cosine))
        columns.check(cosine, cos_tilt, np.abs(cos_tilt) <= 1, "-1 to 1")
    else:
        if magnitude.any() and f"{spin}z" not in columns:
            columns.require([polar], reason)
        along = columns.numbers(f"{spin}z")
        is_longer = np.abs(magnitude) >= np.abs(along) - _SPIN_ROUNDING
        columns.check(size, magnitude, is_longer, f"at least the size of {spin}z")
    # Rounding, as of π to single precision, must not make an aligned spin precess.
    across = np.sqrt(np.maximum(magnitude**2 - along**2, 0))
    is_tilted = across > _LEAST_IN_PLANE_SHARE * np.abs(magnitude)
    # The rounding makes cos(π/2) exactly 0. A negative magnitude reverses the whole spin.
    return along.round(15), np.sign(magnitude) * np.where(is_tilted, across, 0.0)


def _require_nothing_lost(columns: Columns) -> None:
    """Refuse a table whose other columns show spin that the Cartesian columns lack.

    Such a table would otherwise be read as non-spinning or aligned. The signs are an unknown column that is
    named like a spin of a body with no Cartesian spin, a χ_eff that the z components do not give, and a χ_p
    above 0 with no in-plane columns.
    """

    def refuse(name: str) -> InputError:
        return InputError(
            f"{columns.path}: gives spins as {name}, but the columns spin1x to spin2z are needed"
        )

    bodies_without_spin = [body for body in "12" if not any(f"spin{body}{axis}" in columns for axis in "xyz")]
    for name in columns_in_use(columns.others):
        if any(looks_like_spin(name, body) for body in bodies_without_spin):
            raise refuse(name)
    if bodies_without_spin and "chi_eff" in columns:
        columns.require(["mass1", "mass2"])
        masses = columns.numbers("mass1"), columns.numbers("mass2")
        chi_eff = np.average([columns.numbers("spin1z"), columns.numbers("spin2z")], axis=0, weights=masses)
        if (np.abs(chi_eff - columns.numbers("chi_eff")) > _SPIN_ROUNDING).any():
            raise refuse(columns.label("chi_eff"))
    # An absent chi_p reads as 0, and passes.
    is_aligned = not any(map(columns.__contains__, IN_PLANE_SPINS))
    if is_aligned and (columns.numbers("chi_p") > _SPIN_ROUNDING).any():
        raise refuse(columns.label("chi_p"))
