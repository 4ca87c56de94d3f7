"""Listing the time series in GWOSC's, gwpy's and PyCBC's HDF5 files, for `formats.strain`."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from skymax.errors import InputError
from skymax.formats import hdf
from skymax.formats.channels import dataset_name, is_named_strain
from skymax.formats.file_types import one_line
from skymax.formats.stored_series import NoStrainError, OtherDetectorError, SkymaxOutputError, StoredSeries

# The attributes for a series' start and spacing: GWOSC's, gwpy's in two spellings, and PyCBC's.
_TIME_AXES = (("Xstart", "Xspacing"), ("x0", "dx"), ("t0", "dt"), ("start_time", "delta_t"))
_GWOSC_STRAIN = "strain/Strain"
# For each of GWOSC's masks, by its path in the file: its channel's name in a frame, the dataset that names
# its bits, and the names to use if that dataset is missing.
_GWOSC_MASKS = {
    "quality/simple/DQmask": ("DQMASK", "quality/simple/DQShortnames", ("DATA",)),
    "quality/injections/Injmask": ("INJMASK", "quality/injections/InjShortnames", ()),
}


def hdf_series(path: str | Path, detector: str) -> list[StoredSeries]:
    """List an HDF5 file's time series, without loading their samples. GWOSC's strain has the channel "".

    A sound file with no series, or one that says that it is another detector's, raises a NoStrainError. A
    file that seems meant as strain but lacks its times raises a plain InputError.
    """
    with hdf.read_foreign_hdf(path) as file:
        if "skymax_kind" in file.attrs:
            kind = one_line(hdf.as_text(file.attrs["skymax_kind"]))
            raise SkymaxOutputError(f"{path}: holds no strain: it is a skymax {kind} file")
        if "meta/Detector" in file:
            holder = one_line(hdf.as_text(hdf.read_dataset(path, file["meta/Detector"])))
            if holder != detector:
                raise OtherDetectorError(
                    f"{path}: holds the strain of {holder}, but was given for {detector}"
                )
        series = list(_gwosc_series(path, file)) if _GWOSC_STRAIN in file else []
        datasets = dict(_datasets(path, file, "", set()))
        series += [
            _series(path, location, dataset, dataset_name(dataset))
            for location, dataset in datasets.items()
            if _is_time_series(dataset) and not (series and location in (_GWOSC_STRAIN, *_GWOSC_MASKS))
        ]
        if series:
            return series
        is_damaged = "meta/Detector" in file or any(map(_is_strain_without_times, datasets.values()))
    raise (InputError if is_damaged else NoStrainError)(
        f"{path}: holds no strain: neither GWOSC's {_GWOSC_STRAIN}, nor a gwpy series with x0 and dx, "
        "nor PyCBC's with start_time and delta_t"
    )


def _gwosc_series(path: str | Path, file: h5py.File) -> Iterator[StoredSeries]:
    """Yield the strain of a file in GWOSC's layout, and then its masks.

    A mask that does not state its times starts with the strain, and has one sample a second.
    """
    yield (strain := _series(path, _GWOSC_STRAIN, file[_GWOSC_STRAIN], ""))
    for location, (channel, names_location, names) in _GWOSC_MASKS.items():
        if location in file:
            if names_location in file:
                names = tuple(map(hdf.as_text, hdf.read_dataset(path, file[names_location]).ravel())) or names
            axis = None if "Xspacing" in file[location].attrs else (strain.start, 1.0)
            yield replace(_series(path, location, file[location], channel, axis), bit_names=names)


def _datasets(
    path: str | Path, group: h5py.Group, prefix: str, visited: set[h5py.Group]
) -> Iterator[tuple[str, h5py.Dataset]]:
    """Yield the path within the file, and the dataset, of every dataset under `group`.

    Links to other files are followed, which h5py's `visititems` does not do.

    prefix: the path of `group`, with a final slash unless it is the root
    visited: the groups that have been entered, so that a loop of links ends
    """
    visited.add(group)
    for name in group:
        link, location = group.get(name, getlink=True), prefix + hdf.as_text(name)
        if isinstance(link, h5py.SoftLink):  # its target is found under its real name
            continue
        if isinstance(link, h5py.ExternalLink) and group.get(name) is None:
            target = one_line(link.filename)
            raise InputError(f"{path}: {one_line(location)} links to {target}, which is missing")
        if isinstance(item := group[name], h5py.Dataset):
            yield location, item
        elif isinstance(item, h5py.Group) and item not in visited:
            yield from _datasets(path, item, f"{location}/", visited)


def _is_time_series(dataset: h5py.Dataset) -> bool:
    has_spacing = any(spacing in dataset.attrs for _, spacing in _TIME_AXES)
    return has_spacing and hdf.as_text(dataset.attrs.get("xunit", "s")) == "s"  # gwpy stores spectra alike


def _is_strain_without_times(dataset: h5py.Dataset) -> bool:
    """Whether a dataset that is no valid time series was meant as strain, by its name or a start time."""
    if dataset.ndim != 1 or dataset.dtype.kind != "f" or {"delta_f", "xunit"} & set(dataset.attrs):
        return False
    return is_named_strain(dataset_name(dataset)) or any(start in dataset.attrs for start, _ in _TIME_AXES)


def _series(
    path: str | Path,
    location: str,
    dataset: h5py.Dataset,
    channel: str,
    axis: tuple[float, float] | None = None,
) -> StoredSeries:
    """Describe one dataset as a `StoredSeries`, which opens the file again whenever it is loaded.

    Missing times are an error only once the series is inspected, so that an unused dataset does no harm.

    location: the dataset's path within the file
    axis: the GPS start and the spacing (s), for a dataset that does not state them
    """
    if not isinstance(dataset, h5py.Dataset) or dataset.shape is None:
        raise InputError(f"{path}: {one_line(dataset.name)} is not an array")
    keys = next((pair for pair in _TIME_AXES if pair[1] in dataset.attrs), _TIME_AXES[0])
    try:
        start, spacing = axis or (float(np.asarray(dataset.attrs[key]).item()) for key in keys)
        has_axis = True
    except (KeyError, TypeError, ValueError):
        start, spacing, has_axis = math.nan, math.nan, False

    def load(rows: slice) -> np.ndarray:
        with hdf.read_foreign_hdf(path) as file:
            return hdf.read_dataset(path, file[location], rows if file[location].ndim == 1 else None)

    def inspect() -> list[Path]:
        if not has_axis:
            needed = " and ".join(keys)
            raise InputError(f"{path}: /{one_line(location)} needs the numeric attributes {needed}")
        with hdf.read_foreign_hdf(path) as file:
            return [source for source in hdf.require_written(path, file[location]) if source != Path(path)]

    bit_names = tuple(map(hdf.as_text, np.ravel(dataset.attrs.get("bits", []))))
    return StoredSeries(
        channel, start, spacing, dataset.shape, dataset.dtype, load, bit_names, inspect, location
    )
