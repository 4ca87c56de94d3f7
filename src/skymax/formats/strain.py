"""Recorded strain from GWOSC's HDF5, gwpy's HDF5 and GWF, as it stands in the file."""

import math
from pathlib import Path

import h5py
import numpy as np

from skymax.errors import InputError
from skymax.formats import hdf
from skymax.formats.channels import choose_channel
from skymax.formats.kinds import Kind, identify, one_line
from skymax.physics.parameters import Array
from skymax.physics.strain import Strain

# The attributes for a series' start and spacing: GWOSC's, gwpy's in two spellings, and PyCBC's.
_TIME_AXES = (("Xstart", "Xspacing"), ("x0", "dx"), ("t0", "dt"), ("start_time", "delta_t"))
_GWOSC_STRAIN = "strain/Strain"
_GWOSC_MASK = "quality/simple/DQmask"
_GWOSC_FLAGS = "quality/simple/DQShortnames"


def read_strain(path: str | Path, detector: str, channel: str | None = None) -> Strain:
    """Read the strain of `detector`, with NaN wherever data is missing.

    `channel` is needed only if several could be meant. GWOSC's HDF5 has no channels, and ignores it.
    """
    if identify(path, "strain in HDF5 or GWF", Kind.HDF, Kind.GWF) is Kind.GWF:
        from skymax.formats.gwf import read_frames

        return _strain(path, *read_frames(path, detector, channel))
    with hdf.read_foreign_hdf(path) as file:
        if "meta/Detector" in file:
            owner = one_line(hdf.as_text(hdf.read_dataset(path, file["meta/Detector"])))
            if owner != detector:
                raise InputError(f"{path}: holds the strain of {owner}, but was given for {detector}")
        if _GWOSC_STRAIN in file:
            strain = _read_series(path, file[_GWOSC_STRAIN])
            if _GWOSC_MASK in file:
                _blank_absent_data(path, file, strain)
            return strain
        series = _time_series(file)
        if not series:
            raise InputError(
                f"{path}: holds no strain: neither GWOSC's {_GWOSC_STRAIN} nor a gwpy series with x0 and dx"
            )
        return _read_series(path, series[choose_channel(path, series, detector, channel)])


def _time_series(file: h5py.File) -> dict[str, h5py.Dataset]:
    """Every time series in the file, by the name of its channel."""
    series: dict[str, h5py.Dataset] = {}

    def collect(location: str, item: h5py.HLObject) -> None:
        attributes = item.attrs
        if not isinstance(item, h5py.Dataset) or not any(spacing in attributes for _, spacing in _TIME_AXES):
            return
        if hdf.as_text(attributes.get("xunit", "s")) == "s":  # gwpy stores spectra in the same way
            names = [hdf.as_text(attributes.get(key, "")) for key in ("channel", "name")]
            own_name = hdf.as_text(location).rpartition("/")[2]
            name = next((name for name in (own_name, *names) if ":" in name), own_name)
            series[f"{name} ({location})" if name in series else name] = item

    file.visititems(collect)
    return series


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


def _read_series(path: str | Path, dataset: h5py.Dataset) -> Strain:
    start, spacing = _time_axis(path, dataset)
    return _strain(path, hdf.read_dataset(path, dataset), start, spacing)


def _strain(path: str | Path, samples: Array, start: float, spacing: float) -> Strain:
    if samples.ndim != 1 or samples.size == 0 or samples.dtype.kind != "f":
        raise InputError(
            f"{path}: expected floating-point strain, found {samples.dtype} of shape {samples.shape}"
        )
    if not (math.isfinite(start) and 1e-9 < spacing < 1e9):
        raise InputError(f"{path}: has an impossible time axis: start {start:g} s, spacing {spacing:g} s")
    rate = 1 / spacing
    if math.isclose(rate, round(rate), rel_tol=1e-7):  # the spacing may have been rounded
        rate = float(round(rate))
    samples = np.asarray(samples, np.float64)
    samples[np.isinf(samples)] = np.nan
    return Strain(samples, start, rate)


def _blank_absent_data(path: str | Path, file: h5py.File, strain: Strain) -> None:
    """Set the samples to NaN wherever GWOSC's DATA flag is off. The other flags are not applied."""
    flags = hdf.read_dataset(path, file[_GWOSC_FLAGS]) if _GWOSC_FLAGS in file else np.array(["DATA"])
    names = [hdf.as_text(flag) for flag in flags.ravel()]
    if "DATA" not in names:
        return
    mask = file[_GWOSC_MASK]
    start, spacing = _time_axis(path, mask) if "Xspacing" in mask.attrs else (strain.start, 1.0)
    present = np.nan_to_num(hdf.read_dataset(path, mask)).astype(np.int64) >> names.index("DATA") & 1
    edges = np.flatnonzero(np.diff(present == 0, prepend=False, append=False))
    indices = np.rint((start - strain.start + edges * spacing) * strain.sample_rate)
    for first, stop in np.clip(indices, 0, len(strain.samples)).astype(int).reshape(-1, 2):
        strain.samples[first:stop] = np.nan
