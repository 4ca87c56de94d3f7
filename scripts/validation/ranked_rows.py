"""The numeric columns of a table of candidates or of background, which may come from any search."""

from pathlib import Path

import numpy as np

from skymax.errors import InputError
from skymax.formats.named_columns import read_named_columns

_COLUMNS = (
    "gps_time",
    "ranking",
    "far_per_year",
    "far_error_per_year",
    "far_with_signals_per_year",
    "confident",
    "p_astro",
    "network_snr",
    "template_id",
)


def columns(path: Path) -> dict[str, np.ndarray]:
    """Return those of `_COLUMNS` that the file has. It must have `ranking`, and no NaN."""
    table, _ = read_named_columns(path, _COLUMNS.__contains__)
    if "ranking" not in table:
        raise InputError(f"{path}: has no column named ranking")
    if unknown := [name for name, values in table.items() if np.isnan(values).any()]:
        raise InputError(f"{path}: the column {unknown[0]} holds a NaN")
    return table
