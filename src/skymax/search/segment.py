"""Whitened data, ready to be filtered."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import fft

from skymax.physics.grid import Band, Grid
from skymax.physics.parameters import Array
from skymax.physics.strain import Strain


@dataclass(frozen=True, eq=False)
class Segment:
    """A periodic stretch of `duration` whole seconds from GPS time `start`.

    `spectrum[k]` is d(f) √(4 Δf / S) at f = k Δf = k / `duration`, and zero outside the band.
    Triggers count only inside `spans`, whose rows are a start and an end in GPS time.
    """

    spectrum: Array
    start: float
    duration: int
    spans: Array

    @classmethod
    def from_periodic(cls, strain: Strain, band: Band) -> Self:
        """For data whose end joins its start, as simulated noise does: all of it is valid."""
        duration = round(strain.duration)
        bins, grid = band_bins(band, duration)
        spectrum = np.zeros(bins.stop, np.complex64)
        spectrum[bins] = fft.rfft(strain.samples)[bins] / strain.sample_rate * grid.whitening
        return cls(spectrum, strain.start, duration, np.array([[strain.start, strain.start + duration]]))


def band_bins(band: Band, duration: int) -> tuple[slice, Grid]:
    """The bins of a `duration`-second transform that lie in the band, and their grid."""
    bins = slice(int(np.ceil(band.f_lower * duration)), int(np.ceil(band.f_upper * duration)))
    frequencies = np.arange(bins.start, bins.stop) / duration
    return bins, Grid.of(frequencies, np.sqrt(4 / duration / band.curve(frequencies)))


def within(times: Array, spans: Array) -> Array:
    """Whether each time lies in one of the sorted `spans`."""
    return np.searchsorted(spans.ravel(), times, "right") % 2 == 1
