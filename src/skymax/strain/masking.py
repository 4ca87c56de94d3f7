"""Masking: removing part of the band from whitened strain for a while, by editing its spectrogram.

`filter.cleaning` uses this for long glitches and wandering lines. Unlike a gate, it costs no live time.
"""

import numpy as np
from scipy import fft, ndimage

from skymax.physics.grid import NoiseBand
from skymax.physics.parameters import Array

_OVERLAP = 4  # each sample lies in this many windows
# A long glitch is masked in windows of `_GLITCH_WINDOW_S` seconds, which suit the arches of scattered light,
# and for up to `_GLITCH_REACH_S` seconds on each side of its trigger.
_GLITCH_WINDOW_S, _GLITCH_REACH_S = 0.5, 4.0
# The mask takes in the pixels that are connected to the trigger's, if their power exceeds both `_LEAST_POWER`
# and `_LEAST_SHARE` of the trigger pixel's, and they lie within the factor `_WIDEST_RATIO` of its frequency.
# These limits keep the mask from running along the track of a quieter signal that crosses the glitch.
_LEAST_POWER, _LEAST_SHARE, _WIDEST_RATIO = 5.0, 0.003, 1.6
_LINE_WINDOW_S = 2.0  # of the spectrogram in which wandering lines are sought
# A frequency is noisy where `_NOISY_POWER` is passed in over `_NOISY_SHARE` of `_NOISY_WINDOWS` windows in a
# row, which cover 10 s. Gaussian noise meets that for 0.01% of the time.
_NOISY_POWER, _NOISY_WINDOWS, _NOISY_SHARE = 2.7, 21, 0.55


