"""Binaries, banks and injections as arrays, and the simple functions of their parameters.

An array of *binaries* is a NumPy record array of dtype `BINARY`. Masses are in solar masses (detector frame),
spins are dimensionless, and angles are in radians. Spins and inclination hold at `f_ref` (Hz), in the frame
that LAL uses for the model at hand.
"""

import hashlib
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]

# The Sun's mass as a time, GM/c³, and as a length, GM/c².
SOLAR_MASS_S = 4.925490947641267e-06
SOLAR_MASS_MPC = 1476.6250380501249 / 3.085677581491367e22
YEAR_S = 365.25 * 86400

SPINS = ("spin1x", "spin1y", "spin1z", "spin2x", "spin2y", "spin2z")
IN_PLANE_SPINS = ("spin1x", "spin1y", "spin2x", "spin2y")
TIDES, ECCENTRICITY = ("lambda1", "lambda2"), ("eccentricity",)
CORE_FIELDS = ("mass1", "mass2", *SPINS, "inclination", "coa_phase", "f_ref")
EXTRA_FIELDS = (*TIDES, *ECCENTRICITY)
# `swapped` is 1 where the two bodies have been exchanged since they were given.
BINARY_FIELDS = (*CORE_FIELDS, *EXTRA_FIELDS, "swapped")
BINARY = np.dtype([(name, np.float64) for name in BINARY_FIELDS])
# A row's `spin_order` where its file gives none. -1 is LAL's "all orders".
NO_SPIN_ORDER = -2
# The `approximant` of injections that were drawn without naming a model.
STANDARD_FRAME = "any in LAL's standard frame"


def make_binaries(mass1: ArrayLike, mass2: ArrayLike, f_ref: ArrayLike = 30.0, **others: ArrayLike) -> Array:
    """Return a one-dimensional array of dtype `BINARY`. Fields that are not given are zero."""
    columns = {"mass1": mass1, "mass2": mass2, "f_ref": f_ref, **others}
    binaries = np.zeros(np.broadcast_shapes((1,), *(np.shape(c) for c in columns.values())), BINARY)
    for name, column in columns.items():
        binaries[name] = column
    return binaries


def with_all_fields(binaries: Array) -> Array:
    """Return records as dtype `BINARY`, with any fields that they lack filled as `make_binaries` does."""
    if binaries.dtype == BINARY:
        return binaries
    return make_binaries(**{name: binaries[name] for name in binaries.dtype.names or ()})


def swap_bodies(binaries: Array, where: Array) -> Array:
    """Exchange the two bodies' labels in the rows that the mask `where` marks, and note it in `swapped`.

    The orbit, the spins and the observer stay as they are. The result is a copy, unless no row is marked.
    """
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
    """Return the binaries with their bodies back in the order in which the user gave them."""
    return swap_bodies(binaries, binaries["swapped"] != 0)


def is_precessing(binaries: Array) -> Array:
    """Return whether each binary has a spin with a component in the orbital plane."""
    return np.any([binaries[name] != 0 for name in IN_PLANE_SPINS], axis=0)


def total_mass(binaries: Array) -> Array:
    return binaries["mass1"] + binaries["mass2"]


def mass_ratio(binaries: Array) -> Array:
    """Return m1 / m2, which is 1 or more when the heavier body is first."""
    return binaries["mass1"] / binaries["mass2"]


def chirp_mass(binaries: Array) -> Array:
    return (binaries["mass1"] * binaries["mass2"]) ** 0.6 / total_mass(binaries) ** 0.2


def chirp_time(mchirp: Any, frequency: Any) -> Any:
    """Return the Newtonian time τ0 (s) from `frequency` (Hz) to coalescence, for a chirp mass."""
    return 5 / 256 * (mchirp * SOLAR_MASS_S) ** (-5 / 3) * (np.pi * frequency) ** (-8 / 3)


def longest_duration(binaries: Array, frequency: Any) -> Array:
    """Return a bound on the time (s) from `frequency` (Hz) to the merger.

    It is the chirp time to 2PN, with both spins maximal and along L, which makes the inspiral longest.
    """
    mtotal = total_mass(binaries)
    eta = binaries["mass1"] * binaries["mass2"] / mtotal**2
    # Past this speed the series means nothing, and the waveform lasts a few cycles.
    v = np.minimum(np.cbrt(np.pi * mtotal * SOLAR_MASS_S * frequency), 0.45)
    second = 3058673 / 508032 + 5429 / 504 * eta + 617 / 72 * eta**2
    series = 1 + v**2 * (743 / 252 + 11 / 3 * eta + v * (226 / 15 - 32 * np.pi / 5 + v * second))
    return chirp_time(chirp_mass(binaries), frequency) * series


def isco_frequency(mtotal: Any) -> Any:
    """Return the wave frequency (Hz) at the last stable orbit of a Schwarzschild black hole of this mass."""
    return 6**-1.5 / (np.pi * mtotal * SOLAR_MASS_S)


