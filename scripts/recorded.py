"""The JSON in docs/results."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from skymax.formats.documents import write_json

RESULTS = Path(__file__).absolute().parents[1] / "docs" / "results"
Rows = Iterator[list[Any]]


def recorded(name: str) -> Any:
    return json.loads((RESULTS / f"{name}.json").read_text())


def add_to_record(path: Path, found: Any, *keys: str) -> None:
    """Replace one entry of the file, which the `keys` lead to."""
    level = whole = json.loads(path.read_text()) if path.exists() else {}
    for key in keys[:-1]:
        level = level.setdefault(key, {})
    level[keys[-1]] = found
    write_json(path, whole)


def with_error(value: float, error: float, digits: int = 4) -> str:
    return f"{value:.{digits}f} ± {error:.{digits}f}"


def with_interval(value: float, low: float, high: float, digits: int) -> str:
    return f"{value:.{digits}f} ({low:.{digits}f}–{high:.{digits}f})"
