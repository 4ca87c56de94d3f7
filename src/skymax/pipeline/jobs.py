"""Which jobs a config makes. Paths are relative to the output folder."""

import re
from pathlib import Path

from skymax.config import KINDS, BankSettings, Config
from skymax.errors import InputError

MOST_JOBS = 100_000


def cells(bank: BankSettings) -> int:
    return bank.bands * bank.mass_ratio_splits


def earlier_neighbours(bank: BankSettings, cell: int) -> list[int]:
    """The cells whose templates seed `cell`.

    Cells are filled in two rounds, like the colours of a chessboard. The second round sees its
    finished neighbours, and so does not cover their edges again.
    """
    band, split = divmod(cell, bank.mass_ratio_splits)
    if (band + split) % 2 == 0:
        return []
    others = (divmod(other, bank.mass_ratio_splits) for other in range(cells(bank)))
    return [n for n, (b, s) in enumerate(others) if (b + s) % 2 == 0 and abs(b - band) <= 1]


def chunk_ranges(config: Config, folder: Path | None = None) -> list[tuple[int, int]]:
    """The first and last chunk of each filtering job. Ranges already in `folder` are kept as they are."""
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


def require_few_enough(config: Config) -> None:
    filter_jobs, count = len(chunk_ranges(config)) + 1, 0
    for space in config.spaces.values():
        count += space.injections.batches + sum(2 * check.batches for check in space.cross_checks.values())
        count += sum(cells(space.bank(kind)) + space.bank(kind).filter_slices * filter_jobs for kind in KINDS)
    if count > MOST_JOBS:
        raise InputError(
            f"the config makes over {count} jobs, and the limit is {MOST_JOBS}; "
            "lower filter_slices or bands, or raise background.chunks_per_job"
        )
