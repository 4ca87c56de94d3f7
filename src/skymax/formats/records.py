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
        value = getattr(record, field.name)
        if dataclasses.is_dataclass(value):
            put(group.create_group(field.name), value)
        elif isinstance(value, np.ndarray):
            group[field.name] = value
        else:
            group.attrs[field.name] = value


def get(group: h5py.Group, kind: type[Record]) -> Record:
    values = {}
    optional = {field.name for field in dataclasses.fields(kind) if field.default is None}  # type: ignore[arg-type]
    for name, hint in get_type_hints(kind).items():
        if name in optional and name not in group:
            continue  # a column that an earlier format lacked
        if name in group.attrs:
            value = np.asarray(group.attrs[name]).tolist()
            values[name] = tuple(value) if isinstance(value, list) else value
        else:
            values[name] = get(group[name], hint) if dataclasses.is_dataclass(hint) else group[name][()]  # type: ignore[arg-type]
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
