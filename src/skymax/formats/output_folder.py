"""Dividing a study's chunks of noise among filtering jobs, given the trigger files that already exist."""

import re
from pathlib import Path

from skymax.config import Config


def chunk_ranges(config: Config, folder: Path | None = None) -> list[tuple[int, int]]:
    """Return the first and last chunk (inclusive) of each of a study's filtering jobs.

    A chunk is one independent stretch of simulated noise. A job takes `background.chunks_per_job` of them,
    and writes chunks-FIRST-LAST.hdf. Where `folder` already has a file that starts at the next chunk, its
    range is kept, so that changing the settings does not repeat finished work. Real data are one job, (0, 0).
    """
    if config.background.source == "data":
        return [(0, 0)]
    total = config.background.chunks
    finished: dict[int, int] = {}  # the last chunk of the longest file that starts at each chunk
    for path in sorted(folder.glob("chunks-*.hdf")) if folder else []:
        if match := re.fullmatch(r"chunks-(\d+)-(\d+)\.hdf", path.name):
            first, last = int(match[1]), int(match[2])
            if first <= last < total:
                finished[first] = max(last, finished.get(first, 0))
    ranges, first = [], 0
    while first < total:
        last = finished.get(first, min(first + config.background.chunks_per_job, total) - 1)
        ranges.append((first, last))
        first = last + 1
    return ranges
