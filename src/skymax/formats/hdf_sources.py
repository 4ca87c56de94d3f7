"""HDF5 datasets whose samples lie in other files: virtual datasets, external links and external storage.

`hdf.require_written` follows them here, to learn which files a dataset depends on and how much they store.
"""

import os
from pathlib import Path

import h5py

from skymax.errors import InputError
from skymax.formats.file_types import one_line

_DEEPEST = 8  # levels of virtual datasets made of virtual datasets; any deeper is taken for a loop


def stored_bytes(path: str | Path, dataset: h5py.Dataset, depth: int = 0) -> dict[Path, int]:
    """Return the number of bytes that `dataset` takes on disk in each file that holds some of it.

    A virtual dataset with a missing source is refused, because HDF5 would silently read zeros there.

    path: the file that the user named, for error messages
    depth: the number of virtual datasets that were followed to reach this one
    """
    home = Path(dataset.file.filename)
    if not dataset.is_virtual:
        if raw_files := [Path(name) for name, _, _ in dataset.external or []]:
            return {home: 0} | {file: file.stat().st_size for file in raw_files}
        return {home: dataset.id.get_storage_size()}
    sizes = {home: 0}
    for name, location in {(link.file_name, link.dset_name) for link in dataset.virtual_sources()}:
        try:
            with h5py.File(_located(name, home), "r", locking=False) as file:
                if depth == _DEEPEST or not isinstance(file[location], h5py.Dataset):
                    raise KeyError(location)
                for source, size in stored_bytes(path, file[location], depth + 1).items():
                    sizes[source] = sizes.get(source, 0) + size
        except (OSError, KeyError):
            raise InputError(
                f"{path}: the virtual dataset {one_line(dataset.name)} takes samples from "
                f"{one_line(location)} in {one_line(name)}, which is missing or cannot be read"
            ) from None
    return sizes


def _located(name: str, home: Path) -> Path:
    """Return the source file `name` of a virtual dataset in the file `home`, looking where HDF5 does.

    An absolute path is tried first. Then come the folders in HDF5_VDS_PREFIX, the folder of `home`, the
    working folder, and the folder of `home` with links resolved. If none has it, `name` is returned as a
    path.
    """
    if name == ".":
        return home
    as_written = Path(name)
    relative = Path(as_written.name) if as_written.is_absolute() else as_written
    prefixes = os.environ.get("HDF5_VDS_PREFIX", "").replace("${ORIGIN}", str(home.parent)).split(":")
    folders = [*map(Path, filter(None, prefixes)), home.parent, Path(), home.resolve().parent]
    places = [as_written] if as_written.is_absolute() else []
    places += [folder / relative for folder in folders]
    return next((place for place in places if place.is_file()), as_written)
