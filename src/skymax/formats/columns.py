"""A table of binaries as read from a file, with the checks that banks, injections and populations share.

The readers of HDF5, XML and text all give a `Columns`, so that a bad value gets the same message in every
format. Messages count rows from 0, as template ids do.
"""

from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from skymax.errors import InputError
from skymax.formats import hdf
from skymax.physics.parameters import BINARY, NO_SPIN_ORDER, SPINS, TIDES, Array

MASS_RANGE = (1e-3, 1e5)  # solar masses; wide, but not so wide that kilograms or seconds pass
MAX_FREQUENCY_HZ = 1e5  # an f_lower or f_ref must be below this
_SPIN_ROUNDING = 1e-6  # how far a spin may exceed 1: float32, or the seven digits of old XML files


class Columns:
    """A file's equally long columns, looked up by the standard names of `column_names` and checked on use.

    path: the file, for error messages
    arrays: the columns that were read, each (row,), under the file's names for them
    aliases: the file's name for each standard name, where the two differ
    others: a few values, as text, of each column that was not read, to tell whether it is set (see `unused`)
    """

    def __init__(
        self,
        path: str | Path,
        arrays: Mapping[str, Array],
        aliases: Mapping[str, str] | None = None,
        others: Mapping[str, Iterable[str]] | None = None,
    ) -> None:
        self.path = path
        self.others = dict(others or {})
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
        """Return the key in `arrays` of the column whose standard name is `name`."""
        return self._aliases.get(name, name)

    def label(self, name: str) -> str:
        """Return a column's name for messages: the file's name, then the standard one if they differ."""
        return f"{self._aliases[name]} ({name})" if name in self._aliases else name

    def put(self, name: str, values: Array) -> None:
        """Add a column that was worked out from others, or replace one."""
        self._aliases.pop(name, None)
        self.arrays[name] = values

    def add_alias(self, name: str, other_name: str) -> None:
        """Make the column `name` available as `other_name` too."""
        self._aliases[other_name] = self._stored(name)

    def unread(self) -> list[str]:
        """Return the columns that `numbers` has never been asked for, to warn that they are unused."""
        return [name for name in self.arrays if name not in self._read]

    def require(self, names: Iterable[str], reason: str = "") -> None:
        """Refuse the file if it lacks any of the columns `names`. A `reason` is added to the message."""
        if missing := [self.label(name) for name in names if name not in self]:
            noun = "column" if len(missing) == 1 else "columns"
            raise InputError(f"{self.path}: lacks the {noun} {', '.join(missing)}{reason and ', ' + reason}")

    def check(self, name: str, values: Array, good: Array, expected: str) -> None:
        """Refuse the file unless every row is `good`, naming the first bad row and its value.

        name: the column to blame
        values, good: (row,), the values to quote, and whether each is acceptable
        expected: what a good value is, in words that follow "expected"
        """
        if not good.all():
            row = int(np.argmin(good))
            place = f"{self.path}: row {row}, column {self.label(name)}"
            raise InputError(f"{place}: found {values[row]:.8g}, expected {expected}")

    def numbers(self, name: str, default: float = 0.0) -> Array:
        """Return a column as float64, checked to be finite, or `default` in every row if it is absent."""
        if name not in self:
            return np.full(self.rows, default)
        array = self.arrays[self._stored(name)]
        self._read.add(self._stored(name))
        if array.dtype.kind not in "fiu":
            raise InputError(f"{self.path}: the column {self.label(name)} does not hold real numbers")
        self.check(name, array, np.isfinite(array), "a finite number")
        return np.asarray(array, np.float64)

    def masses(self, name: str) -> Array:
        """Return a column of masses in solar masses, checked to lie within `MASS_RANGE`."""
        mass, (low, high) = self.numbers(name), MASS_RANGE
        self.check(name, mass, (mass >= low) & (mass <= high), f"{low:g} to {high:g} solar masses")
        return mass

    def weights(self) -> Array:
        """Return the column weight, or else exp(log_weight) scaled so that the largest is 1, or else ones."""
        weight = self.numbers("weight", 1.0)
        if "weight" not in self and "log_weight" in self:
            log_weight = self.numbers("log_weight")
            weight = np.exp(log_weight - log_weight.max(initial=-np.inf))
        self.check("weight", weight, weight >= 0, "0 or more")
        return weight

    def frequencies(self, name: str, fallback: ArrayLike) -> Array:
        """Return a column in Hz, with `fallback` (one value, or one for each row) where it is absent or 0."""
        values = self.numbers(name)
        self.check(name, values, (values >= 0) & (values < MAX_FREQUENCY_HZ), "a frequency in Hz, or 0")
        return np.where(values > 0, values, fallback)

    def binaries(self, f_ref: Array) -> Array:
        """Return the checked masses, spins, angles, tides and eccentricity, as (row,) of dtype `BINARY`.

        The bodies stay in the file's order. Absent columns are 0, but the masses are required, and so is all
        of a spin that has an in-plane component. `f_ref`, (row,), is the frequency in Hz at which the spins
        hold.
        """
        self.require(["mass1", "mass2"])
        binaries = np.zeros(self.rows, BINARY)
        for name in ("mass1", "mass2"):
            binaries[name] = self.masses(name)
        for vector in (SPINS[:3], SPINS[3:]):
            if in_plane := [name for name in vector[:2] if name in self]:
                self.require(vector, f"though it has {in_plane[0]}")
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
        """Return twice the PN order of each row's spin terms: -1 for all, `NO_SPIN_ORDER` if not given."""
        if "spin_order" not in self:
            return np.full(self.rows, NO_SPIN_ORDER, np.int8)
        orders = self.numbers("spin_order")
        self.check("spin_order", orders, np.isin(orders, range(-1, 8)), "twice a PN order up to 7, or -1")
        return orders.astype(np.int8)

    def approximants(self) -> Array:
        """Return each row's waveform model as an object array of str, with "" if there is no such column."""
        if "approximant" not in self or self.rows == 0:
            return np.full(self.rows, "", object)
        stored = self.arrays[self._stored("approximant")]
        if not isinstance(stored[0], bytes | str):
            raise InputError(f"{self.path}: the column approximant does not hold names")
        # Banks hold long runs of few names, so each name is decoded once.
        run_starts = np.flatnonzero(np.append(True, stored[1:] != stored[:-1]))
        distinct, name_of_run = np.unique(stored[run_starts], return_inverse=True)
        names = np.array([hdf.as_text(name) for name in distinct], object)
        for index, name in enumerate(names):
            if not (name.isascii() and name.isprintable()):
                place = f"{self.path}: row {run_starts[np.argmax(name_of_run == index)]}, column approximant"
                raise InputError(f"{place}: {name[:40]!a} is no model's name")
        return np.repeat(names[name_of_run], np.diff(run_starts, append=len(stored)))

    def _spin(self, vector: tuple[str, ...]) -> list[Array]:
        """Return one body's x, y and z spins, from the three columns named in `vector`, at most 1 in size."""
        x, y, z = (self.numbers(name) for name in vector)
        with np.errstate(over="ignore"):
            size = np.sqrt(x**2 + y**2 + z**2)
        label = "/".join(name for name in vector if name in self)
        self.check(label, size, size <= 1 + _SPIN_ROUNDING, "a spin magnitude of at most 1")
        # LAL refuses a spin that rounding has left just above 1.
        scale = np.where(size > 1, size * (1 + 1e-15), 1.0)
        return [x / scale, y / scale, z / scale]
