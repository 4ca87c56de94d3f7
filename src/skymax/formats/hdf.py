"""Reading and writing HDF5 files, for all the modules whose formats are built on it.

Reading turns h5py's exceptions into one-line `InputError`s, and checks sizes against `limits`. Writing
records the file's kind ("bank", "triggers" and so on) and its provenance as root attributes.
"""

import contextlib
import io
import json
import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import h5py
import numpy as np

from skymax.errors import InputError
from skymax.formats import limits
from skymax.formats.atomic import write_bytes
from skymax.formats.file_types import Kind, identify, one_line
from skymax.formats.hdf_sources import stored_bytes
from skymax.formats.provenance import Provenance, require_known_format


@contextlib.contextmanager
def read_hdf(path: str | Path, kind: str | None = None) -> Iterator[h5py.File]:
    """Open an HDF5 file for reading. With `kind`, it must be a file of that kind which skymax wrote.

    h5py's errors inside the `with` block, such as for a missing dataset, become `InputError` too.
    """
    identify(path, Kind.HDF.value, Kind.HDF)
    try:
        with h5py.File(path, "r", locking=False) as file:
            require_known_format(path, int(file.attrs.get("skymax_format_version", 0)))
            if kind is not None and (its_kind := file.attrs.get("skymax_kind")) != kind:
                raise InputError(f"{path}: expected a skymax {kind} file, found {its_kind or 'another kind'}")
            yield file
    except (OSError, KeyError, RuntimeError) as error:
        raise InputError(f"{path}: {_cause(error)}") from error


def _cause(error: Exception) -> str:
    """Return what an h5py error says about the file, in plain words that can follow its path."""
    message = str(error)
    if sizes := re.search(r"truncated file: eof = (\d+).*stored_eof = (\d+)", message):
        return f"is cut off: it has {int(sizes[1]):,} of its {int(sizes[2]):,} bytes"
    if missing := re.search(r"object '(.*)' doesn't exist|can't locate attribute: '(.*)'", message):
        return f"has no dataset {missing[1]}" if missing[1] else f"has no attribute {missing[2]}"
    if re.search("plugin|required filter", message):
        return "is compressed with a filter that h5py lacks, such as blosc; save it with gzip (zlib), or none"
    return f"is a damaged or cut-off HDF5 file: {one_line(message)}"


@contextlib.contextmanager
def read_foreign_hdf(path: str | Path) -> Iterator[h5py.File]:
    """Open an HDF5 file that any program may have written.

    This catches more kinds of exception than `read_hdf`, because damaged types and names make h5py raise
    them.
    """
    try:
        with read_hdf(path) as file:
            yield file
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{path}: {_cause(error)}") from error


def read_dataset(path: str | Path, dataset: h5py.Dataset, rows: slice | None = None) -> np.ndarray:
    """Return all of `dataset`, or only `rows` of a one-dimensional one, after checking the size limits.

    `rows` must have both a start and a stop. `path` is for error messages.
    """
    if not isinstance(dataset, h5py.Dataset) or dataset.shape is None:
        raise InputError(f"{path}: {one_line(dataset.name)} is not an array")
    count = math.prod(dataset.shape) if rows is None else rows.stop - rows.start
    # A value counts as 8 bytes or more, because callers widen narrow numbers to float64.
    size = count * max(dataset.dtype.itemsize, 8)
    limits.require_size(path, _described(dataset), size, limits.MAX_ARRAY_BYTES)
    require_written(path, dataset)
    return np.asarray(dataset[() if rows is None else rows])


def require_written(path: str | Path, dataset: h5py.Dataset) -> list[Path]:
    """Refuse a dataset whose declared size is far beyond what is stored. Return the files that store it.

    HDF5 lets a tiny file declare a huge shape and never fill it. Reading that would exhaust the memory.
    """
    stored, declared = stored_bytes(path, dataset), math.prod(dataset.shape) * dataset.dtype.itemsize
    limits.require_ratio(path, _described(dataset), declared, sum(stored.values()), limits.MAX_HDF_RATIO)
    return list(stored)


def _described(dataset: h5py.Dataset) -> str:
    return f"the dataset {one_line(dataset.name)} of shape {dataset.shape}"


def read_columns(path: str | Path, file: h5py.Group, names: Iterable[str]) -> dict[str, np.ndarray]:
    """Return, by name, each of the datasets `names` that the group `file` has, as a one-dimensional array."""
    columns = {}
    for name in names:
        if name in file:
            shape = getattr(file[name], "shape", None) or ()
            if len(shape) > 1:
                raise InputError(f"{path}: the column {name} has shape {shape}, but must be one-dimensional")
            limits.require_rows(path, f"the column {name}", math.prod(shape))
            columns[name] = np.atleast_1d(read_dataset(path, file[name]))
    return columns


def as_text(value: object) -> str:
    """Return an attribute or a scalar as a stripped string, whichever of HDF5's string types held it."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()


def listed_names(file: h5py.File, attribute: str) -> list[str]:
    """Return the strings in an attribute of `file`, or an empty list if it has no such attribute."""
    return [as_text(name) for name in np.ravel(file.attrs.get(attribute, []))]


def refuse_other_output(path: str | Path, file: h5py.File, *kinds: str) -> None:
    """Refuse a file that skymax wrote, unless it is one of `kinds`. Other programs' files always pass."""
    if (its_kind := as_text(file.attrs.get("skymax_kind", kinds[0]))) not in kinds:
        raise InputError(f"{path}: expected {kinds[0]} data, found a skymax {one_line(its_kind)} file")


@contextlib.contextmanager
def write_hdf(path: str | Path, kind: str, provenance: Provenance) -> Iterator[h5py.File]:
    """Yield a new HDF5 file that holds `kind` and `provenance`, and write it to `path` when the block ends.

    The file is built in memory and written in one go, because the HDF5 library does not survive a full disk.
    """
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
