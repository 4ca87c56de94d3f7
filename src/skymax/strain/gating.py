"""Gating: cutting a short stretch out of whitened strain, without leaving anything that rings.

Zeroing the raw strain would smear its lines, and zeroing the whitened strain would leave the whitening
filter's response to a glitch, which lasts for seconds. So a gate is *inpainted* (Zackay et al. 2021,
arXiv:1908.05644): the raw samples inside it are given whatever values leave the least whitened power. They
then add nothing to any overlap. `conditioning` and `filter.cleaning` both use this.
"""

import functools

import numpy as np
from scipy import fft, linalg, ndimage, signal

from skymax.physics.grid import NoiseBand
from skymax.physics.parameters import Array
from skymax.strain.series import runs
from skymax.strain.whitened import band_bins

# A gate reaches `_GATE_S` seconds on each side of the loud samples. If it is zeroed, it has tapers of
# `_TAPER_S` seconds.
_GATE_S, _TAPER_S = 0.0625, 0.125
# A gate of over `_LONGEST_INPAINTED_S` seconds is zeroed, and so is whatever is still loud after `_ROUNDS`
# rounds of inpainting.
_LONGEST_INPAINTED_S, _ROUNDS = 1.0, 3
# A sharp edge of the band, or of a line, rings for ever, so the whitening filter must be cut short. It gets
# one second for each `_PEAK_PER_S` standard deviations in the glitch's peak, within the limits `_FILTER_S`.
_PEAK_PER_S, _FILTER_S = 4.0, (16, 1024)
# Samples below this share of a nearby peak may be only its ringing, so they wait for the next round.
_RINGING = 0.03
# This regularises the fit, relative to the whitening filter's peak power. Without it, frequencies outside the
# band could take any value.
_DAMPING = 1e-9


def gate(white: Array, rate: int, band: NoiseBand, threshold: float) -> Array:
    """Gate the samples of `white` that exceed `threshold`, in place, and return whether each is in a gate.

    The loudest go first, since removing a glitch also removes its ringing, which then needs no gate.

    white: strain that was whitened for `band`, with unit variance, (sample,)
    rate: of the samples, in Hz
    threshold: in standard deviations
    """
    gated, reach = np.zeros(len(white), bool), int(_GATE_S * rate)
    for rounds_left in range(_ROUNDS, -1, -1):
        size = np.abs(white)
        if not size.max() > threshold:
            break
        # A sample waits if it may be the ringing of a peak within 2 s. In the last round nothing waits, and
        # the threshold alone counts.
        least = np.maximum(threshold, _RINGING * ndimage.maximum_filter1d(size, 4 * rate) * bool(rounds_left))
        loud = ndimage.maximum_filter1d(size > least, 2 * reach + 1)
        gated |= loud
        # Each gate that this round made or touched is treated whole, with its older parts.
        for first, end in runs(gated).tolist():
            if not loud[first:end].any():
                continue
            if end - first <= _LONGEST_INPAINTED_S * rate and rounds_left:
                inpaint(white, first, end, rate, band)
            else:
                _zero(white, first, end, rate)
    return gated


def inpaint(white: Array, first: int, end: int, rate: int, band: NoiseBand) -> None:
    """Inpaint `white[first:end]`, in place. The samples around it change too, as the glitch's ringing goes.

    This finds by least squares the raw samples inside the gate that, once whitened, best fit `white`, and
    subtracts that fit. The normal equations are Toeplitz, as whitening is a convolution.

    white: strain that was whitened for `band`, with unit variance, (sample,)
    rate: of the samples, in Hz
    """
    peak = np.abs(white[first:end]).max()
    # The whitening filter is longer for a louder glitch (see `_PEAK_PER_S`) and for a longer gate. Its length
    # is rounded to a power of two, so that the cache can serve it.
    seconds = np.clip(min(peak / _PEAK_PER_S, 2 * len(white) / rate), *_FILTER_S)
    seconds = max(seconds, 4 * (end - first) / rate)
    taps, autocorrelation = _whitening_filter(band, rate, 2 ** round(np.log2(seconds)))
    reach = len(taps) // 2
    # `around` is the gate with the filter's `reach` on each side, and has zeros beyond the data's ends.
    low, high = max(first - reach, 0), min(end + reach, len(white))
    around = np.pad(white[low:high], (low - first + reach, end + reach - high))
    # The right-hand side is the twice-whitened data inside the gate. The fit is then whitened and subtracted.
    raw = linalg.solve_toeplitz(autocorrelation[: end - first], signal.fftconvolve(around, taps, "valid"))
    white[low:high] -= signal.fftconvolve(raw, taps)[low - first + reach :][: high - low]


@functools.lru_cache(maxsize=4)
def _whitening_filter(band: NoiseBand, rate: int, seconds: int) -> tuple[Array, Array]:
    """Return the taps of a zero-phase whitening filter that lasts `seconds`, and their autocorrelation.

    The taps are at `rate` (Hz), with lag 0 in the middle. The autocorrelation starts at lag 0, to which
    `_DAMPING` is added.
    """
    bins, grid = band_bins(band, seconds)
    spectrum = np.zeros(rate * seconds // 2 + 1)
    spectrum[bins] = grid.whitening / grid.whitening.max()
    taps = fft.fftshift(fft.irfft(spectrum))[1:]  # exactly symmetric, or the fit would not be a projection
    autocorrelation = signal.fftconvolve(taps, taps)[len(taps) - 1 :]
    autocorrelation[0] += _DAMPING
    return taps, autocorrelation


def _zero(white: Array, first: int, end: int, rate: int) -> None:
    """Set `white[first:end]` to zero, and taper the samples on both sides, in place. `rate` is in Hz."""
    ramp = np.sin(np.linspace(0, np.pi / 2, int(_TAPER_S * rate))) ** 2
    white[first:end] = 0
    for side in (white[:first][::-1][: len(ramp)], white[end:][: len(ramp)]):
        side *= ramp[: len(side)]
