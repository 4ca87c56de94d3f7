"""Whitened data, ready to be filtered: as a time series (`Whitened`), and Fourier transformed (`Excerpt`)."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from scipy import fft

from skymax.kernels import long_fft
from skymax.physics.grid import Grid, NoiseBand
from skymax.physics.parameters import Array
from skymax.strain.segments import shared
from skymax.strain.series import Strain

# Recorded strain is filtered about this many seconds at a time: the overlap then costs little.
_EXCERPT_S = 512


@dataclass(frozen=True, eq=False)
class Excerpt:
    """A stretch of whitened data that is Fourier transformed as one, and so is treated as periodic.

    spectrum: complex, (frequency,). Entry k is d(f) √(4 Δf / S) at f = k Δf = k / `duration`, and zero
        outside the band. In noise, its real and imaginary parts have unit variance.
    start: in GPS seconds
    duration: in whole seconds
    segments: the GPS segments in which triggers count, (segment, 2)
    """

    spectrum: Array
    start: float
    duration: int
    segments: Array

    @classmethod
    def from_periodic(cls, strain: Strain, band: NoiseBand) -> Self:
        """Whiten strain whose end joins its start, as simulated noise does. Triggers count in all of it."""
        duration = round(strain.duration)
        bins, grid = band_bins(band, duration)
        spectrum = np.zeros(bins.stop, np.complex64)
        spectrum[bins] = fft.rfft(strain.samples)[bins] / strain.sample_rate * grid.whitening
        return cls(spectrum, strain.start, duration, np.array([[strain.start, strain.start + duration]]))


def band_bins(band: NoiseBand, duration: int) -> tuple[slice, Grid]:
    """Return which bins of a `duration`-second Fourier transform lie in the band, and a `Grid` of them.

    The grid holds their frequencies (Hz), and their whitening factors √(4 Δf / S).
    """
    bins, frequencies, whitening = band_whitening(band, duration)
    return bins, Grid.of(frequencies, whitening)


def band_whitening(band: NoiseBand, duration: int) -> tuple[slice, Array, Array]:
    """Return the bins, frequencies and factors of `band_bins`, but no `Grid`, which is costly if long."""
    bins = slice(int(np.ceil(band.f_lower * duration)), int(np.ceil(band.f_upper * duration)))
    frequencies = np.arange(bins.start, bins.stop) / duration
    return bins, frequencies, np.sqrt(4 / duration / band.curve(frequencies))


@dataclass(frozen=True, eq=False)
class Whitened:
    """One detector's conditioned strain, in the time domain.

    series: d(f) / √S(f) within the band, scaled to unit variance per sample. It is zero in gaps, and its
        gates are inpainted or zeroed (see `gating`).
    band: the frequency limits, and the PSD S
    segments: the live time, as GPS segments
    noiseless: whether the data hold only signals that were simulated without noise
    gates: the GPS segments that were gated
    variance: the noise's variance in each second, relative to the PSD's. The series has been divided by its
        root (see `drift`). It is a single 1 if no correction was made.
    """

    series: Strain
    band: NoiseBand
    segments: Array
    noiseless: bool = False
    gates: Array = field(default_factory=lambda: np.zeros((0, 2)))
    variance: Array = field(default_factory=lambda: np.ones(1))

    def gain(self, times: Any) -> Any:
        """Return the factor by which the correction for PSD drift has scaled the data at these GPS times.

        A signal's SNR there is this many times what it would be in noise with the band's PSD.
        """
        position = times - self.series.start - 0.5  # each variance belongs to the middle of its second
        return np.interp(position, np.arange(len(self.variance)), self.variance) ** -0.5

    def floor_to_second(self, time: float) -> float:
        """Round a GPS `time` down, to a whole number of seconds from the first sample."""
        return self.series.start + float(np.floor(time - self.series.start))

    def excerpt(self, start: float, duration: int) -> Array:
        """Return the spectrum of `duration` seconds from GPS `start`, normalised as `Excerpt.spectrum` is.

        Times beyond the data count as zeros. No window is applied.
        """
        rate = round(self.series.sample_rate)
        first, samples = round((start - self.series.start) * rate), np.zeros(duration * rate, np.float32)
        inside = self.series.samples[max(first, 0) : max(first + len(samples), 0)]
        samples[max(-first, 0) :][: len(inside)] = inside
        bins = slice(0, int(np.ceil(self.band.f_upper * duration)))
        return long_fft.rfft(samples)[bins] * np.float32(
            np.sqrt(4 / duration) * white_deviation(self.band) / rate
        )

    def excerpts(self, longest_template: float) -> list[Excerpt]:
        """Cut the data into overlapping excerpts, whose `segments` share out the live time.

        Each starts early enough before its segments to hold a template of `longest_template` seconds.
        """
        # An excerpt has `overlap` seconds before its share of the time: the template, with a margin of 20%
        # and 6 s. At least 4 s more follow that share.
        overlap, excerpts = int(1.2 * longest_template) + 6, []
        first, end = (self.segments.ravel()[[0, -1]] - self.series.start) if len(self.segments) else (0, 0)
        seconds = int(np.ceil(end) - np.floor(first))
        # The time is divided evenly, and rounded up to whole seconds.
        length = -(-seconds // max(round(seconds / _EXCERPT_S), 1)) or 1
        for start in self.series.start + np.arange(np.floor(first), end, length):
            segments = shared([self.segments, np.array([[start, start + length]])])
            if len(segments):
                duration = fft.next_fast_len(overlap + length + 4, real=True)
                spectrum = self.excerpt(start - overlap, duration)
                excerpts.append(Excerpt(spectrum, start - overlap, duration, segments))
        return excerpts


def white_deviation(band: NoiseBand) -> float:
    """Return the standard deviation of a series whose one-sided PSD is 1/Hz in the band, and 0 outside it."""
    return float(np.sqrt(band.f_upper - band.f_lower))
