"""Correcting for PSD drift: the noise's level changes over seconds, but one PSD stands for many minutes.

The power that an inspiral's filter would pass is measured in each second, and smoothed with a Gaussian. Its
width is the one that best predicts each second from the others. Steady noise is thus left alone, and gains no
scatter. `filter.cleaning` applies this once the loudest glitches are gone.
"""

from dataclasses import replace

import numpy as np
from scipy import fft, ndimage

from skymax.kernels import long_fft
from skymax.physics.parameters import Array
from skymax.strain.segments import shared
from skymax.strain.whitened import Whitened, band_whitening

# The standard deviations (s) of the Gaussians that are tried, widest first. 1e6 gives the overall mean.
_WIDTHS_S = (1e6, 48.0, 24.0, 12.0, 6.0, 3.0, 1.5)
# A second holds a glitch or a signal, and is not used, if its power is `_OUTLIER` standard deviations above
# the running median over `_MEDIAN_S` seconds.
_OUTLIER, _MEDIAN_S = 4.5, 11
_FEWEST_S = 16  # with fewer live seconds, no correction is made


def correct_psd_drift(whitened: Whitened) -> Whitened:
    """Return `whitened` divided by the root of the noise's local variance, which multiplies its `variance`.

    Data with fewer than `_FEWEST_S` live seconds come back unchanged.
    """
    series = whitened.series
    power, scatter = _power_by_second(whitened)
    starts = series.start + np.arange(len(power))
    # A second is usable if all of it is live, and if its power is no outlier.
    live = shared([np.column_stack([starts, starts + 1]), whitened.segments])
    usable = np.isin(np.arange(len(power)), np.rint(live[np.diff(live).ravel() > 0.999, 0] - series.start))
    if usable.sum() < _FEWEST_S:
        return whitened
    nearby = ndimage.median_filter(power[usable], _MEDIAN_S, mode="reflect")
    usable[usable] = power[usable] < nearby * (1 + _OUTLIER * scatter)
    fits = [_smoothed(power, usable, width) for width in _WIDTHS_S]
    errors = np.array([error for _, error in fits])
    # By chance, a narrower width can lower the error by a share of about 8 / (usable seconds). The widest
    # that comes within this of the best is taken.
    variance = fits[int(np.argmax(errors <= errors.min() * (1 + 8 / usable.sum())))][0]
    times = series.start + np.arange(len(series.samples)) / series.sample_rate
    corrected = replace(series, samples=series.samples * replace(whitened, variance=variance).gain(times))
    return replace(whitened, series=corrected, variance=whitened.variance * variance)


def _power_by_second(whitened: Whitened) -> tuple[Array, float]:
    """Return the mean power in each second, of the data filtered with an inspiral's amplitude, f^(-7/6).

    The power is (second,), and its mean is 1 in noise that has the band's PSD. The second result is its
    standard deviation in such noise.
    """
    seconds = int(whitened.series.duration)
    duration, rate = fft.next_fast_len(seconds + 2, real=True), round(whitened.series.sample_rate) // 2
    bins, frequencies, whitening = band_whitening(whitened.band, duration)
    weight = whitening * frequencies.astype(np.float32) ** (-7 / 6)
    weight /= np.linalg.norm(weight)
    spectrum = whitened.excerpt(whitened.series.start, duration)[bins] * weight.astype(np.float32)
    # The series is complex, so half the sample rate holds the band. Its mean squared modulus in noise is 2.
    filtered = long_fft.unscaled_ifft(spectrum, duration * rate)[: seconds * rate]
    power = (np.abs(filtered) ** 2).reshape(seconds, rate).mean(axis=1, dtype=float) / 2
    return power, float(np.sqrt(duration * np.sum(weight**4)))


def _smoothed(power: Array, usable: Array, width: float) -> tuple[Array, float]:
    """Return a running Gaussian-weighted mean of the usable seconds' power, and how well it predicts.

    The second result is the mean squared error in ln(power), when each usable second is predicted from the
    others alone.

    power, usable: (second,)
    width: the Gaussian's standard deviation, in seconds
    """
    # The small constant gives the overall mean to seconds that are far from any usable one.
    taps = np.exp(-((np.arange(1 - len(power), len(power)) / width) ** 2) / 2) + 1e-9
    total, weight = (np.convolve(values, taps, "valid") for values in (power * usable, 1.0 * usable))
    # A second's weight in its own mean is 1, so this takes it out.
    others = (total - power)[usable] / (weight - 1)[usable]
    return total / weight, float(np.mean(np.log(power[usable] / others) ** 2))
