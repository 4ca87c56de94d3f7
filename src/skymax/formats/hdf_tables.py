"""Finding a table in an HDF5 file: a group of columns, an array of records, or a pandas frame.

`binary_tables` and `population` read users' files through `HdfTable`, which hides the layout. pandas' files
are read without pandas, and the pickles in them are never run.
"""

import math
import pickletools
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from skymax.errors import InputError
from skymax.formats import hdf, limits
from skymax.formats.file_types import one_line
from skymax.physics.parameters import Array

# In a file of several tables, one with such a name is taken. PyCBC's inference files and the LVK's injection
# sets use these names.
_USUAL_NAMES = ("injections", "events")


class HdfTable:
    """The table that `node` holds, in any of the layouts. A group's columns are read only when asked for.

    names: the stored columns
    attrs: the node's HDF5 attributes
    static_names: the attributes that PyCBC's `static_args` lists as parameters that are the same in all rows
    constant_names: all the attributes that can stand for a column: `static_names`, and any single number
    """

    def __init__(self, path: str | Path, node: h5py.Group | h5py.Dataset) -> None:
        self._path, self._node, self.attrs = path, node, node.attrs
        # Records and frames pack their columns together, so they are read at once. A plain group keeps None.
        self._arrays: dict[str, Array] | None = None
        if isinstance(node, h5py.Dataset):
            self._arrays = _record_columns(path, node)
        elif _is_frame(node):
            self._arrays = _frame_columns(path, node)
        self.names: list[str] = list(node if self._arrays is None else self._arrays)
        self.static_names = hdf.listed_names(node, "static_args")
        self.constant_names = _constant_names(node)

    def _stored_columns(self, names: Iterable[str]) -> dict[str, Array]:
        """Return each of the columns `names` that is stored as an array, ignoring attributes."""
        if self._arrays is None:
            return hdf.read_columns(self._path, self._node, names)
        arrays = {name: self._arrays[name] for name in names if name in self._arrays}
        for name, array in arrays.items():
            if array.ndim != 1:
                raise InputError(
                    f"{self._path}: the column {name} has shape {array.shape}, but must be one-dimensional"
                )
        return arrays

    def read(self, names: Iterable[str]) -> dict[str, Array]:
        """Return, by name, each of the columns `names` that the table has, as a one-dimensional array.

        As in PyCBC's files, an attribute stands for a column that is the same in all rows. It overrides a
        stored column of the same name only if `static_args` lists it. Attributes alone make one row.
        """
        names = list(dict.fromkeys(names))
        arrays = self._stored_columns(names)
        rows = len(next(iter(arrays.values()))) if arrays else 1
        for name in names:
            from_attribute = name in self.attrs and (name in self.static_names or name not in arrays)
            if from_attribute and (text := hdf.as_text(self.attrs[name])) != "None":
                is_text = name in ("approximant", "waveform")
                arrays[name] = np.full(rows, text, object) if is_text else np.full(rows, self._number(name))
        return arrays

    def _number(self, attribute: str) -> float:
        try:
            return float(np.asarray(self.attrs[attribute]).item())
        except (TypeError, ValueError):
            text = one_line(hdf.as_text(self.attrs[attribute]), 40)
            raise InputError(f"{self._path}: the attribute {attribute} is {text!r}, not a number") from None

    def some_values(self, name: str) -> list[str]:
        """Return some distinct values of a column or attribute, as text, for `unused` to tell if it is set.

        An item that is no plain array gives the placeholder "something", which counts as set.
        """
        if name not in self.names:
            return [hdf.as_text(self.attrs.get(name, ""))]
        item = self._node.get(name) if self._arrays is None else self._arrays[name]
        if not (isinstance(item, h5py.Dataset | np.ndarray) and item.dtype.kind in "fiubSO" and item.shape):
            return ["something"]
        column = (hdf.read_dataset(self._path, item) if self._arrays is None else item).ravel()
        # Only a few values count as unset, so four distinct ones are enough to show that a column is set.
        distinct = set(map(hdf.as_text, column)) if column.dtype == object else np.unique(column)[:4]
        return [hdf.as_text(value) for value in distinct]


