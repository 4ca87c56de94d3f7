"""The checks that banks and injections share. Rows are counted from 0, as template ids are."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from skymax.errors import InputError
from skymax.formats import hdf
from skymax.physics.parameters import BINARY, NO_SPIN_ORDER, SPINS, TIDES, Array

MASS_RANGE = (1e-3, 1e5)  # solar masses; wide, but not so wide that kilograms or seconds pass
MAX_FREQUENCY_HZ = 1e5
_SPIN_ROUNDING = 1e-6  # float32, or the seven digits of old XML files


class Columns:
    """A file's equally long columns. `aliases` gives the file's own name for a column, where it differs.

    `others` holds some values, as text, of each column that was not read.
    """

    def __init__(
        self,
        path: str | Path,
        arrays: Mapping[str, Array],
        aliases: Mapping[str, str] | None = None,
        others: Mapping[str, Iterable[str]] | None = None,
    ) -> None:
        self.path, self.others = path, dict(others or {})
        self.arrays = dict(arrays)
        self._aliases = {name: stored for name, stored in (aliases or {}).items() if name != stored}
        self._read: set[str] = set()
        first = next(iter(arrays), None)
        self.rows = 0 if first is None else len(arrays[first])
        for name, array in arrays.items():
            if len(array) != self.rows:
                raise InputError(
                    f"{path}: the column {name} has {len(array)} rows, but {first} has {self.rows}"
                )

    def __contains__(self, name: str) -> bool:
        return self._stored(name) in self.arrays

    def _stored(self, name: str) -> str:
        return self._aliases.get(name, name)

    def label(self, name: str) -> str:
        return f"{self._aliases[name]} ({name})" if name in self._aliases else name

    def put(self, name: str, values: Array) -> None:
        """Add a column that was worked out from others, or replace one."""
        self._aliases.pop(name, None)
        self.arrays[name] = values

    def also_call(self, name: str, other_name: str) -> None:
        self._aliases[other_name] = self._stored(name)

    def unread(self) -> list[str]:
        """The columns whose `numbers` have not been asked for."""
        return [name for name in self.arrays if name not in self._read]

    def require(self, names: Iterable[str], reason: str = "") -> None:
        if missing := [self.label(name) for name in names if name not in self]:
            noun = "column" if len(missing) == 1 else "columns"
            raise InputError(f"{self.path}: lacks the {noun} {', '.join(missing)}{reason and ', ' + reason}")

    def check(self, name: str, values: Array, good: Array, expected: str) -> None:
        """Refuse the first row that is not `good`."""
        if not good.all():
            row = int(np.argmin(good))
            raise InputError(
                f"{self.path}: row {row}, column {self.label(name)}: "
                f"found {values[row]:.8g}, expected {expected}"
            )

    def numbers(self, name: str, default: float = 0.0) -> Array:
        """The column as finite float64, or `default` in every row if it is absent."""
        if name not in self:
            return np.full(self.rows, default)
        array = self.arrays[self._stored(name)]
        self._read.add(self._stored(name))
        if array.dtype.kind not in "fiu":
            raise InputError(f"{self.path}: the column {self.label(name)} does not hold real numbers")
        self.check(name, array, np.isfinite(array), "a finite number")
        return np.asarray(array, np.float64)

    def masses(self, name: str) -> Array:
        mass, (low, high) = self.numbers(name), MASS_RANGE
        self.check(name, mass, (mass >= low) & (mass <= high), f"{low:g} to {high:g} solar masses")
        return mass

    def weights(self) -> Array:
        weight = self.numbers("weight", 1.0)
        if "weight" not in self and "log_weight" in self:
            weight = np.exp((logarithm := self.numbers("log_weight")) - logarithm.max(initial=-np.inf))
        self.check("weight", weight, weight >= 0, "0 or more")
        return weight

    def frequencies(self, name: str, fallback: ArrayLike) -> Array:
        """The column in Hz, with `fallback` where it is absent or 0."""
        values = self.numbers(name)
        self.check(name, values, (values >= 0) & (values < MAX_FREQUENCY_HZ), "a frequency in Hz, or 0")
        return np.where(values > 0, values, fallback)

    def binaries(self, f_ref: Array) -> Array:
        """The checked masses, spins and angles, with the bodies in the file's order."""
        self.require(["mass1", "mass2"])
        binaries = np.zeros(self.rows, BINARY)
        for name in ("mass1", "mass2"):
            binaries[name] = self.masses(name)
        for vector in (SPINS[:3], SPINS[3:]):
            if given := [name for name in vector[:2] if name in self]:
                self.require(vector, f"though it has {given[0]}")
            binaries[vector[0]], binaries[vector[1]], binaries[vector[2]] = self._spin(vector)
        for name in ("inclination", "coa_phase"):
            binaries[name] = self.numbers(name)
        for name in TIDES:
            binaries[name] = value = self.numbers(name)
            self.check(name, value, value >= 0, "a tidal deformability of 0 or more")
        binaries["eccentricity"] = value = self.numbers("eccentricity")
        self.check("eccentricity", value, (value >= 0) & (value < 1), "0 or more, and below 1")
        binaries["f_ref"] = f_ref
        return binaries

    def spin_orders(self) -> Array:
        if "spin_order" not in self:
            return np.full(self.rows, NO_SPIN_ORDER, np.int8)
        orders = self.numbers("spin_order")
        self.check("spin_order", orders, np.isin(orders, range(-1, 8)), "twice a PN order up to 7, or -1")
        return orders.astype(np.int8)

    def approximants(self) -> Array:
        if "approximant" not in self or self.rows == 0:
            return np.full(self.rows, "", object)
        stored = self.arrays[self._stored("approximant")]
        if not isinstance(stored[0], bytes | str):
            raise InputError(f"{self.path}: the column approximant does not hold names")
        # Banks hold long runs of few names, so each name is decoded once.
        starts = np.flatnonzero(np.append(True, stored[1:] != stored[:-1]))
        distinct, which = np.unique(stored[starts], return_inverse=True)
        names = np.array([hdf.as_text(name) for name in distinct], object)
        for index, name in enumerate(names):
            if not (name.isascii() and name.isprintable()):
                row = starts[np.argmax(which == index)]
                raise InputError(
                    f"{self.path}: row {row}, column approximant: {name[:40]!a} is no model's name"
                )
        return np.repeat(names[which], np.diff(starts, append=len(stored)))

    def _spin(self, vector: tuple[str, ...]) -> list[Array]:
        x, y, z = (self.numbers(name) for name in vector)
        with np.errstate(over="ignore"):
            size = np.sqrt(x**2 + y**2 + z**2)
        label = "/".join(name for name in vector if name in self)
        self.check(label, size, size <= 1 + _SPIN_ROUNDING, "a spin magnitude of at most 1")
        # LAL refuses a spin that rounding has left just above 1.
        scale = np.where(size > 1, size * (1 + 1e-15), 1.0)
        return [x / scale, y / scale, z / scale]
