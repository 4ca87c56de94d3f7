"""Removing parts of a band for a while, from whitened strain. Unlike a gate, this costs no live time."""

import numpy as np
from scipy import fft, ndimage

from skymax.physics.grid import NoiseBand
from skymax.physics.parameters import Array

_OVERLAP = 4  # each sample lies in this many windows
# A long glitch is followed in windows of this length (s), which suit the arches of scattered light.
_GLITCH_WINDOW_S, _GLITCH_REACH_S = 0.5, 4.0
# It takes in the pixels that touch it, down to this power, and to this share of its own, and within this
# factor of its frequency. So it does not run along the track of a quieter signal that crosses it.
_LEAST_POWER, _LEAST_SHARE, _WIDEST_RATIO = 5.0, 0.003, 1.6
_LINE_WINDOW_S = 2.0
# A frequency is noisy where most windows in 10 s pass this power. Gaussian noise is so for 0.01% of the time.
_NOISY_POWER, _NOISY_WINDOWS, _NOISY_SHARE = 2.7, 21, 0.55


class _Spectrogram:
    """`pixels` are (window, frequency), and window n is centred on sample n × `step`.

    Their `power` has the mean 1 in noise that was whitened for the band.
    """

    def __init__(self, white: Array, rate: int, band: NoiseBand, seconds: float) -> None:
        size = round(seconds * rate)
        self.step, self.frequencies = size // _OVERLAP, fft.rfftfreq(size, 1 / rate)
        self._window = (np.sin(np.pi * np.arange(size) / size) ** 2).astype(np.float32)
        padded = np.pad(white.astype(np.float32), size // 2)
        self.pixels = fft.rfft(
            np.lib.stride_tricks.sliding_window_view(padded, size)[:: self.step] * self._window
        )
        unit = np.sum(self._window**2) * rate / 2 / (band.f_upper - band.f_lower)
        self.power = (self.pixels.real**2 + self.pixels.imag**2) / np.float32(unit)

    def subtract(self, shares: Array, white: Array) -> None:
        """Take those `shares` of the pixels' amplitudes out of `white`."""
        size, windows = len(self._window), np.flatnonzero(shares.any(axis=1))
        parts = fft.irfft(self.pixels[windows] * shares[windows]) * self._window
        for first, part in zip(windows * self.step - size // 2, parts, strict=True):
            place = white[max(first, 0) : first + size]
            place -= part[max(-first, 0) :][: len(place)] * self.step / np.sum(self._window**2)


def mask_glitch(white: Array, rate: int, band: NoiseBand, seconds: float, frequency: float) -> Array:
    """Remove the glitch at `frequency` (Hz), that many `seconds` into `white`. Returns its span (s)."""
    first = max(round((seconds - _GLITCH_REACH_S) * rate), 0)
    part = white[first : round((seconds + _GLITCH_REACH_S) * rate)]
    found = _Spectrogram(part, rate, band, _GLITCH_WINDOW_S)
    window = min(round((seconds * rate - first) / found.step), len(found.power) - 1)
    peak = window, round(frequency * _GLITCH_WINDOW_S)
    is_loud = found.power > max(_LEAST_POWER, _LEAST_SHARE * found.power[peak])
    is_loud &= (found.frequencies < frequency * _WIDEST_RATIO) & (
        found.frequencies > frequency / _WIDEST_RATIO
    )
    is_loud[peak] = True
    labels, _ = ndimage.label(is_loud, np.ones((3, 3)))
    mask = ndimage.binary_dilation(labels == labels[peak])
    # The cut ends of `part` look like glitches, and masking them would make real ones.
    mask[: _OVERLAP // 2 * (first > 0)] = mask[
        len(mask) - _OVERLAP // 2 * (first + len(part) < len(white)) :
    ] = False
    found.subtract(mask, part)
    return (first + np.flatnonzero(mask.any(axis=1))[[0, -1]] * found.step) / rate


def flatten_lines(white: Array, rate: int, band: NoiseBand, spared: Array) -> None:
    """Whiten again the frequencies that stay noisy for 5 s or more, as those of a wandering line do.

    The `spared` spans, in seconds into `white`, are left alone.
    """
    found = _Spectrogram(white, rate, band, _LINE_WINDOW_S)
    is_high = (found.power > _NOISY_POWER).astype(np.float32)
    is_noisy = ndimage.uniform_filter1d(is_high, _NOISY_WINDOWS, axis=0) > _NOISY_SHARE
    for start, end in (spared + _LINE_WINDOW_S / 2 * np.array([-1, 1])) * rate / found.step:
        is_noisy[max(int(start), 0) : max(int(end) + 1, 0)] = False
    window, column = np.nonzero(is_noisy)
    near = (window[:, None] + np.arange(-_NOISY_WINDOWS // 2 + 1, _NOISY_WINDOWS // 2 + 1, 2)).clip(
        0, len(is_high) - 1
    )
    shares = np.zeros(is_noisy.shape, np.float32)
    shares[window, column] = 1 - np.median(found.power[near, column[:, None]], axis=1).clip(1) ** -0.5
    found.subtract(shares, white)
