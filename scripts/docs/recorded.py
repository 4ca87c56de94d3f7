"""Reading and updating the JSON records in docs/results, and writing their figures as cells of a table."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from skymax.formats.documents import write_json

RESULTS = Path(__file__).absolute().parents[2] / "docs" / "results"
Rows = Iterator[list[Any]]  # a table: its header, and then its rows


def recorded(name: str) -> Any:
    return json.loads((RESULTS / f"{name}.json").read_text())


def add_to_record(path: Path, entry: Any, *keys: str) -> None:
    """Put `entry` in the JSON file at the place that the nested `keys` lead to, and keep all else."""
    level = whole = json.loads(path.read_text()) if path.exists() else {}
    for key in keys[:-1]:
        level = level.setdefault(key, {})
    level[keys[-1]] = entry
    write_json(path, whole)


def with_error(value: float, error: float, digits: int = 4) -> str:
    return f"{value:.{digits}f} ± {error:.{digits}f}"


def with_interval(value: float, low: float, high: float, digits: int) -> str:
    return f"{value:.{digits}f} ({low:.{digits}f}–{high:.{digits}f})"
