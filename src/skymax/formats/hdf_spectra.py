"""Reading the frequency series that PyCBC and gwpy write in HDF5, for `formats.noise_curve`."""

import logging
import re
from collections import defaultdict
from pathlib import Path

import h5py
import numpy as np

from skymax.errors import InputError
from skymax.formats import hdf
from skymax.formats.channels import dataset_name, owner
from skymax.formats.file_types import one_line
from skymax.formats.ligolw import FrequencySeries

# pycbc_calculate_psd and pycbc_merge_psds number a detector's PSDs through time: H1/psds/0, H1/psds/1, ...
_NUMBERED_PSD = re.compile(r"(.*/psds)/\d+")


def read_hdf_spectra(path: str | Path, detector: str | None) -> list[FrequencySeries]:
    """Return every spectrum in the file, with PyCBC's dynamic-range factor divided out.

    A detector's PSDs from several times become their harmonic mean, as in pycbc_average_psd. `detector` does
    not select among the spectra: it only decides which of those means is mentioned in the log.
    """
    groups: dict[str, list[FrequencySeries]] = defaultdict(list)
    with hdf.read_foreign_hdf(path) as file:
        scale = float(np.asarray(file.attrs.get("dynamic_range_factor", 1.0)).item())

        def collect(location: str, item: h5py.HLObject) -> None:
            if isinstance(item, h5py.Dataset) and (series := _series(path, item, scale)):
                numbered = _NUMBERED_PSD.fullmatch(hdf.as_text(location))
                groups[numbered[1] if numbered else location].append(series)

        file.visititems(collect)
    if not groups:
        raise InputError(
            f"{path}: expected a noise curve, found an HDF5 file with neither PyCBC's delta_f "
            "nor a gwpy series in Hz"
        )
    for name, members in groups.items():
        if len(members) > 1 and members[0].detector in (detector, ""):
            logging.getLogger(__name__).info(
                "%s: the noise curve is the harmonic mean of the %d PSDs in %s", path, len(members), name
            )
    return [_harmonic_mean(path, name, members) for name, members in groups.items()]


def _series(path: str | Path, dataset: h5py.Dataset, scale: float) -> FrequencySeries | None:
    """Return `dataset` as a frequency series, or None if its attributes do not mark it as one.

    `scale` is PyCBC's dynamic-range factor. It multiplies strain, so the values are divided by its square.
    """
    attributes = dataset.attrs
    if not ({"delta_f", "df"} & set(attributes) or hdf.as_text(attributes.get("xunit", "")) == "Hz"):
        return None
    values = hdf.read_dataset(path, dataset)
    if values.ndim != 1 or values.dtype.kind != "f" or not len(values):
        description = f"{values.dtype} of shape {values.shape}"
        raise InputError(f"{path}: {one_line(dataset.name)} is no noise curve: it is {description}")

    def number(*keys: str) -> float:
        """Return the first of the attributes `keys` that the dataset has, or else 0."""
        return next((float(np.asarray(attributes[key]).item()) for key in keys if key in attributes), 0.0)

    if step := number("delta_f", "df", "dx"):
        frequencies = number("f0", "x0") + step * np.arange(len(values))
    elif (frequencies := np.asarray(attributes.get("xindex", []), float)).shape != values.shape:
        raise InputError(f"{path}: {one_line(dataset.name)} has no frequency step (delta_f or dx)")
    detector = owner(dataset_name(dataset)) or ""
    with np.errstate(all="ignore"):
        return FrequencySeries(detector, frequencies, values.astype(float) / scale**2)


def _harmonic_mean(path: str | Path, name: str, members: list[FrequencySeries]) -> FrequencySeries:
    """Return the harmonic mean, at each frequency, of the PSDs `members` from the HDF5 group `name`."""
    first = members[0]
    if len(members) == 1:
        return first
    if not all(np.array_equal(member.frequencies, first.frequencies) for member in members):
        raise InputError(f"{path}: the PSDs in {one_line(name)} have different frequencies; keep one")
    with np.errstate(all="ignore"):
        values = len(members) / sum(1 / member.values for member in members)
    return FrequencySeries(first.detector, first.frequencies, np.asarray(values))
