"""Recorded strain from GWOSC's, gwpy's and PyCBC's HDF5, GWF, .npy and text, as it stands in the file."""

import logging
import math
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from skymax.errors import InputError
from skymax.formats import hdf
from skymax.formats.channels import choose_channel, dataset_name
from skymax.formats.file_types import Kind, identify, one_line
from skymax.formats.masks import hardware_injections, with_quality
from skymax.formats.two_columns import read_npy_columns, read_text_columns
from skymax.physics.parameters import Array
from skymax.strain.series import Strain, sample_range

# The attributes for a series' start and spacing: GWOSC's, gwpy's in two spellings, and PyCBC's.
_TIME_AXES = (("Xstart", "Xspacing"), ("x0", "dx"), ("t0", "dt"), ("start_time", "delta_t"))
_GWOSC_STRAIN = "strain/Strain"
_QUALITY_MASK, _QUALITY_FLAGS = "quality/simple/DQmask", "quality/simple/DQShortnames"
_INJECTION_MASK, _INJECTION_FLAGS = "quality/injections/Injmask", "quality/injections/InjShortnames"
# A column of times may be off an even grid by this share of a step. A missing row is off by half or more.
_TIME_TOLERANCE = 0.25


class OtherDetectorError(InputError):
    """The file says that it is another detector's."""


def read_strain(
    path: str | Path, detector: str, channel: str | None = None, span: tuple[float, float] = (-np.inf, np.inf)
) -> Strain:
    """Read the strain of `detector` within a GPS `span`, with NaN wherever data is missing.

    `channel` is needed only if several could be meant. GWOSC's HDF5, text and .npy have no channels.
    """
    kind = _kind(path)
    if kind is Kind.GWF:
        from skymax.formats.gwf import read_frames

        samples, start, spacing, masks = read_frames(path, detector, channel)
        strain = _strain(path, samples, start, spacing)
        for name, values, first, step in masks:
            if name.endswith("DQMASK"):
                strain = with_quality(strain, np.array(values), first, step)
            else:
                found = hardware_injections(np.array(values), first, step)
                strain = replace(strain, hardware_injections=strain.hardware_injections + found)
        return strain.cropped(*span)
    if kind is Kind.HDF:
        with hdf.read_foreign_hdf(path) as file:
            strain = _read_series(path, _dataset(path, file, detector, channel), span)
            if _GWOSC_STRAIN not in file:
                return strain
            strain = _with_masks(path, file, strain)
    else:
        rows = read_npy_columns(path) if kind is Kind.NPY else read_text_columns(path, "GPS time and strain")
        strain = _from_columns(path, *rows.T).cropped(*span)
    if channel is not None:
        logging.getLogger(__name__).warning(
            "%s: %s holds one unnamed series, so the channel %s is not used", detector, path, channel
        )
    return strain


def read_extent(path: str | Path, detector: str, channel: str | None = None) -> tuple[float, float]:
    """A file's GPS start and end. Of HDF5, no samples are read."""
    if _kind(path) is not Kind.HDF:
        strain = read_strain(path, detector, channel)
        return strain.start, strain.start + strain.duration
    with hdf.read_foreign_hdf(path) as file:
        dataset = _dataset(path, file, detector, channel)
        empty = _read_series(path, dataset, (-np.inf, -np.inf))
        return empty.start, empty.start + len(dataset) / empty.sample_rate


def _kind(path: str | Path) -> Kind:
    return identify(path, "strain in HDF5, GWF, .npy or text", Kind.HDF, Kind.GWF, Kind.NPY, Kind.TEXT)


def _dataset(path: str | Path, file: h5py.File, detector: str, channel: str | None) -> h5py.Dataset:
    if "meta/Detector" in file:
        owner = one_line(hdf.as_text(hdf.read_dataset(path, file["meta/Detector"])))
        if owner != detector:
            raise OtherDetectorError(f"{path}: holds the strain of {owner}, but was given for {detector}")
    if _GWOSC_STRAIN in file:
        return file[_GWOSC_STRAIN]
    series: dict[str, h5py.Dataset] = {}

    def collect(location: str, item: h5py.HLObject) -> None:
        attributes = item.attrs
        if not isinstance(item, h5py.Dataset) or not any(spacing in attributes for _, spacing in _TIME_AXES):
            return
        if hdf.as_text(attributes.get("xunit", "s")) == "s":  # gwpy stores spectra in the same way
            name = dataset_name(item)
            series[f"{name} ({location})" if name in series else name] = item

    file.visititems(collect)
    if not series:
        raise InputError(
            f"{path}: holds no strain: neither GWOSC's {_GWOSC_STRAIN}, nor a gwpy series with x0 and dx, "
            "nor PyCBC's with start_time and delta_t"
        )
    return series[choose_channel(path, series, detector, channel)]


