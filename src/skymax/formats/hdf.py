"""Opening HDF5 files, with one-line errors and provenance."""

import contextlib
import io
import json
from collections.abc import Iterator
from pathlib import Path

import h5py

from skymax.errors import InputError
from skymax.formats.atomic import write_bytes
from skymax.formats.provenance import Provenance, require_known_format


@contextlib.contextmanager
def read_hdf(path: str | Path, kind: str | None = None) -> Iterator[h5py.File]:
    """Open `path`. With `kind`, it must be a file of that kind which skymax wrote."""
    try:
        with h5py.File(path, "r", locking=False) as file:
            require_known_format(path, int(file.attrs.get("skymax_format_version", 0)))
            if kind is not None and (found := file.attrs.get("skymax_kind")) != kind:
                raise InputError(f"{path}: expected a skymax {kind} file, found {found or 'another kind'}")
            yield file
    except (OSError, KeyError) as error:
        raise InputError(f"{path}: cannot be read as HDF5: {error}") from error


@contextlib.contextmanager
def write_hdf(path: str | Path, kind: str, provenance: Provenance) -> Iterator[h5py.File]:
    """Build a file in memory, then write it: HDF5 itself does not survive a full disk."""
    image = io.BytesIO()
    with h5py.File(image, "w") as file:
        file.attrs["skymax_kind"] = kind
        file.attrs["skymax_format_version"] = provenance.format_version
        file.attrs["skymax_version"] = provenance.skymax_version
        file.attrs["lal_version"] = provenance.lal_version
        file.attrs["settings"] = json.dumps(provenance.settings, sort_keys=True)
        if provenance.seed is not None:
            file.attrs["seed"] = provenance.seed
        yield file
    write_bytes(path, image.getbuffer())