class _Spectrogram:
    """A short-time Fourier transform of whitened strain, in Hann windows that last `seconds`.

    pixels: complex, (window, frequency). Window n is centred on sample n × `step`.
    power: of each pixel, with the mean 1 in noise that was whitened for the band
    frequencies: in Hz, (frequency,)
    """

    def __init__(self, white: Array, rate: int, band: NoiseBand, seconds: float) -> None:
        size = round(seconds * rate)
        self.step, self.frequencies = size // _OVERLAP, fft.rfftfreq(size, 1 / rate)
        self._window = (np.sin(np.pi * np.arange(size) / size) ** 2).astype(np.float32)
        padded = np.pad(white.astype(np.float32), size // 2)
        frames = np.lib.stride_tricks.sliding_window_view(padded, size)[:: self.step]
        self.pixels = fft.rfft(frames * self._window)
        # `unit` is a pixel's mean squared modulus in noise whose unit variance all lies within the band.
        unit = np.sum(self._window**2) * rate / 2 / (band.f_upper - band.f_lower)
        self.power = (self.pixels.real**2 + self.pixels.imag**2) / np.float32(unit)

    def subtract(self, shares: Array, white: Array) -> None:
        """Subtract a share of each pixel's amplitude from `white`, in place, by overlap-add.

        shares: from 0 to 1, (window, frequency)
        white: the samples from which the spectrogram was made
        """
        size, windows = len(self._window), np.flatnonzero(shares.any(axis=1))
        frames = fft.irfft(self.pixels[windows] * shares[windows]) * self._window
        for first, frame in zip(windows * self.step - size // 2, frames, strict=True):
            target = white[max(first, 0) : first + size]
            # Each frame has been windowed twice, and the overlapping squared windows add up to Σ window² /
            # `step`.
            target -= frame[max(-first, 0) :][: len(target)] * self.step / np.sum(self._window**2)


def mask_glitch(white: Array, rate: int, band: NoiseBand, seconds: float, frequency: float) -> Array:
    """Remove a long glitch from `white`, in place, by cutting its connected loud pixels out of a spectrogram.

    Returns the mask's start and end, in seconds from the first sample.

    white: strain that was whitened for `band`, (sample,)
    rate: of the samples, in Hz
    seconds, frequency: where the glitch's trigger is, in seconds from the first sample and in Hz
    """
    first = max(round((seconds - _GLITCH_REACH_S) * rate), 0)
    nearby = white[first : round((seconds + _GLITCH_REACH_S) * rate)]
    spectrogram = _Spectrogram(nearby, rate, band, _GLITCH_WINDOW_S)
    window = min(round((seconds * rate - first) / spectrogram.step), len(spectrogram.power) - 1)
    peak = window, round(frequency * _GLITCH_WINDOW_S)  # the index of the trigger's pixel
    is_loud = spectrogram.power > max(_LEAST_POWER, _LEAST_SHARE * spectrogram.power[peak])
    is_loud &= spectrogram.frequencies < frequency * _WIDEST_RATIO
    is_loud &= spectrogram.frequencies > frequency / _WIDEST_RATIO
    is_loud[peak] = True
    # The mask is the loud pixels that join the trigger's, by sides or corners, and a border of one pixel.
    labels, _ = ndimage.label(is_loud, np.ones((3, 3)))
    mask = ndimage.binary_dilation(labels == labels[peak])
    # Where `nearby` was cut out of `white`, its ends look like glitches. Masking them would make real ones.
    if first > 0:
        mask[: _OVERLAP // 2] = False
    if first + len(nearby) < len(white):
        mask[len(mask) - _OVERLAP // 2 :] = False
    spectrogram.subtract(mask, nearby)
    return (first + np.flatnonzero(mask.any(axis=1))[[0, -1]] * spectrogram.step) / rate


def flatten_lines(white: Array, rate: int, band: NoiseBand, spared: Array) -> float:
    """Turn down, in place, the frequencies that stay noisy for 5 s or more, as a wandering line's do.

    Each noisy pixel is divided by the running median of the power at its frequency. Its root would only
    whiten the data, but a matched filter weights by 1 / PSD, and the templates know nothing of the line.
    Returns the power that was taken out, as a share of the noise's in the whole band.

    white: strain that was whitened for `band`, (sample,)
    rate: of the samples, in Hz
    spared: the times to leave alone, such as those of signals, (segment, 2), in seconds from the first sample
    """
    spectrogram = _Spectrogram(white, rate, band, _LINE_WINDOW_S)
    # The running count of high pixels is a sum of shifted copies, with the data reflected at both ends.
    is_high, reach = (spectrogram.power > _NOISY_POWER).view(np.uint8), _NOISY_WINDOWS // 2
    padded, count = np.pad(is_high, ((reach, reach), (0, 0)), "symmetric"), np.zeros_like(is_high)
    for first in range(_NOISY_WINDOWS):
        count += padded[first : first + len(count)]
    is_noisy = count > int(_NOISY_SHARE * _NOISY_WINDOWS)
    # Every window that overlaps a spared time is left alone.
    for start, end in (spared + _LINE_WINDOW_S / 2 * np.array([-1, 1])) * rate / spectrogram.step:
        is_noisy[max(int(start), 0) : max(int(end) + 1, 0)] = False
    window, column = np.nonzero(is_noisy)
    # The median is over every other one of the `_NOISY_WINDOWS` about each noisy pixel.
    offsets = np.arange(-_NOISY_WINDOWS // 2 + 1, _NOISY_WINDOWS // 2 + 1, 2)
    near = (window[:, None] + offsets).clip(0, len(is_high) - 1)
    # Subtracting the share 1 - 1 / median divides by the median. The clip keeps any pixel from being raised.
    shares = np.zeros(is_noisy.shape, np.float32)
    shares[window, column] = 1 - 1 / np.median(spectrogram.power[near, column[:, None]], axis=1).clip(1)
    spectrogram.subtract(shares, white)
    removed = spectrogram.power[window, column] @ (1 - (1 - shares[window, column]) ** 2)
    return float(removed / (len(shares) * (band.f_upper - band.f_lower) * _LINE_WINDOW_S))
