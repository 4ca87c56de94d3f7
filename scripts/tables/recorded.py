"""The JSON in docs/results."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

Rows = Iterator[list[Any]]


def recorded(name: str) -> Any:
    return json.loads((Path(__file__).parents[2] / "docs" / "results" / f"{name}.json").read_text())


def with_error(value: float, error: float, digits: int = 4) -> str:
    return f"{value:.{digits}f} ± {error:.{digits}f}"


def with_interval(value: float, low: float, high: float, digits: int) -> str:
    return f"{value:.{digits}f} ({low:.{digits}f}–{high:.{digits}f})"
