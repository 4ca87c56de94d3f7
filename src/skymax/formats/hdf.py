"""Opening HDF5 files, with one-line errors and provenance."""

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
    """Open `path`. With `kind`, it must be a file of that kind which skymax wrote."""
    identify(path, Kind.HDF.value, Kind.HDF)
    try:
        with h5py.File(path, "r", locking=False) as file:
            require_known_format(path, int(file.attrs.get("skymax_format_version", 0)))
            if kind is not None and (found := file.attrs.get("skymax_kind")) != kind:
                raise InputError(f"{path}: expected a skymax {kind} file, found {found or 'another kind'}")
            yield file
    except (OSError, KeyError, RuntimeError) as error:
        raise InputError(f"{path}: {_cause(error)}") from error


def _cause(error: Exception) -> str:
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
    """As `read_hdf`, for a user's file: damaged types and names make h5py raise further kinds of error."""
    try:
        with read_hdf(path) as file:
            yield file
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{path}: {_cause(error)}") from error


def read_dataset(path: str | Path, dataset: h5py.Dataset, rows: slice | None = None) -> np.ndarray:
    """Read all of `dataset`, or those `rows` of a series, unless its declared shape is beyond the limits."""
    if not isinstance(dataset, h5py.Dataset) or dataset.shape is None:
        raise InputError(f"{path}: {one_line(dataset.name)} is not an array")
    # Narrow numbers are widened to float64 by whoever reads them.
    wanted = math.prod(dataset.shape) if rows is None else rows.stop - rows.start
    limits.require_size(
        path, _described(dataset), wanted * max(dataset.dtype.itemsize, 8), limits.MAX_ARRAY_BYTES
    )
    require_written(path, dataset)
    return np.asarray(dataset[() if rows is None else rows])


def require_written(path: str | Path, dataset: h5py.Dataset) -> list[Path]:
    """Refuse a shape that was declared and never filled. Returns the files that hold the dataset's values."""
    stored, declared = stored_bytes(path, dataset), math.prod(dataset.shape) * dataset.dtype.itemsize
    limits.require_ratio(path, _described(dataset), declared, sum(stored.values()), limits.MAX_HDF_RATIO)
    return list(stored)


def _described(dataset: h5py.Dataset) -> str:
    return f"the dataset {one_line(dataset.name)} of shape {dataset.shape}"


def read_columns(path: str | Path, file: h5py.Group, names: Iterable[str]) -> dict[str, np.ndarray]:
    """Those of the root datasets `names` that exist, each one-dimensional."""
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
    """An attribute or a scalar as a string, whichever of HDF5's string types held it."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()


def listed_names(file: h5py.File, attribute: str) -> list[str]:
    """The names in a root attribute, or none if it is absent."""
    return [as_text(name) for name in np.ravel(file.attrs.get(attribute, []))]


def refuse_other_output(path: str | Path, file: h5py.File, *kinds: str) -> None:
    """Let a file from any program pass, except one that skymax wrote as none of `kinds`."""
    if (found := as_text(file.attrs.get("skymax_kind", kinds[0]))) not in kinds:
        raise InputError(f"{path}: expected {kinds[0]} data, found a skymax {one_line(found)} file")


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
