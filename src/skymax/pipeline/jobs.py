"""Which jobs a config makes. Paths are relative to the output folder."""

from skymax.config import SEARCH_PARTS, Config
from skymax.config.spaces import BankConfig
from skymax.errors import InputError
from skymax.formats.output_folder import chunk_ranges

MOST_JOBS = 100_000


def earlier_neighbours(bank: BankConfig, cell: int) -> list[int]:
    """The cells whose templates seed `cell`.

    Cells are filled in two rounds, like the colours of a chessboard. The second round sees its
    finished neighbours, and so does not cover their edges again.
    """
    band, split = divmod(cell, bank.mass_ratio_splits)
    if (band + split) % 2 == 0:
        return []
    others = (divmod(other, bank.mass_ratio_splits) for other in range(bank.cells))
    return [n for n, (b, s) in enumerate(others) if (b + s) % 2 == 0 and abs(b - band) <= 1]


def require_few_enough(config: Config) -> None:
    filter_jobs, count = len(chunk_ranges(config)) + 1, 0
    for space in config.spaces.values():
        count += space.injections.batches + sum(2 * check.batches for check in space.cross_checks.values())
        count += sum(
            space.bank(kind).cells + space.bank(kind).filter_slices * filter_jobs for kind in space.kinds
        )
        count += space.searches.batches * (2 + len(SEARCH_PARTS)) * bool(space.searches.signals)
    if count > MOST_JOBS:
        raise InputError(
            f"the config makes over {count} jobs, and the limit is {MOST_JOBS}; "
            "lower filter_slices or bands, or raise background.chunks_per_job"
        )
