"""Cutting a stretch out of whitened strain, without leaving anything that rings.

Zeroing the raw strain would smear its lines, and zeroing the whitened strain would leave the whitening
filter's answer to a glitch, which lasts for seconds. So a gate is *inpainted* (Zackay et al. 2021,
arXiv:1908.05644): the raw samples inside it are given whatever values leave the least whitened power. They
then add nothing to any overlap.
"""

import functools

import numpy as np
from scipy import fft, linalg, ndimage, signal

from skymax.physics.grid import NoiseBand
from skymax.physics.parameters import Array
from skymax.strain.series import runs
from skymax.strain.whitened import band_bins

_GATE_S, _TAPER_S = 0.0625, 0.125  # on each side of the loud samples
_LONGEST_INPAINTED_S, _ROUNDS = 1.0, 3
# A sharp edge of the band, or of a line, rings for ever. The filter is followed for a second for each of
# this many deviations in the glitch's peak, within these limits (s).
_PEAK_PER_S, _FILTER_S = 4.0, (16, 1024)
# Samples this far below a glitch's peak may be only its ringing, so they wait for the next round.
_RINGING = 0.03
# Over the power of the whitening filter. Without it, frequencies outside the band could take any value.
_DAMPING = 1e-9


def gate(white: Array, rate: int, band: NoiseBand, threshold: float) -> Array:
    """Take out what exceeds `threshold` in `white`, and return whether each sample is in a gate."""
    gated, reach = np.zeros(len(white), bool), int(_GATE_S * rate)
    for rounds_left in range(_ROUNDS, -1, -1):
        size = np.abs(white)
        if not size.max() > threshold:
            break
        least = np.maximum(threshold, _RINGING * ndimage.maximum_filter1d(size, 4 * rate) * bool(rounds_left))
        loud = ndimage.maximum_filter1d(size > least, 2 * reach + 1)
        gated |= loud
        for first, end in runs(gated).tolist():
            if not loud[first:end].any():
                continue
            if end - first <= _LONGEST_INPAINTED_S * rate and rounds_left:
                inpaint(white, first, end, rate, band)
            else:
                _zero(white, first, end, rate)
    return gated


def inpaint(white: Array, first: int, end: int, rate: int, band: NoiseBand) -> None:
    """Take the samples from `first` to `end` out of `white`, which was whitened for `band`."""
    peak = np.abs(white[first:end]).max()
    seconds = np.clip(min(peak / _PEAK_PER_S, 2 * len(white) / rate), *_FILTER_S)
    seconds = max(seconds, 4 * (end - first) / rate)
    taps, products = _whitening_filter(band, rate, 2 ** round(np.log2(seconds)))
    reach = len(taps) // 2
    low, high = max(first - reach, 0), min(end + reach, len(white))
    around = np.pad(white[low:high], (low - first + reach, end + reach - high))
    raw = linalg.solve_toeplitz(products[: end - first], signal.fftconvolve(around, taps, "valid"))
    white[low:high] -= signal.fftconvolve(raw, taps)[low - first + reach :][: high - low]


@functools.lru_cache(maxsize=4)
def _whitening_filter(band: NoiseBand, rate: int, seconds: int) -> tuple[Array, Array]:
    """Its taps, and their damped autocorrelation."""
    bins, grid = band_bins(band, seconds)
    spectrum = np.zeros(rate * seconds // 2 + 1)
    spectrum[bins] = grid.whitening / grid.whitening.max()
    taps = fft.fftshift(fft.irfft(spectrum))[1:]  # exactly symmetric, or the fit would not be a projection
    products = signal.fftconvolve(taps, taps)[len(taps) - 1 :]
    products[0] += _DAMPING
    return taps, products


def _zero(white: Array, first: int, end: int, rate: int) -> None:
    ramp, white[first:end] = np.sin(np.linspace(0, np.pi / 2, int(_TAPER_S * rate))) ** 2, 0
    for side in (white[:first][::-1][: len(ramp)], white[end:][: len(ramp)]):
        side *= ramp[: len(side)]
