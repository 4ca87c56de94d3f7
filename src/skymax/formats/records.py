"""Dataclasses as HDF5 groups, and the check that files belong together."""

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
    """Arrays become datasets, dataclasses become groups, and everything else attributes."""
    for field in dataclasses.fields(record):
        name, value = _stored_name(field), getattr(record, field.name)
        if dataclasses.is_dataclass(value):
            put(group.create_group(name), value)
        elif isinstance(value, np.ndarray):
            group[name] = value
        else:
            group.attrs[name] = value


def _stored_name(field: dataclasses.Field[Any]) -> str:
    """A field that has been renamed keeps its name in files, as `field(metadata={"stored_as": ...})`."""
    return field.metadata.get("stored_as", field.name)


def get(group: h5py.Group, kind: type[Record]) -> Record:
    values, hints = {}, get_type_hints(kind)
    for field in dataclasses.fields(kind):  # type: ignore[arg-type]
        name, hint = _stored_name(field), hints[field.name]
        if field.default is None and name not in group:
            continue  # a column that an earlier format lacked
        if name in group.attrs:
            value = np.asarray(group.attrs[name]).tolist()
            values[field.name] = tuple(value) if isinstance(value, list) else value
        else:
            values[field.name] = get(group[name], hint) if dataclasses.is_dataclass(hint) else group[name][()]  # type: ignore[arg-type]
    return kind(**values)


def recorded_settings(file: h5py.File) -> dict[str, Any]:
    return dict(json.loads(file.attrs["settings"]))


def write_record(path: str | Path, kind: str, provenance: Provenance, record: Any) -> None:
    with write_hdf(path, kind, provenance) as file:
        put(file, record)


def read_record(path: str | Path, kind: str, record: type[Record]) -> tuple[Record, dict[str, Any]]:
    """The record, and the settings that it was made with."""
    with read_hdf(path, kind) as file:
        return get(file, record), recorded_settings(file)


def require_same(path: str | Path, found: dict[str, Any], expected: dict[str, Any], source: str) -> None:
    """Refuse a file whose settings differ from `expected` in any key that both have."""
    for key, value in json.loads(json.dumps(expected)).items():
        if key in found and found[key] != value:
            raise InputError(f"{path}: was made with another {key} ({found[key]}) than {source} ({value})")
