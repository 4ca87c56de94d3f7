"""Choosing a detector's strain among the channels of a file."""

import re
from collections.abc import Collection
from pathlib import Path

from skymax.errors import InputError
from skymax.formats.kinds import one_line

_PREFIX = re.compile(r"[A-Z][0-9](?=:)")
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
        if (owner := _owner(chosen)) not in (detector, None):
            raise InputError(f"{path}: the channel {chosen} is {owner}'s, but was given for {detector}")
        return chosen
    own = [name for name in names if _owner(name) == detector]
    if not own and any(map(_owner, names)):
        raise InputError(f"{path}: has no channel of {detector}; it holds {_listed(names)}")
    # GWOSC's frames carry quality masks beside the strain.
    candidates = list(filter(_STRAIN.search, own or names)) or own or list(names)
    if len(candidates) > 1:
        raise InputError(f"{path}: has several channels for {detector}, so name one: {_listed(candidates)}")
    return candidates[0]


def _owner(name: str) -> str | None:
    prefix = _PREFIX.match(name)
    return prefix[0] if prefix else None


def _listed(names: Collection[str]) -> str:
    shown = ", ".join(one_line(name) for name in sorted(names)[:_MOST_LISTED])
    return shown if len(names) <= _MOST_LISTED else f"{shown} and {len(names) - _MOST_LISTED} more"
