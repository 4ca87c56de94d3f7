"""Which of a study's files an output folder already holds."""

import re
from pathlib import Path

from skymax.config import Config


def chunk_ranges(config: Config, folder: Path | None = None) -> list[tuple[int, int]]:
    """The first and last chunk of each filtering job. Ranges already in `folder` are kept as they are."""
    if config.background.source == "data":
        return [(0, 0)]
    total = config.background.chunks
    finished: dict[int, int] = {}
    for path in sorted(folder.glob("chunks-*.hdf")) if folder else []:
        if (found := re.fullmatch(r"chunks-(\d+)-(\d+)\.hdf", path.name)) and int(found[1]) <= int(
            found[2]
        ) < total:
            finished[int(found[1])] = max(int(found[2]), finished.get(int(found[1]), 0))
    ranges, first = [], 0
    while first < total:
        ranges.append((first, finished.get(first, min(first + config.background.chunks_per_job, total) - 1)))
        first = ranges[-1][1] + 1
    return ranges
