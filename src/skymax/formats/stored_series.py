"""`StoredSeries`: a time series as a file stores it, described without loading its samples.

The reader of each format (`gwf`, `strain_hdf`, `strain_columns`) lists these, and `formats.strain` picks the
strain and the masks from them.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from skymax.errors import InputError


class NoStrainError(InputError):
    """The file is sound, but holds no strain of the detector. A damaged file raises a plain InputError."""


class OtherDetectorError(NoStrainError):
    """The file says that it is another detector's."""


class SkymaxOutputError(NoStrainError):
    """skymax itself wrote the file."""


@dataclass(frozen=True, eq=False)
class StoredSeries:
    """One unbroken stretch of one channel: an HDF5 dataset, a channel of one GWF frame, or a text column.

    channel: its name, or "" in a format that has no channels
    start: the GPS time of the first sample
    spacing: between samples, in seconds
    load: returns a slice of the samples, which the caller must not change
    bit_names: for a bit mask, the name of each bit from bit 0 on, if the file gives them
    inspect: raises an InputError if the series cannot be loaded, and returns the other files that hold its
        samples. Only the series that are used are inspected.
    location: its path within an HDF5 file
    """

    channel: str
    start: float
    spacing: float
    shape: tuple[int, ...]
    dtype: np.dtype
    load: Callable[[slice], np.ndarray]
    bit_names: tuple[str, ...] = ()
    inspect: Callable[[], list[Path]] = list
    location: str = ""

    @property
    def count(self) -> int:
        return math.prod(self.shape)

    @property
    def rate(self) -> float:
        """The sample rate in Hz. The spacing may have been rounded, so a nearly whole rate is made whole."""
        rate = 1 / self.spacing
        return float(round(rate)) if math.isclose(rate, round(rate), rel_tol=1e-7) else rate

    @property
    def end(self) -> float:
        return self.start + self.count / self.rate
