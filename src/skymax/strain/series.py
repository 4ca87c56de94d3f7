"""A detector's recorded strain."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from skymax.physics.parameters import Array


class HardwareInjection(NamedTuple):
    """GPS times between which a transient of some `kind`, such as CBC, was put into the detector."""

    start: float
    end: float
    kind: str


class QualityFlag(NamedTuple):
    """GPS times between which the data fail the CBC checks of this `category`, from 1 (the worst) to 3."""

    start: float
    end: float
    category: int


@dataclass(frozen=True, eq=False)
class Strain:
    """Float64 `samples` at `sample_rate` (Hz) from GPS time `start`. NaN marks missing data."""

    samples: Array
    start: float
    sample_rate: float
    hardware_injections: tuple[HardwareInjection, ...] = ()
    quality_flags: tuple[QualityFlag, ...] = ()

    @property
    def duration(self) -> float:
        return len(self.samples) / self.sample_rate

    def cropped(self, start: float, end: float) -> Self:
        """The samples between two GPS times. They are shared, not copied."""
        rows = sample_range(self.start, self.sample_rate, len(self.samples), (start, end))
        return replace(self, samples=self.samples[rows], start=self.start + rows.start / self.sample_rate)


def sample_range(start: float, rate: float, count: int, span: tuple[float, float]) -> slice:
    """Which of `count` samples from GPS `start` lie in `span`. GPS times round by far less than the slack."""
    first, end = np.clip(np.ceil((np.array(span) - start) * rate - 0.01), 0, count).astype(int).tolist()
    return slice(first, end)


def runs(mask: Array) -> Array:
    """The first and one-past-last index of each run of True."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
