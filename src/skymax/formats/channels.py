"""Choosing a detector's strain among the channels of a file."""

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

_PREFIX = re.compile(r"[A-Z][0-9](?=:)")
_DETECTOR_GROUP = re.compile(r"(?:^|/)([GHKLV][12])(?=[/_-]|$)")
_STRAIN = re.compile(r"strain|hrec|hoft|:h_", re.IGNORECASE)
_SUBSYSTEM = re.compile(r"[A-Z][0-9]:[A-Za-z]{2,}[-_][A-Za-z]")
_MOST_LISTED = 12


def choose_strain(
    path: str | Path, stored: Sequence[StoredSeries], detector: str, channel: str | None
) -> list[StoredSeries]:
    """The stretches of `channel`, or else of the only channel that can be the strain of `detector`."""
    channels = _by_channel(stored)
    if not channels:
        raise NoStrainError(f"{path}: holds no time series")
    if "" in channels:  # a format without channels
        return channels[""]
    holders = set(map(owner, channels))
    is_foreign = any(holders) and detector not in holders
    if channel is not None:
        chosen = next((name for name in (channel, f"{detector}:{channel}") if name in channels), None)
        if chosen is None:
            raise (OtherDetectorError if is_foreign else NoStrainError)(
                f"{path}: has no channel {channel}; it holds {_listed(channels)}"
            )
        if (holder := owner(chosen)) not in (detector, None):
            raise InputError(f"{path}: the channel {chosen} is {holder}'s, but was given for {detector}")
        return channels[chosen]
    if is_foreign:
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
        # Several true channels, of which none is named as strain, are a frame's auxiliary ones.
        is_auxiliary = not named_strain and all(map(is_auxiliary_name, candidates))
        error = NoStrainError if is_auxiliary else InputError
        raise error(f"{path}: has several channels for {detector}, so name one: {_listed(candidates)}")
    return stretches


def is_named_strain(name: str) -> bool:
    return bool(_STRAIN.search(name))


def is_auxiliary_name(name: str) -> bool:
    """Whether this is the name of a detector's channel, as H1:PEM-EY_MAG, that does not say strain."""
    return bool(_SUBSYSTEM.match(name)) and not is_named_strain(name)


def _by_channel(stored: Sequence[StoredSeries]) -> dict[str, list[StoredSeries]]:
    """Two datasets of one name and one time are two versions, told apart by their places in the file."""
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
    """Whether they follow each other in time. Each may overlap the next by up to half of the shorter one."""
    segments = sorted((series.start, series.count * series.spacing) for series in stretches)
    return all(
        start + duration - next_start <= min(duration, next_duration) / 2
        for (start, duration), (next_start, next_duration) in itertools.pairwise(segments)
    )


def dataset_name(dataset: h5py.Dataset) -> str:
    """An HDF5 series' channel. A detector that only its place in the file names becomes the prefix."""
    location = as_text(dataset.name)
    names = [location.rpartition("/")[2], *(as_text(dataset.attrs.get(k, "")) for k in ("channel", "name"))]
    group = _DETECTOR_GROUP.search(location)
    return next((name for name in names if ":" in name), f"{group[1]}:{names[0]}" if group else names[0])


def owner(name: str) -> str | None:
    """The detector that a channel's name begins with."""
    prefix = _PREFIX.match(name)
    return prefix[0] if prefix else None


def _listed(names: Collection[str]) -> str:
    shown = ", ".join(one_line(name) for name in sorted(names)[:_MOST_LISTED])
    return shown if len(names) <= _MOST_LISTED else f"{shown} and {len(names) - _MOST_LISTED} more"