def _from_columns(path: str | Path, times: Array, samples: Array) -> Strain:
    if len(times) < 2 or not (np.isfinite(times).all() and times[-1] > times[0]):
        raise InputError(f"{path}: the first column must hold rising GPS times, and the second the strain")
    steps = np.arange(len(times))
    rate = steps[-1] / (times[-1] - times[0])
    # Printed times are rounded, so a whole rate is taken if it fits.
    for tried in (max(round(rate), 1), rate):
        if np.abs((times - times[0]) * tried - steps).max() < _TIME_TOLERANCE:
            return _strain(path, np.ascontiguousarray(samples), float(times[0]), 1 / tried)
    row = np.argmax(np.abs(np.diff(times) * rate - 1)) + 1
    raise InputError(
        f"{path}: the times are not evenly spaced: row {row} is {times[row] - times[row - 1]:g} s after the "
        "one before; write them with all their digits, and missing strain as nan"
    )


def _time_axis(path: str | Path, dataset: h5py.Dataset) -> tuple[float, float]:
    """The dataset's GPS start and its spacing (s)."""
    keys = next((pair for pair in _TIME_AXES if pair[1] in dataset.attrs), _TIME_AXES[0])
    try:
        start, spacing = (float(np.asarray(dataset.attrs[key]).item()) for key in keys)
    except (KeyError, TypeError, ValueError):
        raise InputError(
            f"{path}: {one_line(dataset.name)} needs the numeric attributes {' and '.join(keys)}"
        ) from None
    return start, spacing


def _read_series(path: str | Path, dataset: h5py.Dataset, span: tuple[float, float]) -> Strain:
    start, spacing = _time_axis(path, dataset)
    if not isinstance(dataset, h5py.Dataset) or dataset.shape is None:
        raise InputError(f"{path}: {one_line(dataset.name)} is not an array")
    rate = _rate(path, dataset, start, spacing)
    rows = sample_range(start, rate, len(dataset), span)
    return Strain(_finite_or_nan(hdf.read_dataset(path, dataset, rows)), start + rows.start / rate, rate)


def _strain(path: str | Path, samples: Array, start: float, spacing: float) -> Strain:
    rate = _rate(path, samples, start, spacing)
    return Strain(_finite_or_nan(samples), start, rate)


def _rate(path: str | Path, samples: Array | h5py.Dataset, start: float, spacing: float) -> float:
    """In Hz, once the series is seen to be one of strain."""
    if samples.ndim != 1 or samples.size == 0 or samples.dtype.kind != "f":
        raise InputError(
            f"{path}: expected floating-point strain, found {samples.dtype} of shape {samples.shape}"
        )
    if not (math.isfinite(start) and 1e-9 < spacing < 1e9):
        raise InputError(f"{path}: has an impossible time axis: start {start:g} s, spacing {spacing:g} s")
    rate = 1 / spacing
    # The spacing may have been rounded.
    return float(round(rate)) if math.isclose(rate, round(rate), rel_tol=1e-7) else rate


def _finite_or_nan(samples: Array) -> Array:
    samples = np.asarray(samples, np.float64)
    samples[np.isinf(samples)] = np.nan
    return samples


def _with_masks(path: str | Path, file: h5py.File, strain: Strain) -> Strain:
    """With NaN wherever GWOSC's DATA flag is off, and with its CBC flags and hardware injections."""
    start = _time_axis(path, file[_GWOSC_STRAIN])[0]

    def mask(name: str) -> tuple[Array, float, float]:
        axis = _time_axis(path, file[name]) if "Xspacing" in file[name].attrs else (start, 1.0)
        return hdf.read_dataset(path, file[name]), *axis

    def flags(name: str) -> list[str] | None:
        return list(map(hdf.as_text, hdf.read_dataset(path, file[name]).ravel())) if name in file else None

    if _QUALITY_MASK in file:
        strain = with_quality(strain, *mask(_QUALITY_MASK), flags(_QUALITY_FLAGS) or ["DATA"])
    if _INJECTION_MASK not in file:
        return strain
    injections = hardware_injections(*mask(_INJECTION_MASK), flags(_INJECTION_FLAGS))
    return replace(strain, hardware_injections=injections)
