"""Storing dataclasses ("records") as HDF5 groups, and checking that files belong together.

Many of the files that stages pass to each other are written this way. A field's name is its name in the file,
so renaming a field changes the format, unless it keeps the old name as `_stored_name` describes.
"""

import dataclasses
import json
from pathlib import Path
from typing import Any, TypeVar, get_type_hints

import h5py
import numpy as np

from skymax.errors import InputError
from skymax.formats.hdf import read_hdf, write_hdf
from skymax.formats.provenance import Provenance

Record = TypeVar("Record")


def put(group: h5py.Group, record: Any) -> None:
    """Store the dataclass `record` in `group`, field by field.

    Arrays become datasets, nested dataclasses become subgroups, and everything else becomes an attribute.
    """
    for field in dataclasses.fields(record):
        name, value = _stored_name(field), getattr(record, field.name)
        if dataclasses.is_dataclass(value):
            put(group.create_group(name), value)
        elif isinstance(value, np.ndarray):
            group[name] = value
        elif value is not None:
            group.attrs[name] = value


def _stored_name(field: dataclasses.Field[Any]) -> str:
    """Return a field's name in files, which `field(metadata={"stored_as": ...})` can override."""
    return field.metadata.get("stored_as", field.name)


def get(group: h5py.Group, kind: type[Record]) -> Record:
    """Return the dataclass of type `kind` that `put` stored in `group`.

    Attributes come back as Python's types, with sequences as tuples. A field whose default is None keeps that
    default unless the group holds it.
    """
    values, hints = {}, get_type_hints(kind)
    for field in dataclasses.fields(kind):  # type: ignore[arg-type]
        name, hint = _stored_name(field), hints[field.name]
        if field.default is None and name not in group and name not in group.attrs:
            continue  # a column that was not measured, or that an earlier format lacked
        if name in group.attrs:
            value = np.asarray(group.attrs[name]).tolist()
            values[field.name] = tuple(value) if isinstance(value, list) else value
        else:
            values[field.name] = get(group[name], hint) if dataclasses.is_dataclass(hint) else group[name][()]  # type: ignore[arg-type]
    return kind(**values)


def recorded_settings(file: h5py.File) -> dict[str, Any]:
    """Return the settings that `write_hdf` recorded from the file's provenance."""
    return dict(json.loads(file.attrs["settings"]))


def write_record(path: str | Path, kind: str, provenance: Provenance, record: Any) -> None:
    """Write the dataclass `record` as a whole HDF5 file, marked with the `kind` that its reader expects."""
    with write_hdf(path, kind, provenance) as file:
        put(file, record)


def read_record(path: str | Path, kind: str, record: type[Record]) -> tuple[Record, dict[str, Any]]:
    """Return the dataclass of type `record` that `write_record` stored, and the settings it was made with."""
    with read_hdf(path, kind) as file:
        return get(file, record), recorded_settings(file)


def require_same(path: str | Path, recorded: dict[str, Any], expected: dict[str, Any], source: str) -> None:
    """Refuse the file `path` if its `recorded` settings differ from `expected` in any key that both have.

    `expected` is passed through JSON first, as the recorded settings were, so that a tuple equals a list.
    `source` says where `expected` came from, for the message.
    """
    for key, value in json.loads(json.dumps(expected)).items():
        if key in recorded and recorded[key] != value:
            raise InputError(f"{path}: was made with another {key} ({recorded[key]}) than {source} ({value})")
