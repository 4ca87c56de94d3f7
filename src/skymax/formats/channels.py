"""Choosing a detector's strain among the channels of a file.

Each strain format's reader lists a file's time series as `StoredSeries`, one for each unbroken stretch of
each channel. `formats.strain` then calls `choose_strain`, so the same rules hold for every format.
"""

import itertools
import re
from collections.abc import Collection, Sequence
from pathlib import Path

import h5py

from skymax.errors import InputError
from skymax.formats.file_types import one_line
from skymax.formats.hdf import as_text
from skymax.formats.masks import is_mask
from skymax.formats.stored_series import NoStrainError, OtherDetectorError, StoredSeries

_PREFIX = re.compile(r"[A-Z][0-9](?=:)")  # the H1 of H1:GDS-CALIB_STRAIN
_DETECTOR_GROUP = re.compile(r"(?:^|/)([GHKLV][12])(?=[/_-]|$)")  # a detector in an HDF5 path: /H1/strain
_STRAIN = re.compile(r"strain|hrec|hoft|:h_", re.IGNORECASE)
_SUBSYSTEM = re.compile(r"[A-Z][0-9]:[A-Za-z]{2,}[-_][A-Za-z]")  # a detector and a subsystem: H1:PEM-EY_MAG
_MOST_LISTED = 12  # channel names in one error message


def choose_strain(
    path: str | Path, stored: Sequence[StoredSeries], detector: str, channel: str | None
) -> list[StoredSeries]:
    """Return the stretches of one file that hold the strain of `detector`.

    Without `channel`, the strain is the detector's channel that is named like strain, or else its only
    real-valued channel that is no bit mask. Several such channels are taken together only if they follow each
    other in time. A file with no strain raises `NoStrainError` (`OtherDetectorError` if it is another
    detector's), which lets the caller tell it from a damaged or ambiguous one.

    path: the file, for error messages
    stored: all the time series in the file
    channel: the name that the user asked for, with or without the detector's prefix, or None
    """
    channels = _by_channel(stored)
    if not channels:
        raise NoStrainError(f"{path}: holds no time series")
    if "" in channels:  # a format without channels
        return channels[""]
    # A channel without a prefix has the owner None. A file with only those may be any detector's.
    detectors_in_file = set(map(owner, channels))
    is_other_detectors = any(detectors_in_file) and detector not in detectors_in_file
    if channel is not None:
        chosen = next((name for name in (channel, f"{detector}:{channel}") if name in channels), None)
        if chosen is None:
            missing = OtherDetectorError if is_other_detectors else NoStrainError
            raise missing(f"{path}: has no channel {channel}; it holds {_listed(channels)}")
        if (holder := owner(chosen)) not in (detector, None):
            raise InputError(f"{path}: the channel {chosen} is {holder}'s, but was given for {detector}")
        return channels[chosen]
    if is_other_detectors:
        raise OtherDetectorError(f"{path}: has no channel of {detector}; it holds {_listed(channels)}")
    names = [name for name in channels if owner(name) == detector] or list(channels)
    names = [name for name in names if not is_mask(channels[name][0])]
    named_strain = list(filter(is_named_strain, names))
    candidates = named_strain or [name for name in names if channels[name][0].dtype.kind != "c"]
    if not candidates:
        raise NoStrainError(f"{path}: holds no strain of {detector}, only {_listed(channels)}")
    # Some files have a dataset for each stretch of time, named after its start.
    stretches = [series for name in candidates for series in channels[name]]
    if len(candidates) > 1 and not _are_consecutive(stretches):
        # If all are named after subsystems and none like strain, the file holds only auxiliary channels.
        is_auxiliary = not named_strain and all(map(is_auxiliary_name, candidates))
        error = NoStrainError if is_auxiliary else InputError
        raise error(f"{path}: has several channels for {detector}, so name one: {_listed(candidates)}")
    return stretches


def is_named_strain(name: str) -> bool:
    return bool(_STRAIN.search(name))


def is_auxiliary_name(name: str) -> bool:
    """Return whether `name` is a detector's channel that is not named like strain, such as H1:PEM-EY_MAG."""
    return bool(_SUBSYSTEM.match(name)) and not is_named_strain(name)


def _by_channel(stored: Sequence[StoredSeries]) -> dict[str, list[StoredSeries]]:
    """Group a file's series by channel name.

    HDF5 datasets that share a name and overlap in time are different versions of the data, not stretches of
    one channel. The first keeps the name, and each other becomes the channel "name (its place in the file)".
    """
    by_name, channels = dict[str, list[StoredSeries]](), dict[str, list[StoredSeries]]()
    for series in stored:
        by_name.setdefault(series.channel, []).append(series)
    for name, (first, *others) in by_name.items():
        if not first.location or _are_consecutive([first, *others]):
            channels[name] = [first, *others]
        else:
            channels |= {name: [first]} | {f"{name} ({series.location})": [series] for series in others}
    return channels


def _are_consecutive(stretches: Sequence[StoredSeries]) -> bool:
    """Return whether the stretches follow each other in time, and so can be one channel.

    Gaps are allowed, and each stretch may overlap the next by up to half of the shorter of the two.
    """
    extents = sorted((series.start, series.count * series.spacing) for series in stretches)
    return all(
        start + duration - next_start <= min(duration, next_duration) / 2
        for (start, duration), (next_start, next_duration) in itertools.pairwise(extents)
    )


def dataset_name(dataset: h5py.Dataset) -> str:
    """Return the channel name of an HDF5 dataset.

    A name with a colon is preferred, from the end of the dataset's path or its `channel` or `name` attribute.
    Otherwise a detector in the path becomes the prefix, so that /H1/strain is "H1:strain".
    """
    location = as_text(dataset.name)
    names = [location.rpartition("/")[2], *(as_text(dataset.attrs.get(k, "")) for k in ("channel", "name"))]
    group = _DETECTOR_GROUP.search(location)
    return next((name for name in names if ":" in name), f"{group[1]}:{names[0]}" if group else names[0])


def owner(name: str) -> str | None:
    """Return the detector that a channel's name begins with ("H1" for H1:GDS-CALIB_STRAIN), or None."""
    prefix = _PREFIX.match(name)
    return prefix[0] if prefix else None


def _listed(names: Collection[str]) -> str:
    """Return the first few `names` in sorted order, as text for an error message."""
    shown = ", ".join(one_line(name) for name in sorted(names)[:_MOST_LISTED])
    return shown if len(names) <= _MOST_LISTED else f"{shown} and {len(names) - _MOST_LISTED} more"
