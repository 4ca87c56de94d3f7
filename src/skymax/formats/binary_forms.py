"""Component masses and Cartesian spins, from the other forms in which a table may give them.

The names are those of `column_names`. A spin that cannot be worked out is refused, never taken as 0.
"""

import numpy as np

from skymax.errors import InputError
from skymax.formats.column_names import DETECTOR, MASSES, SOURCE, looks_like_spin
from skymax.formats.columns import Columns
from skymax.formats.unused import set_columns
from skymax.physics.parameters import IN_PLANE_SPINS, Array

_SPIN_ROUNDING = 0.011  # tables for people give spins and angles to two decimals
_FULL_TURN = 2 * np.pi + _SPIN_ROUNDING


def masses_in(columns: Columns, frame: str, is_pycbc_q: bool = True) -> tuple[Array, Array] | None:
    """m1 and m2 in the `frame`, if the columns fix them. PyCBC's q is m1 / m2, even where that is below 1."""
    given = {name: name + frame for name in MASSES if name + frame in columns}
    if "mass1" in given and "mass2" in given:
        return columns.masses(given["mass1"]), columns.masses(given["mass2"])
    if not given:
        return None
    name = next(iter(given))
    mass = columns.masses(given[name])
    if name in ("mass1", "mass2") and "mtotal" in given:
        other = columns.masses(given["mtotal"]) - mass
        columns.check(given["mtotal"], mass + other, other > 0, f"more than {name}")
        return (mass, other) if name == "mass1" else (other, mass)
    if (ratio := _ratio(columns, is_pycbc_q)) is None:
        return None
    first, second = ratio / (1 + ratio), 1 / (1 + ratio)
    total = mass / {"mass1": first, "mass2": second, "mchirp": (first * second) ** 0.6, "mtotal": 1.0}[name]
    return first * total, second * total


def _ratio(columns: Columns, is_pycbc_q: bool) -> Array | None:
    """m1 / m2, which is the same in every frame."""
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
    redshift = columns.numbers("redshift")
    columns.check("redshift", redshift, redshift >= 0, "0 or more")
    return redshift


def derive_spins(columns: Columns, rng: np.random.Generator | None = None) -> None:
    """Set each body's Cartesian spin, whichever form that body's is in. Call it once the masses are set.

    With `rng`, an azimuth that the table leaves out is drawn.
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
    if name not in columns:
        return None
    angle = columns.numbers(name)
    columns.check(name, angle, (angle >= least) & (angle <= most), "an angle in radians")
    return angle


def _derive_spin(columns: Columns, spin: str, azimuth: Array | None) -> None:
    if all(spin + axis in columns for axis in "xyz") or not (parts := _along_and_across(columns, spin)):
        return
    along, across = parts
    if azimuth is None:
        if across.any():
            columns.require([f"{spin}_azimuthal"], "which a tilted spin needs")
        azimuth = np.zeros(columns.rows)
    for axis, part in zip("xyz", (across * np.cos(azimuth), across * np.sin(azimuth), along), strict=True):
        if spin + axis in columns:
            given = columns.numbers(spin + axis)
            agrees = np.abs(given - part) <= _SPIN_ROUNDING
            columns.check(spin + axis, given, agrees, "what that spin's magnitude and angles give")
        columns.put(spin + axis, part)


def _along_and_across(columns: Columns, spin: str) -> tuple[Array, Array] | None:
    """A spin's parts along L and in the orbital plane, if the table has more of it than Cartesian parts."""
    size, polar, cosine, in_plane = (f"{spin}_{part}" for part in ("a", "polar", "cos_polar", "in_plane"))
    if in_plane in columns:
        columns.require([f"{spin}z"], f"though it gives spins as {columns.label(in_plane)}")
        return columns.numbers(f"{spin}z"), columns.numbers(in_plane)
    if not (given := next(filter(columns.__contains__, (size, polar, cosine)), None)):
        return None
    reason = f"though it gives spins as {columns.label(given)}"
    columns.require([size], reason)
    magnitude = columns.numbers(size)
    if (tilt := _angle(columns, polar, -_SPIN_ROUNDING, np.pi + _SPIN_ROUNDING)) is not None:
        along = magnitude * np.cos(tilt)
    elif cosine in columns:
        along = magnitude * (value := columns.numbers(cosine))
        columns.check(cosine, value, np.abs(value) <= 1, "-1 to 1")
    else:
        if magnitude.any() and f"{spin}z" not in columns:
            columns.require([polar], reason)
        along = columns.numbers(f"{spin}z")
        is_longer = np.abs(magnitude) >= np.abs(along) - _SPIN_ROUNDING
        columns.check(size, magnitude, is_longer, f"at least the size of {spin}z")
    # Rounding, as of π to single precision, must not make an aligned spin precess.
    across = np.sqrt(np.maximum(magnitude**2 - along**2, 0))
    return along.round(15), np.sign(magnitude) * np.where(across > 1e-3 * np.abs(magnitude), across, 0.0)


def _require_nothing_lost(columns: Columns) -> None:
    """Refuse a table whose other columns show spins that are not in the Cartesian ones."""

    def refuse(name: str) -> InputError:
        return InputError(
            f"{columns.path}: gives spins as {name}, but the columns spin1x to spin2z are needed"
        )

    lacking = [body for body in "12" if not any(f"spin{body}{axis}" in columns for axis in "xyz")]
    for name in set_columns(columns.others):
        if any(looks_like_spin(name, body) for body in lacking):
            raise refuse(name)
    if lacking and "chi_eff" in columns:
        columns.require(["mass1", "mass2"])
        masses = columns.numbers("mass1"), columns.numbers("mass2")
        chi_eff = np.average([columns.numbers("spin1z"), columns.numbers("spin2z")], 0, masses)
        if (np.abs(chi_eff - columns.numbers("chi_eff")) > _SPIN_ROUNDING).any():
            raise refuse(columns.label("chi_eff"))
    is_aligned = not any(map(columns.__contains__, IN_PLANE_SPINS))
    if is_aligned and (columns.numbers("chi_p") > _SPIN_ROUNDING).any():
        raise refuse(columns.label("chi_p"))
