"""The JSON in docs/results, and the pass marks of the long checks that write it."""

import json
import math
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from skymax.formats.documents import write_json

RESULTS = Path(__file__).absolute().parents[1] / "docs" / "results"
Rows = Iterator[list[Any]]


@dataclass(frozen=True)
class Mark:
    """A pass mark: the measured `value` must lie from `least` to `most`. None and NaN fail.

    For something that must be true, give the truth value with `least=1`.
    """

    what: str
    value: float | None
    least: float = -math.inf
    most: float = math.inf

    @classmethod
    def near(cls, what: str, value: float | None, target: float, within: float) -> Self:
        return cls(what, value, target - within, target + within)

    @property
    def is_met(self) -> bool:
        return self.value is not None and bool(self.least <= self.value <= self.most)

    def __str__(self) -> str:
        limits = (("at least", self.least), ("at most", self.most))
        needed = " and ".join(f"{words} {limit:.5g}" for words, limit in limits if not math.isinf(limit))
        value = "not measured" if self.value is None else f"{self.value:.5g}"
        return f"{'pass' if self.is_met else 'FAIL'}: {self.what}: {value}; it must be {needed}"


def conclude(marks: Iterable[Mark]) -> None:
    """Print each mark, and exit with status 1 unless all are met. Call it last, so a miss is recorded too."""
    marks = list(marks)
    for mark in marks:
        print(mark)
    if not marks:
        sys.exit("the check measured nothing that has a pass mark")
    if missed := sum(not mark.is_met for mark in marks):
        sys.exit(f"the check missed {missed} of its {len(marks)} pass marks")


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
