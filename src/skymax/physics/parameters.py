"""Binaries, banks and injections as arrays.

Masses are in solar masses (detector frame), spins are dimensionless, and angles are in radians.
Spins and inclination hold at `f_ref` (Hz), in the frame that LAL uses for the model at hand.
"""

import hashlib
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]

SOLAR_MASS_S = 4.925490947641267e-06
SOLAR_MASS_MPC = 1476.6250380501249 / 3.085677581491367e22

SPINS = ("spin1x", "spin1y", "spin1z", "spin2x", "spin2y", "spin2z")
IN_PLANE_SPINS = ("spin1x", "spin1y", "spin2x", "spin2y")
BINARY_FIELDS = ("mass1", "mass2", *SPINS, "inclination", "coa_phase", "f_ref")
BINARY = np.dtype([(name, np.float64) for name in BINARY_FIELDS])


def make_binaries(mass1: ArrayLike, mass2: ArrayLike, f_ref: ArrayLike = 30.0, **others: ArrayLike) -> Array:
    """Return a one-dimensional array of dtype `BINARY`. Fields that are not given are zero."""
    columns = {"mass1": mass1, "mass2": mass2, "f_ref": f_ref, **others}
    binaries = np.zeros(np.broadcast_shapes((1,), *(np.shape(c) for c in columns.values())), BINARY)
    for name, column in columns.items():
        binaries[name] = column
    return binaries


def heavier_first(binaries: Array) -> Array:
    """Relabel the bodies so that mass1 >= mass2, without changing the waveform.

    LAL's x axis points from body 2 to body 1, so a swap also turns the frame by half a turn.
    """
    result = binaries.copy()
    swap = binaries["mass1"] < binaries["mass2"]
    for one, two, sign in (
        ("mass1", "mass2", 1),
        ("spin1x", "spin2x", -1),
        ("spin1y", "spin2y", -1),
        ("spin1z", "spin2z", 1),
    ):
        result[one][swap] = sign * binaries[two][swap]
        result[two][swap] = sign * binaries[one][swap]
    result["coa_phase"][swap] += np.pi
    return result


def is_precessing(binaries: Array) -> Array:
    """True where any spin has a component in the orbital plane."""
    return np.any([binaries[name] != 0 for name in IN_PLANE_SPINS], axis=0)


def total_mass(binaries: Array) -> Array:
    return binaries["mass1"] + binaries["mass2"]


def mass_ratio(binaries: Array) -> Array:
    """m1 / m2, which is 1 or more."""
    return binaries["mass1"] / binaries["mass2"]


def chirp_mass(binaries: Array) -> Array:
    return (binaries["mass1"] * binaries["mass2"]) ** 0.6 / total_mass(binaries) ** 0.2


def chirp_time(mchirp: Any, frequency: Any) -> Any:
    """The Newtonian time τ0 (s) from `frequency` (Hz) to coalescence."""
    return 5 / 256 * (mchirp * SOLAR_MASS_S) ** (-5 / 3) * (np.pi * frequency) ** (-8 / 3)


def isco_frequency(mtotal: Any) -> Any:
    """The wave frequency (Hz) at the last stable orbit of a Schwarzschild black hole."""
    return 6**-1.5 / (np.pi * mtotal * SOLAR_MASS_S)


def precession_angles(binaries: Array, frequency: float, newtonian: bool = False) -> tuple[Array, Array]:
    """The angles J–L and J–N at `frequency`, for binaries in LAL's standard source frame.

    Under simple precession the direction of J, and the total spin's components along and across L,
    are constant while |L| shrinks. |L| is taken to 2PN, as in IMRPhenomPv2, unless `newtonian`.
    """
    m1, m2 = binaries["mass1"], binaries["mass2"]
    sx, sy, sz = (m1**2 * binaries[f"spin1{a}"] + m2**2 * binaries[f"spin2{a}"] for a in "xyz")

    def orbital(f: Any) -> Array:
        v, eta = np.cbrt(np.pi * (m1 + m2) * SOLAR_MASS_S * f), m1 * m2 / (m1 + m2) ** 2
        correction = v**2 * (3 / 2 + eta / 6) + v**4 * (27 / 8 - 19 / 8 * eta + eta**2 / 24)
        return m1 * m2 / v * (1 if newtonian else 1 + correction)

    jz = orbital(binaries["f_ref"]) + sz
    iota, phase = binaries["inclination"], binaries["coa_phase"]
    along_sight = np.sin(iota) * (sx * np.sin(phase) + sy * np.cos(phase)) + jz * np.cos(iota)
    theta_jn = np.arccos(np.clip(along_sight / np.sqrt(sx**2 + sy**2 + jz**2), -1, 1))
    return np.arctan2(np.hypot(sx, sy), orbital(frequency) + sz), theta_jn


def describe(binary: Any) -> str:
    """One binary's parameters on one line, for logs and errors."""
    return " ".join(f"{name}={binary[name]:.8g}" for name in BINARY_FIELDS)


@dataclass(frozen=True, eq=False)
class Table:
    """Equally long arrays, which can be sliced and joined as rows."""

    def _columns(self) -> list[Array]:
        return [getattr(self, field.name) for field in fields(self)]

    def __len__(self) -> int:
        return len(self._columns()[0])

    def __getitem__(self, rows: Any) -> Self:
        if isinstance(rows, int | np.integer):
            rows = [rows]
        return type(self)(*(column[rows] for column in self._columns()))

    @classmethod
    def join(cls, parts: "list[Self]") -> Self:
        return cls(*(np.concatenate(columns) for columns in zip(*(p._columns() for p in parts), strict=True)))

    def digest(self) -> str:
        """A fingerprint of the rows, the same whichever file they came from."""
        state = hashlib.sha256()
        for column in self._columns():
            state.update("\n".join(column).encode() if column.dtype == object else column.tobytes())
        return state.hexdigest()[:16]


@dataclass(frozen=True, eq=False)
class Bank(Table):
    """Templates. `approximant` is an object array of LAL model names, "" where a file gave none."""

    binaries: Array
    approximant: Array
    f_lower: Array

    @classmethod
    def of(cls, binaries: Array, approximant: str, f_lower: float) -> Self:
        """A bank in which all templates share one model and one lower frequency (Hz)."""
        return cls(
            binaries, np.full(len(binaries), approximant, object), np.full(len(binaries), f_lower, float)
        )


@dataclass(frozen=True, eq=False)
class Injections(Table):
    """Simulated signals, in LAL's standard source frame.

    `tc` is the geocentric GPS time and `distance` is in Mpc. `weight` is the population's density
    over the density that was sampled: 1 unless rare signals were drawn more often.
    """

    binaries: Array
    ra: Array
    dec: Array
    polarization: Array
    tc: Array
    distance: Array
    weight: Array
