"""Pass marks: the limits that a long check's figures must lie within, and its exit status."""

import math
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self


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
