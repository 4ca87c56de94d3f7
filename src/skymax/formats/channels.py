"""Choosing a detector's strain among the channels of a file."""

import re
from collections.abc import Collection
from pathlib import Path

import h5py

from skymax.errors import InputError
from skymax.formats.file_types import one_line
from skymax.formats.hdf import as_text

_PREFIX = re.compile(r"[A-Z][0-9](?=:)")
_DETECTOR_GROUP = re.compile(r"(?:^|/)([GHKLV][12])(?=[/_-]|$)")
_STRAIN = re.compile(r"strain|hrec|hoft|:h_", re.IGNORECASE)
_MOST_LISTED = 12


def choose_channel(path: str | Path, names: Collection[str], detector: str, channel: str | None) -> str:
    """The one of `names` that is `channel`, or else the only one that can be the strain of `detector`."""
    if not names:
        raise InputError(f"{path}: holds no time series")
    if channel is not None:
        chosen = next((name for name in (channel, f"{detector}:{channel}") if name in names), None)
        if chosen is None:
            raise InputError(f"{path}: has no channel {channel}; it holds {_listed(names)}")
        if (holder := owner(chosen)) not in (detector, None):
            raise InputError(f"{path}: the channel {chosen} is {holder}'s, but was given for {detector}")
        return chosen
    own = [name for name in names if owner(name) == detector]
    if not own and any(map(owner, names)):
        raise InputError(f"{path}: has no channel of {detector}; it holds {_listed(names)}")
    # GWOSC's frames carry quality masks beside the strain.
    candidates = list(filter(_STRAIN.search, own or names)) or own or list(names)
    if len(candidates) > 1:
        raise InputError(f"{path}: has several channels for {detector}, so name one: {_listed(candidates)}")
    return candidates[0]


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