def find_table(path: str | Path, file: h5py.File, is_wanted: Callable[[list[str]], bool]) -> HdfTable:
    """Return the file's one table for which `is_wanted`, called with its columns' names, is true.

    Attributes that can stand for columns count among those names. The file's root is tried first. It is also
    returned if no table is wanted, so that the caller can say which columns are lacking. Several wanted
    tables are refused, unless just one has a name in `_USUAL_NAMES`.
    """
    tables = {}

    def visit(name: str, node: Any) -> None:
        is_table = isinstance(node, h5py.Group) or (isinstance(node, h5py.Dataset) and node.dtype.names)
        # PyTables keeps an index of each column, under the column's name, in a group of this name.
        if is_table and "_i_table" not in name and is_wanted(_names(path, node)):
            tables[name] = node

    if not is_wanted(_names(path, file)):
        file.visititems(visit)
    nodes = [tables[name] for name in _USUAL_NAMES if name in tables] or list(tables.values())
    if len(nodes) > 1:
        raise InputError(f"{path}: holds several tables ({one_line(', '.join(tables))}); save one by itself")
    return HdfTable(path, nodes[0] if nodes else file)


def _names(path: str | Path, node: h5py.Group | h5py.Dataset) -> list[str]:
    """Return the names of the columns in `node`, without reading their values."""
    if isinstance(node, h5py.Dataset):
        return [name for field in node.dtype.names for name in _names_in_field(node, field) or [field]]
    if _is_frame(node):
        return list(map(hdf.as_text, hdf.read_dataset(path, node["axis0"])))
    return [*node, *_constant_names(node)]


def _constant_names(node: h5py.Group | h5py.Dataset) -> list[str]:
    """Return the attributes that can stand for a column: those in `static_args`, and single numbers.

    Any other attribute, such as a range or a note, is read only if it has a wanted column's exact name.
    """
    numbers = [name for name, value in node.attrs.items() if isinstance(value, np.floating | np.integer)]
    return [*hdf.listed_names(node, "static_args"), *numbers]


def _is_frame(group: h5py.Group) -> bool:
    """Return whether `group` is a pandas frame in "fixed" format. ("table" format is an array of records.)"""
    return hdf.as_text(group.attrs.get("pandas_type", "")) == "frame"


def _frame_columns(path: str | Path, group: h5py.Group) -> dict[str, Array]:
    """Return the columns of a pandas frame in "fixed" format, by name.

    pandas keeps the columns of each type in one array, which it calls a block. Blocks of text are pickles, so
    they stay unread and their columns hold the placeholder "something".
    """
    columns: dict[str, Array] = {}
    for block in range(int(group.attrs["nblocks"])):
        names = map(hdf.as_text, hdf.read_dataset(path, group[f"block{block}_items"]))
        values = group[f"block{block}_values"]
        if values.ndim == 2 and values.dtype.kind in "fiub":
            limits.require_rows(path, "the table", len(values))
            columns |= dict(zip(names, hdf.read_dataset(path, values).T, strict=True))
        else:
            columns |= dict.fromkeys(names, np.full(len(group["axis1"]), "something", object))
    return columns


def _record_columns(path: str | Path, dataset: h5py.Dataset) -> dict[str, Array]:
    """Return the columns of an array of records, by name, unpacking fields in which pandas put several."""
    limits.require_rows(path, "the table", math.prod(dataset.shape or ()))
    records = np.atleast_1d(hdf.read_dataset(path, dataset))
    columns: dict[str, Array] = {}
    for field in dataset.dtype.names:
        names = _names_in_field(dataset, field)
        columns |= dict(zip(names, records[field].T, strict=True)) if names else {field: records[field]}
    return columns


def _names_in_field(dataset: h5py.Dataset, field: str) -> list[str]:
    """Return the names of the columns that pandas packed into `field`, or an empty list for a plain field.

    pandas' "table" format puts the columns of one type into one field, and pickles their names in an
    attribute. The strings are picked out of the pickle, which is never run.
    """
    listed = dataset.attrs.get(f"{field}_kind") if field.startswith("values_block_") else None
    if not isinstance(listed, bytes):
        return []
    return [word for _, word, _ in pickletools.genops(bytes(listed)) if isinstance(word, str)]
