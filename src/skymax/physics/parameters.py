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
TIDES, ECCENTRICITY = ("lambda1", "lambda2"), ("eccentricity",)
CORE_FIELDS = ("mass1", "mass2", *SPINS, "inclination", "coa_phase", "f_ref")
EXTRA_FIELDS = (*TIDES, *ECCENTRICITY)
# `swapped` is 1 where the bodies stand in another order than they were given in.
BINARY_FIELDS = (*CORE_FIELDS, *EXTRA_FIELDS, "swapped")
BINARY = np.dtype([(name, np.float64) for name in BINARY_FIELDS])
# A row's `spin_order` where its file gives none. -1 is LAL's "all orders".
NO_SPIN_ORDER = -2
# Stands for the model of injections that were drawn without naming one.
STANDARD_FRAME = "any in LAL's standard frame"


def make_binaries(mass1: ArrayLike, mass2: ArrayLike, f_ref: ArrayLike = 30.0, **others: ArrayLike) -> Array:
    """Return a one-dimensional array of dtype `BINARY`. Fields that are not given are zero."""
    columns = {"mass1": mass1, "mass2": mass2, "f_ref": f_ref, **others}
    binaries = np.zeros(np.broadcast_shapes((1,), *(np.shape(c) for c in columns.values())), BINARY)
    for name, column in columns.items():
        binaries[name] = column
    return binaries


def with_all_fields(binaries: Array) -> Array:
    """Records that have only some of the fields, as `BINARY`."""
    if binaries.dtype == BINARY:
        return binaries
    return make_binaries(**{name: binaries[name] for name in binaries.dtype.names or ()})


def swap_bodies(binaries: Array, where: Array) -> Array:
    """Exchange the bodies' labels in some rows. The orbit, the spins and the observer stay as they are."""
    if not where.any():
        return binaries
    result = binaries.copy()
    for one, two in (("mass1", "mass2"), TIDES, *zip(SPINS[:3], SPINS[3:], strict=True)):
        result[one][where], result[two][where] = binaries[two][where], binaries[one][where]
    result["swapped"][where] = 1 - binaries["swapped"][where]
    return result


def heavier_first(binaries: Array) -> Array:
    return swap_bodies(binaries, binaries["mass1"] < binaries["mass2"])


def as_given(binaries: Array) -> Array:
    return swap_bodies(binaries, binaries["swapped"] != 0)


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


def longest_duration(binaries: Array, frequency: Any) -> Array:
    """A bound on the time (s) from `frequency` (Hz) to the merger: τ0 to 2PN, with the spins along L."""
    mtotal = total_mass(binaries)
    eta = binaries["mass1"] * binaries["mass2"] / mtotal**2
    # Past this speed the series means nothing, and the waveform lasts a few cycles.
    v = np.minimum(np.cbrt(np.pi * mtotal * SOLAR_MASS_S * frequency), 0.45)
    second = 3058673 / 508032 + 5429 / 504 * eta + 617 / 72 * eta**2
    series = 1 + v**2 * (743 / 252 + 11 / 3 * eta + v * (226 / 15 - 32 * np.pi / 5 + v * second))
    return chirp_time(chirp_mass(binaries), frequency) * series


def isco_frequency(mtotal: Any) -> Any:
    """The wave frequency (Hz) at the last stable orbit of a Schwarzschild black hole."""
    return 6**-1.5 / (np.pi * mtotal * SOLAR_MASS_S)


def orbital_momentum(v: Any, w: Any, eta: Any, last_sign: float) -> Any:
    """|L| / M² to 2PN at the orbital speed v = 1/w.

    `last_sign` is that of the term in η²: 1 in the PN series, and -1 in LAL's IMRPhenomPv2.
    """
    return (
        eta * w * (1 + v * v * (1.5 + eta / 6 + v * v * (27 / 8 - 19 / 8 * eta + last_sign * eta * eta / 24)))
    )


