"""Downloads a run's strain files and segments from the Gravitational Wave Open Science Center (GWOSC).

The `gwosc` package asks the server's API, at `GWOSC_SERVER_URL` if that is set. A file gets its name only
once it is whole and has been read through, so a second call carries on where the first stopped.
"""

import contextlib
import re
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from urllib.parse import urlparse

import numpy as np
import requests
from gwosc import datasets, locate, timeline
from tenacity import RetryError

from skymax.errors import InputError, SkymaxError
from skymax.formats.strain import StrainFile
from skymax.physics.parameters import Array
from skymax.strain.segments import merged, shared

_FILE_NAME = re.compile(r"\w[\w-]*-(\d+)-(\d+)\.hdf5")  # it ends in its GPS start and its duration
_TRIES, _WAIT_S, _TIMEOUT_S = 4, 1.0, 60
_PIECE_BYTES = 1 << 16
_CHECKED_S = 512  # of a file are read at a time


@contextlib.contextmanager
def _asking(what: str) -> Iterator[None]:
    """Turn the failures of the server's API into errors that say `what` was asked for."""
    try:
        yield
    except RetryError as error:
        raise SkymaxError(f"GWOSC kept failing to give {what}; try again later") from error
    except requests.ConnectionError as error:
        raise SkymaxError(f"GWOSC cannot be reached, for {what}; check the network") from error
    except requests.HTTPError as error:
        raise SkymaxError(f"GWOSC refused to give {what}: {error}") from error
    except (OSError, ValueError, LookupError, TypeError) as error:
        raise SkymaxError(f"GWOSC's reply with {what} cannot be read: {error!r}") from error


def strain_urls(detector: str, start: int, end: int) -> dict[str, str]:
    """Return by file name the URLs of a detector's 4 kHz strain between two GPS times, from any run."""
    by_extent: dict[tuple[int, int], tuple[str, str]] = {}
    with _asking(f"the list of {detector}'s files"):
        runs = datasets.find_datasets(detector=detector, type="run", segment=(start, end))
        for url in (url for run in runs for url in locate.get_run_urls(run, detector, start, end)):
            # The name is the server's, so it must be a plain one before it becomes a path.
            if not (name := _FILE_NAME.fullmatch(urlparse(url).path.rpartition("/")[2])):
                raise ValueError(f"{url} is not named as strain is")
            if int(name[1]) < end and int(name[1]) + int(name[2]) > start:
                by_extent.setdefault((int(name[1]), int(name[2])), (name[0], url))
    return dict(by_extent[extent] for extent in sorted(by_extent))


def observing_segments(detector: str, start: int, end: int) -> Array:
    """Return the GPS segments between two times in which a detector has data."""
    with _asking(f"{detector}'s segments"):
        segments = merged(timeline.get_segments(f"{detector}_DATA", start, end))
    return shared([segments, np.array([[start, end]], float)])


def is_whole(path: Path, detector: str) -> bool:
    """Whether every sample of a strain file can be read. GWOSC compresses them, which adds a checksum."""
    try:
        file = StrainFile(path, detector)
        for series in file.stretches:
            for start in np.arange(series.start, series.end, _CHECKED_S):
                file.read((start, start + _CHECKED_S))
    except InputError:
        return False
    return bool(file.stretches)


def download(url: str, path: Path, detector: str, report: Callable[[float], object]) -> None:
    """Download one strain file to `path`, carrying on from any partial download.

    report: is told the share of the file that is there
    """
    partial, cause = path.with_name(f".{path.name}.part"), ""
    for attempt in range(_TRIES):
        time.sleep(_WAIT_S * attempt)
        try:
            _append_rest(url, partial, report)
        except requests.RequestException as error:
            cause = str(error) if isinstance(error, requests.HTTPError) else "the connection was lost"
            continue
        if is_whole(partial, detector):
            partial.replace(path)
            return
        partial.unlink()
        cause = f"it is damaged, or is not {detector}'s strain"
    raise SkymaxError(f"{path.name}: cannot be downloaded: {cause}")


def _append_rest(url: str, partial: Path, report: Callable[[float], object]) -> None:
    have = partial.stat().st_size if partial.exists() else 0
    headers = {"Accept-Encoding": "identity"} | ({"Range": f"bytes={have}-"} if have else {})
    with requests.get(url, headers=headers, stream=True, timeout=_TIMEOUT_S) as reply:
        if reply.status_code == requests.codes.range_not_satisfiable and have:
            return  # there is no more, so the file is checked as it is
        reply.raise_for_status()
        # A server that cannot send a part sends the whole file again.
        have = have if reply.status_code == requests.codes.partial_content else 0
        size = have + int(reply.headers.get("Content-Length", 0))
        with partial.open("ab" if have else "wb") as file:
            for piece in reply.iter_content(_PIECE_BYTES):
                have += file.write(piece)
                report(have / max(size, have))
