"""Whitened data, ready to be filtered."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from scipy import fft

from skymax.physics.grid import Grid, NoiseBand
from skymax.physics.parameters import Array
from skymax.strain.segments import shared
from skymax.strain.series import Strain

# Recorded strain is filtered about this many seconds at a time: the overlap then costs little.
_EXCERPT__S = 512


@dataclass(frozen=True, eq=False)
class Excerpt:
    """A periodic stretch of `duration` whole seconds from GPS time `start`.

    `spectrum[k]` is d(f) √(4 Δf / S) at f = k Δf = k / `duration`, and zero outside the band.
    Triggers count only inside `segments`, whose rows are a start and an end in GPS time.
    """

    spectrum: Array
    start: float
    duration: int
    segments: Array

    @classmethod
    def from_periodic(cls, strain: Strain, band: NoiseBand) -> Self:
        """For data whose end joins its start, as simulated noise does: all of it is valid."""
        duration = round(strain.duration)
        bins, grid = band_bins(band, duration)
        spectrum = np.zeros(bins.stop, np.complex64)
        spectrum[bins] = fft.rfft(strain.samples)[bins] / strain.sample_rate * grid.whitening
        return cls(spectrum, strain.start, duration, np.array([[strain.start, strain.start + duration]]))


def band_bins(band: NoiseBand, duration: int) -> tuple[slice, Grid]:
    """The bins of a `duration`-second transform that lie in the band, and their grid."""
    bins = slice(int(np.ceil(band.f_lower * duration)), int(np.ceil(band.f_upper * duration)))
    frequencies = np.arange(bins.start, bins.stop) / duration
    return bins, Grid.of(frequencies, np.sqrt(4 / duration / band.curve(frequencies)))


@dataclass(frozen=True, eq=False)
class Whitened:
    """d(f) / √S(f) within `band`, as a series with unit variance per sample, and zero in gaps and gates.

    It is `noiseless` if it holds only signals that were simulated without noise. The `gates` are spans. If
    the noise drifts, each second has been divided by the root of its `variance`.
    """

    series: Strain
    band: NoiseBand
    segments: Array
    noiseless: bool = False
    gates: Array = field(default_factory=lambda: np.zeros((0, 2)))
    variance: Array = field(default_factory=lambda: np.ones(1))

    def gain(self, times: Any) -> Any:
        """How loud a signal at these GPS times is, beside one in the band's own noise."""
        return (
            np.interp(times - self.series.start - 0.5, np.arange(len(self.variance)), self.variance) ** -0.5
        )

    def second_of(self, time: float) -> float:
        """The latest GPS time, up to `time`, that is whole seconds from the first sample."""
        return self.series.start + float(np.floor(time - self.series.start))

    def excerpt(self, start: float, duration: int) -> Array:
        """The `Excerpt` spectrum of `duration` seconds from GPS `start`, with zeros beyond the data."""
        rate = round(self.series.sample_rate)
        first, samples = round((start - self.series.start) * rate), np.zeros(duration * rate, np.float32)
        inside = self.series.samples[max(first, 0) : max(first + len(samples), 0)]
        samples[max(-first, 0) :][: len(inside)] = inside
        bins = slice(0, int(np.ceil(self.band.f_upper * duration)))
        return fft.rfft(samples)[bins] * np.float32(np.sqrt(4 / duration) * white_deviation(self.band) / rate)

    def excerpts(self, longest_template: float) -> list[Excerpt]:
        """Segments that overlap enough for templates of that length (s), and share out the live time."""
        lead, excerpts = int(1.2 * longest_template) + 6, []
        first, end = (self.segments.ravel()[[0, -1]] - self.series.start) if len(self.segments) else (0, 0)
        seconds = int(np.ceil(end) - np.floor(first))
        length = -(-seconds // max(round(seconds / _EXCERPT__S), 1)) or 1
        for start in self.series.start + np.arange(np.floor(first), end, length):
            segments = shared([self.segments, np.array([[start, start + length]])])
            if len(segments):
                duration = fft.next_fast_len(lead + length + 4, real=True)
                excerpts.append(
                    Excerpt(self.excerpt(start - lead, duration), start - lead, duration, segments)
                )
        return excerpts


def white_deviation(band: NoiseBand) -> float:
    """The standard deviation of noise with a PSD of 1 in the band."""
    return float(np.sqrt(band.f_upper - band.f_lower))
