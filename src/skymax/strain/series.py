"""A detector's recorded strain."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skymax.physics.parameters import Array


class HardwareInjection(NamedTuple):
    """GPS times between which a transient of some `kind`, such as CBC, was put into the detector."""

    start: float
    end: float
    kind: str


@dataclass(frozen=True, eq=False)
class Strain:
    """Float64 `samples` at `sample_rate` (Hz) from GPS time `start`. NaN marks missing data."""

    samples: Array
    start: float
    sample_rate: float
    hardware_injections: tuple[HardwareInjection, ...] = ()

    @property
    def duration(self) -> float:
        return len(self.samples) / self.sample_rate


def runs(mask: Array) -> Array:
    """The first and one-past-last index of each run of True."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
