"""`Strain`, one detector's time series, with the quality flags and hardware injections in its files."""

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
    """One detector's strain, as an evenly sampled time series.

    samples: float64, (sample,). NaN marks missing data.
    start: the GPS time of the first sample
    sample_rate: in Hz
    hardware_injections, quality_flags: the times that the masks in the strain's files mark
    """

    samples: Array
    start: float
    sample_rate: float
    hardware_injections: tuple[HardwareInjection, ...] = ()
    quality_flags: tuple[QualityFlag, ...] = ()

    @property
    def duration(self) -> float:
        return len(self.samples) / self.sample_rate

    def cropped(self, start: float, end: float) -> Self:
        """Return the strain from GPS time `start` up to `end`. Its samples are a view, not a copy."""
        rows = sample_range(self.start, self.sample_rate, len(self.samples), (start, end))
        return replace(self, samples=self.samples[rows], start=self.start + rows.start / self.sample_rate)


def sample_range(start: float, rate: float, count: int, span: tuple[float, float]) -> slice:
    """Return the slice of a series' samples from GPS time `span[0]` up to, but not including, `span[1]`.

    The series has `count` samples at `rate` (Hz), from GPS time `start`. A slack of 0.01 samples allows for
    the rounding of GPS times, which is far less.
    """
    first, end = np.clip(np.ceil((np.array(span) - start) * rate - 0.01), 0, count).astype(int).tolist()
    return slice(first, end)


def runs(mask: Array) -> Array:
    """Return the first index and the one-past-last index of each run of True in `mask`, as (run, 2)."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
