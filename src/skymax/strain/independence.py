"""Detecting that the same noise was given for two detectors. It would coincide with itself throughout.

The copy may be delayed, scaled, filtered or resampled, and may have signals added. Any of these changes the
phase between the two series by an amount that depends on frequency, but not on time. So after the delay is
found, the relative phases of each second are compared with those of the next. Only shared noise keeps them
alike over a broad band for seconds on end: lines are notched out, an inspiral is narrow, and a merger is
brief. The stages that read strain refuse a pair in which `find_copy` finds a copy.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from skymax.kernels import long_fft
from skymax.physics.parameters import Array
from skymax.strain.series import Strain, runs

# The band from `_LOW_HZ` to `_HIGH_HZ` is compared, and fades over `_ROLL_OFF_HZ` at each end. Strain of the
# lowest rate holds all of it, and the search's SNR lies there.
_LOW_HZ, _HIGH_HZ, _ROLL_OFF_HZ = 32, 224, 8
_RATE = 256  # of the band as a complex series, in Hz
_PSD_SEGMENT_S = 8  # fine enough to notch a comb of lines 1 Hz apart, and to leave most of the band
_LINE_POWER = 3.0  # a line stands this far above the PSD around it
# This many of the cross-correlation's highest peaks are tried as the delay. A delay of zero is tried too.
_DELAYS_TRIED = 4
# Two neighbouring seconds are *alike* if the correlation of their relative phases exceeds this. A copy scores
# 1. Independent noise scores 0 ± 0.07, and passes once in 10⁵ seconds.
_ALIKE = 0.3
_LEAST_SECONDS = 4  # a copy needs this many alike seconds in a row
# A second with this much more than the usual power holds a signal or a glitch, which detectors may share.
_LOUD = 1.6
# A second with this many times the usual peak is cut out, as it would ring through the whitening filter.
_GROSS = 30


class Copy(NamedTuple):
    """The noise that two series share.

    seconds: how much of it was found
    delay: by how long (s) the second series lags the first, to about 4 ms
    """

    seconds: int
    delay: float


class _Band(NamedTuple):
    """The whitened strain from `_LOW_HZ` to `_HIGH_HZ`, shifted down to start at 0 Hz.

    samples: complex, at `_RATE`, and zero where there are no data
    has_data: for each sample
    """

    samples: Array
    has_data: Array


def find_copy(first: Strain, second: Strain) -> Copy | None:
    """Look for noise that both series hold, at any delay.

    The result is None if there is none, and also if either series is unfit to compare: see `_whitened_band`.
    """
    one, other = _whitened_band(first), _whitened_band(second)
    if one is None or other is None:
        return None
    offset = second.start - first.start
    # The last lag, in samples, is the one that lines the two series up in GPS time.
    lags = [*_likely_lags(one.samples, other.samples), -round(offset * _RATE)]
    seconds, lag = max(((_alike_seconds(one, other, lag), lag) for lag in lags), key=lambda pair: pair[0])
    return Copy(seconds, offset + lag / _RATE) if seconds else None


def _whitened_band(strain: Strain) -> _Band | None:
    """Cut the band that is compared out of `strain`, and whiten it without its lines and worst glitches.

    Returns None if there are too few data to compare, or if the sample rate is too low or not whole.
    """
    rate = round(strain.sample_rate)
    if rate != strain.sample_rate or rate < 2 * _HIGH_HZ:
        return None
    by_second = strain.samples[: len(strain.samples) // rate * rate].reshape(-1, rate)
    has_data = np.ptp(by_second, axis=1) > 0  # neither NaN nor stuck
    if has_data.sum() < 2 * _LEAST_SECONDS:
        return None
    # The band is shifted down to start at 0 Hz. The padding keeps the filters from wrapping around.
    duration = fft.next_fast_len(len(by_second) + _PSD_SEGMENT_S, real=True)
    spectrum = long_fft.rfft(_tapered(by_second, has_data), duration * rate)
    spectrum = _with_soft_ends(spectrum[_LOW_HZ * duration : _HIGH_HZ * duration], _ROLL_OFF_HZ * duration)
    scaled = (spectrum / np.abs(spectrum).max()).astype(np.complex64)
    band = long_fft.unscaled_ifft(scaled, _RATE * duration).reshape(-1, _RATE)[: len(has_data)]
    # `band` is (second, sample). The seconds with gross glitches are cut out, and the rest are whitened.
    peaks = np.abs(band).max(axis=1)
    has_data &= peaks < _GROSS * np.median(peaks[has_data])
    weights = _whitening(band[has_data].ravel())
    spectrum = fft.fft(_tapered(band, has_data), _RATE * duration)
    # The weights are on a coarser grid of frequency, and are interpolated to the spectrum's.
    positions = np.arange(len(spectrum)) * len(weights) / len(spectrum)
    spectrum *= np.interp(positions, range(len(weights)), weights)
    has_data = np.repeat(has_data, _RATE)
    return _Band(fft.ifft(spectrum)[: len(has_data)] * has_data, has_data)


def _tapered(by_second: Array, is_kept: Array) -> Array:
    """Return one flat series of the kept seconds, with zeros in place of the others.

    Each run of kept seconds fades in and out, as a sharp edge would spread the low-frequency noise and the
    lines across the band.

    by_second: the samples, (second, sample)
    is_kept: (second,)
    """
    samples = np.zeros_like(by_second)
    for start, end in runs(is_kept):
        samples[start:end] = by_second[start:end]
        _with_soft_ends(samples[start:end].reshape(-1), by_second.shape[1] // 2)
    return samples.ravel()


def _with_soft_ends(values: Array, length: int) -> Array:
    """Fade the first and the last `length` of the `values`, in place."""
    ramp = np.sin(np.linspace(0, np.pi / 2, length)) ** 2
    values[:length] *= ramp
    values[-length:] *= ramp[::-1]
    return values


def _whitening(samples: Array) -> Array:
    """Return the weights that whiten a complex series, at evenly spaced frequencies from 0 to `_RATE` Hz.

    They are one over the median ASD, and 0 at lines and at the band's edges.
    """
    # The half-overlapping periodograms last `seconds`, which is at most a quarter of the data if that is 1 s
    # or more. There are `seconds` bins to a hertz, so a line is judged against the 8 Hz around it.
    seconds = int(np.clip(len(samples) // (4 * _RATE), 1, _PSD_SEGMENT_S))
    windows = np.lib.stride_tricks.sliding_window_view(samples, seconds * _RATE)[:: seconds * _RATE // 2]
    psd = np.median(
        np.abs(fft.fft(windows * np.hanning(seconds * _RATE).astype(np.float32))) ** 2, axis=0
    ).astype(float)
    is_line = psd > _LINE_POWER * ndimage.median_filter(psd, 8 * seconds + 1, mode="nearest")
    weights = np.where(is_line, 0, 1 / np.sqrt(psd + 1e-30 * psd.max() + np.finfo(float).tiny))
    # The outer quarter of each roll-off gets no weight, nor do the empty frequencies above the band.
    weights[: _ROLL_OFF_HZ * seconds // 4] = weights[(_HIGH_HZ - _LOW_HZ - _ROLL_OFF_HZ // 4) * seconds :] = 0
    return weights


def _likely_lags(first: Array, second: Array) -> list[int]:
    """Return the lags, in samples, at the highest peaks of two complex series' cross-correlation.

    A positive lag means that `second` is behind `first`. Only the samples' phases are correlated, so that no
    glitch can decide the result.
    """
    size = fft.next_fast_len(len(first) + len(second))
    # The sign of a complex number z is z / |z|.
    one, other = (fft.fft(np.sign(samples).astype(np.complex64), size) for samples in (first, second))
    lags = np.arange(1 - len(first), len(second))
    # Noise's correlation grows as the root of the number of samples that overlap, which is divided out.
    overlap = np.minimum(len(first), len(second) - lags) - np.maximum(-lags, 0)
    score = np.abs(fft.ifft(other * one.conj())[lags]) / np.sqrt(np.maximum(overlap, _LEAST_SECONDS * _RATE))
    best_lags = []
    for _ in range(_DELAYS_TRIED):
        best = int(np.argmax(score))
        best_lags.append(int(lags[best]))
        # The peak is blanked for 1/16 s on each side, so that the next is another one.
        score[max(best - _RATE // 16, 0) : best + _RATE // 16] = 0
    return best_lags


def _alike_seconds(one: _Band, other: _Band, lag: int) -> int:
    """Count the seconds in which two bands hold the same noise, if `other` is `lag` samples behind `one`.

    A second counts if it is in a run of `_LEAST_SECONDS` or more, through which the phase between the two
    bands stays the same at each frequency. Loud seconds do not count, as detectors can share a signal.
    """
    starts = max(-lag, 0), max(lag, 0)
    seconds = min(len(one.samples) - starts[0], len(other.samples) - starts[1]) // _RATE
    if seconds < _LEAST_SECONDS:
        return 0
    spectra, is_quiet = [], np.ones(seconds, bool)
    for band, start in zip((one, other), starts, strict=True):
        rows = slice(start, start + seconds * _RATE)
        has_data = band.has_data[rows].reshape(seconds, _RATE).all(axis=1)
        if not has_data.any():
            return 0
        spectrum = fft.fft(band.samples[rows].reshape(seconds, _RATE) * np.hanning(_RATE).astype(np.float32))
        spectra.append(spectrum[:, : _HIGH_HZ - _LOW_HZ])
        power = np.sort(np.abs(spectra[-1]), axis=1)[:, (_HIGH_HZ - _LOW_HZ) // 2] ** 2  # the median
        is_quiet &= has_data & (power < _LOUD * np.median(power[has_data]))
    # `phases`, (second, frequency), are the relative phases, as complex numbers of modulus 1.
    phases = np.sign(spectra[0] * spectra[1].conj())
    is_alike = (np.mean(phases[1:] * phases[:-1].conj(), axis=1).real > _ALIKE) & is_quiet[1:] & is_quiet[:-1]
    # `is_alike` is for pairs of neighbours, so a run of n of them covers n + 1 seconds.
    lengths = np.diff(runs(is_alike)).ravel() + 1
    return int(lengths[lengths >= _LEAST_SECONDS].sum())
