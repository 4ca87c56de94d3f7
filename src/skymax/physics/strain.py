"""A detector's recorded strain."""

from dataclasses import dataclass

from skymax.physics.parameters import Array


@dataclass(frozen=True, eq=False)
class Strain:
    """Float64 `samples` at `sample_rate` (Hz) from GPS time `start`. NaN marks missing data."""

    samples: Array
    start: float
    sample_rate: float

    @property
    def duration(self) -> float:
        return len(self.samples) / self.sample_rate