def precession_angles(binaries: Array, frequency: float, newtonian: bool = False) -> tuple[Array, Array]:
    """The angles J–L and J–N at `frequency`, for binaries in LAL's standard source frame.

    They are the axes of the paper's maps (section VI C). Under simple precession the direction of J,
    and the total spin's components along and across L, are constant while |L| shrinks. |L| is taken
    to 2PN, unless `newtonian`.
    """
    m1, m2 = binaries["mass1"], binaries["mass2"]
    sx, sy, sz = (m1**2 * binaries[f"spin1{a}"] + m2**2 * binaries[f"spin2{a}"] for a in "xyz")

    def orbital(f: Any) -> Array:
        v, eta = np.cbrt(np.pi * (m1 + m2) * SOLAR_MASS_S * f), m1 * m2 / (m1 + m2) ** 2
        return m1 * m2 / v if newtonian else (m1 + m2) ** 2 * orbital_momentum(v, 1 / v, eta, 1.0)

    jz = orbital(binaries["f_ref"]) + sz
    iota, phase = binaries["inclination"], binaries["coa_phase"]
    along_sight = np.sin(iota) * (sx * np.sin(phase) + sy * np.cos(phase)) + jz * np.cos(iota)
    theta_jn = np.arccos(np.clip(along_sight / np.sqrt(sx**2 + sy**2 + jz**2), -1, 1))
    return np.arctan2(np.hypot(sx, sy), orbital(frequency) + sz), theta_jn


def describe(binary: Any) -> str:
    """One binary's parameters on one line, for logs and errors."""
    shown = (*CORE_FIELDS, *(name for name in EXTRA_FIELDS if binary[name]))
    return " ".join(f"{name}={binary[name]:.8g}" for name in shown)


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

    def _fill(self, name: str, value: Any, kind: type) -> None:
        """Give a column that was left out the same `value` in every row."""
        if getattr(self, name) is None:
            object.__setattr__(self, name, np.full(len(self), value, kind))


def _digest(binaries: Array, *columns: Array) -> str:
    """A fingerprint of rows. Files of format 1 hold such, so later fields count only where they are used."""
    used = [name for name in BINARY_FIELDS if name in CORE_FIELDS or binaries[name].any()]
    state = hashlib.sha256(np.column_stack([binaries[name] for name in used]).data)
    state.update(" ".join(used[len(CORE_FIELDS) :]).encode())
    for column in columns:
        state.update("\n".join(column).encode() if column.dtype == object else column.tobytes())
    return state.hexdigest()[:16]


@dataclass(frozen=True, eq=False)
class Bank(Table):
    """Templates. `approximant` is an object array of LAL model names, "" where a file gave none.

    `spin_order` is twice the PN order of a Taylor model's spin terms, or `NO_SPIN_ORDER`. A `harmonic`
    template stands for its masses and spins as seen from any direction. `basis` names any other basis of
    `waveforms.basis`, and is "" where `harmonic` tells.
    """

    binaries: Array
    approximant: Array
    f_lower: Array
    spin_order: Any = None
    harmonic: Any = None
    basis: Any = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "binaries", with_all_fields(self.binaries))
        self._fill("spin_order", NO_SPIN_ORDER, np.int8)
        self._fill("harmonic", False, bool)
        self._fill("basis", "", object)

    @classmethod
    def of(cls, binaries: Array, approximant: str, f_lower: float, harmonic: bool = False) -> Self:
        """A bank in which all templates share one model and one lower frequency (Hz)."""
        names, lower = np.full(len(binaries), approximant, object), np.full(len(binaries), f_lower, float)
        return cls(binaries, names, lower, harmonic=np.full(len(binaries), harmonic))

    def digest(self) -> str:
        """A fingerprint of the rows, the same whichever file they came from."""
        in_use = (column for column in (self.harmonic, self.basis) if any(column))
        return _digest(self.binaries, self.approximant, self.f_lower, *in_use)


@dataclass(frozen=True, eq=False)
class Injections(Table):
    """Simulated signals, each in the frame of its `approximant`, or with "" of the model that makes it.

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
    approximant: Any = None
    spin_order: Any = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "binaries", with_all_fields(self.binaries))
        self._fill("approximant", "", object)
        self._fill("spin_order", NO_SPIN_ORDER, np.int8)

    def digest(self) -> str:
        """A fingerprint of the signals, the same whichever file they came from."""
        return _digest(
            self.binaries, self.ra, self.dec, self.polarization, self.tc, self.distance, self.weight
        )