def orbital_momentum(v: Any, w: Any, eta: Any, last_sign: float) -> Any:
    """Return the orbital angular momentum |L| / M² to 2PN.

    v: the orbital speed, in units of c
    w: 1 / v, which kernels already have at hand
    eta: the symmetric mass ratio
    last_sign: the sign of the term in η², which is 1 in the PN series, and -1 in LAL's IMRPhenomPv2
    """
    return (
        eta * w * (1 + v * v * (1.5 + eta / 6 + v * v * (27 / 8 - 19 / 8 * eta + last_sign * eta * eta / 24)))
    )


def precession_angles(binaries: Array, frequency: float, newtonian: bool = False) -> tuple[Array, Array]:
    """Return the angles J–L and J–N (rad) at `frequency` (Hz), for binaries in LAL's standard frame.

    J is the total angular momentum, L the orbital one, and N the line of sight. The angles are the axes of
    the paper's maps (section VI C). Under simple precession the direction of J, and the total spin's
    components along and across L, are constant while |L| shrinks. |L| is taken to 2PN, unless `newtonian`.
    """
    m1, m2 = binaries["mass1"], binaries["mass2"]
    # This is the total spin, with z along L. It and `orbital`, which is |L|, are in solar masses squared.
    sx, sy, sz = (m1**2 * binaries[f"spin1{a}"] + m2**2 * binaries[f"spin2{a}"] for a in "xyz")

    def orbital(f: Any) -> Array:
        v, eta = np.cbrt(np.pi * (m1 + m2) * SOLAR_MASS_S * f), m1 * m2 / (m1 + m2) ** 2
        return m1 * m2 / v if newtonian else (m1 + m2) ** 2 * orbital_momentum(v, 1 / v, eta, 1.0)

    # J–N is taken at `f_ref`, where the inclination holds. The observer is at azimuth π/2 - `coa_phase`.
    jz = orbital(binaries["f_ref"]) + sz
    iota, phase = binaries["inclination"], binaries["coa_phase"]
    along_sight = np.sin(iota) * (sx * np.sin(phase) + sy * np.cos(phase)) + jz * np.cos(iota)
    theta_jn = np.arccos(np.clip(along_sight / np.sqrt(sx**2 + sy**2 + jz**2), -1, 1))
    return np.arctan2(np.hypot(sx, sy), orbital(frequency) + sz), theta_jn


def describe(binary: Any) -> str:
    """Return one binary's parameters on one line, for logs and errors."""
    shown = (*CORE_FIELDS, *(name for name in EXTRA_FIELDS if binary[name]))
    return " ".join(f"{name}={binary[name]:.8g}" for name in shown)


@dataclass(frozen=True, eq=False)
class Table:
    """The base of records whose fields are equally long arrays, which can be sliced and joined as rows.

    Indexing by one number gives a table of one row.
    """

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
    """Return a short hash of binaries and further columns, by which files name the rows that they used.

    Files of format 1 hold such hashes of the `CORE_FIELDS` alone. To keep those valid, any other field counts
    only if some row uses it.
    """
    used = [name for name in BINARY_FIELDS if name in CORE_FIELDS or binaries[name].any()]
    state = hashlib.sha256(np.column_stack([binaries[name] for name in used]).data)
    state.update(" ".join(used[len(CORE_FIELDS) :]).encode())
    for column in columns:
        state.update("\n".join(column).encode() if column.dtype == object else column.tobytes())
    return state.hexdigest()[:16]


@dataclass(frozen=True, eq=False)
class Bank(Table):
    """A table of templates, as a bank file holds them. Each field has one value for each template.

    binaries: the parameters, of dtype `BINARY`
    approximant: LAL's name for the model, or "" where a file gave none, in an object array
    f_lower: the lower frequency (Hz) that the file gives
    spin_order: twice the PN order of a Taylor model's spin terms, or `NO_SPIN_ORDER`
    harmonic: whether the template has the harmonic basis, and so stands for its masses and spins as seen from
        any direction
    basis: the name of any other basis in `waveforms.basis`, or "" where `harmonic` decides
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
        """Return a bank in which all templates share one model and one lower frequency (Hz)."""
        names, lower = np.full(len(binaries), approximant, object), np.full(len(binaries), f_lower, float)
        return cls(binaries, names, lower, harmonic=np.full(len(binaries), harmonic))

    def digest(self) -> str:
        """Return a short hash of the rows, which is the same whichever file they came from."""
        in_use = (column for column in (self.harmonic, self.basis) if any(column))
        return _digest(self.binaries, self.approximant, self.f_lower, *in_use)


@dataclass(frozen=True, eq=False)
class Injections(Table):
    """A table of simulated signals. Each field has one value for each signal.

    binaries: the parameters, of dtype `BINARY`, in the frame of the signal's `approximant`
    ra, dec, polarization: the sky position and polarisation angle (rad)
    tc: the GPS time of coalescence at the geocentre
    distance: in Mpc
    weight: the population's density over the density that was sampled, which is 1 unless rare signals were
        drawn more often
    approximant: LAL's name for the model, or `STANDARD_FRAME`. With "", the binary is taken to be in the
        frame of whichever model makes it.
    spin_order: twice the PN order of a Taylor model's spin terms, or `NO_SPIN_ORDER`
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
        """Return a short hash of the signals, which is the same whichever file they came from."""
        columns = self.ra, self.dec, self.polarization, self.tc, self.distance, self.weight
        return _digest(self.binaries, *columns)
