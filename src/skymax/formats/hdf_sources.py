"""HDF5 datasets whose samples lie in other files: virtual datasets, external links and external storage."""

import os
from pathlib import Path

import h5py

from skymax.errors import InputError
from skymax.formats.file_types import one_line

_DEEPEST = 8  # virtual datasets made of virtual datasets; more than this is a loop


def stored_bytes(path: str | Path, dataset: h5py.Dataset, depth: int = 0) -> dict[Path, int]:
    """The bytes that `dataset` takes in each file that holds a part of it.

    HDF5 reads a missing source of a virtual dataset as zeros, and says nothing. Here that is refused.
    """
    home = Path(dataset.file.filename)
    if not dataset.is_virtual:
        if raw_files := [Path(name) for name, _, _ in dataset.external or []]:
            return {home: 0} | {file: file.stat().st_size for file in raw_files}
        return {home: dataset.id.get_storage_size()}
    found = {home: 0}
    for name, location in {(part.file_name, part.dset_name) for part in dataset.virtual_sources()}:
        try:
            with h5py.File(_located(name, home), "r", locking=False) as file:
                if depth == _DEEPEST or not isinstance(file[location], h5py.Dataset):
                    raise KeyError(location)
                for source, size in stored_bytes(path, file[location], depth + 1).items():
                    found[source] = found.get(source, 0) + size
        except (OSError, KeyError):
            raise InputError(
                f"{path}: the virtual dataset {one_line(dataset.name)} takes samples from "
                f"{one_line(location)} in {one_line(name)}, which is missing or cannot be read"
            ) from None
    return found


def _located(name: str, home: Path) -> Path:
    """Where HDF5 looks for the source file `name` of a virtual dataset in the file `home`."""
    if name == ".":
        return home
    whole = Path(name)
    relative = Path(whole.name) if whole.is_absolute() else whole
    prefixes = os.environ.get("HDF5_VDS_PREFIX", "").replace("${ORIGIN}", str(home.parent)).split(":")
    folders = [*map(Path, filter(None, prefixes)), home.parent, Path(), home.resolve().parent]
    places = [whole] * whole.is_absolute() + [folder / relative for folder in folders]
    return next((place for place in places if place.is_file()), whole)
