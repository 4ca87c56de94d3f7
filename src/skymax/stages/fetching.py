"""`skymax fetch`: fills a folder with GWOSC's strain and segments, ready for `skymax search`."""

import functools
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from skymax.errors import InputError, SkymaxError
from skymax.formats import gwosc
from skymax.formats.atomic import write_text
from skymax.formats.locking import search_lock
from skymax.physics.parameters import Array
from skymax.stages.progress import progress_bar
from skymax.strain.segments import merged, seconds_in

_LOCK_FILE = ".fetch.lock"
_log = logging.getLogger(__name__)


def fetch(detectors: Sequence[str], start: int, end: int, folder: Path) -> dict[str, float]:
    """Download what is missing of the `detectors`' strain between two GPS times. Return their live seconds.

    A file that fails does not stop the others. The error comes at the end.
    """
    if end <= start:
        raise InputError(f"--end {end} must be later than --start {start}")
    urls = {detector: gwosc.strain_urls(detector, start, end) for detector in dict.fromkeys(detectors)}
    if not any(urls.values()):
        raise InputError(f"GWOSC has no strain of {', '.join(urls)} from GPS {start} to {end}")
    for detector in [name for name in urls if not urls[name]]:
        _log.warning("%s: GWOSC has no strain from GPS %d to %d", detector, start, end)
    segments = {name: gwosc.observing_segments(name, start, end) for name in urls if urls[name]}
    files, failures = [(name, *file) for name in urls for file in urls[name].items()], []
    with search_lock(folder / _LOCK_FILE, folder, None), progress_bar(len(files), "files") as bar:
        for detector, live in segments.items():
            _add_segments(folder / f"{detector}.segments", live)
        for done, (detector, name, url) in enumerate(files):
            try:
                if not ((folder / name).exists() and gwosc.is_whole(folder / name, detector)):
                    gwosc.download(url, folder / name, detector, functools.partial(_move_to, bar, done))
            except SkymaxError as error:
                failures.append(str(error))
            _move_to(bar, done, 1)
    if failures:
        others = f", and so for {len(failures) - 1} more" if len(failures) > 1 else ""
        raise SkymaxError(f"{failures[0]}{others}; the same command carries on from here")
    return {detector: seconds_in(live) for detector, live in segments.items()}


def _move_to(bar: Any, files: int, share: float) -> None:
    bar.update(files + share - bar.n)


def _add_segments(path: Path, segments: Array) -> None:
    """Join the `segments` to any that an earlier call left in the file."""
    try:
        rows = [line.split() for line in path.read_text().splitlines()] if path.exists() else []
        earlier = np.array(rows, float).reshape(len(rows), 2)
    except ValueError as error:
        raise InputError(f"{path}: would be overwritten, but is no list of segments; move it") from error
    write_text(path, "".join(f"{a:.0f} {b:.0f}\n" for a, b in merged(np.concatenate([earlier, segments]))))
