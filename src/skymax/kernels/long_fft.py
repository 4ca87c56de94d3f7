"""Fourier transforms of minutes of data, which are about twice as quick as SciPy's.

SciPy uses SIMD only across transforms, so one long transform gets none. Cooley and Tukey's split makes it
many short ones: the series is folded into `_ROWS` rows, which are transformed down the columns, multiplied by
*twiddle factors*, and transformed along the rows. A series that is short, or cannot be folded, goes to SciPy.
"""

import functools

import numpy as np
from numpy.typing import NDArray
from scipy import fft

_ROWS = 256  # the quickest, in both precisions. It divides the length of whole seconds of any usual rate.
_SHORTEST = 1 << 16  # a shorter transform gains too little to be worth its table of twiddle factors


def rfft(samples: NDArray, size: int = 0) -> NDArray:
    """Return the spectrum of real `samples` up to the Nyquist frequency, after padding them to `size`."""
    samples = _padded(samples, size)
    if not _can_fold(len(samples)):
        return fft.rfft(samples)
    half = len(samples) // _ROWS // 2
    halfway = fft.rfft(samples.reshape(_ROWS, -1).T)
    halfway *= _twiddles(halfway.shape, halfway.dtype, -1)
    # Entry [j, k] is bin j × `_ROWS` + k. The bins of higher k mirror those beyond the Nyquist frequency.
    bins = fft.fft(halfway, axis=0, overwrite_x=True)
    spectrum = np.empty((half + 1, _ROWS), bins.dtype)
    spectrum[:, : _ROWS // 2 + 1] = bins[: half + 1]
    np.conj(bins[: half - 1 : -1, -2:0:-1], out=spectrum[:half, _ROWS // 2 + 1 :])
    return spectrum.ravel()[: len(samples) // 2 + 1]


def irfft(spectrum: NDArray) -> NDArray:
    """Return the real series of even length that has this `spectrum`. It takes `rfft`'s steps backwards."""
    if not _can_fold(2 * (len(spectrum) - 1)):
        return fft.irfft(spectrum)
    below, mirrored = (
        part.reshape(-1, _ROWS)[:, : _ROWS // 2 + 1] for part in (spectrum[:-1], spectrum[:0:-1])
    )
    halfway = fft.ifft(np.concatenate([below, mirrored.conj()]), axis=0, overwrite_x=True)
    halfway *= _twiddles(halfway.shape, halfway.dtype, 1)
    return fft.irfft(halfway.T, axis=0).ravel()


def unscaled_ifft(spectrum: NDArray, size: int = 0) -> NDArray:
    """Return the inverse transform of a complex `spectrum`, padded to `size`, not divided by its length."""
    spectrum = _padded(spectrum, size)
    if not _can_fold(len(spectrum)):
        return fft.ifft(spectrum, norm="forward")
    halfway = fft.ifft(spectrum.reshape(_ROWS, -1).T, norm="forward")
    halfway *= _twiddles(halfway.shape, halfway.dtype, 1)
    return fft.ifft(halfway, axis=0, norm="forward", overwrite_x=True).ravel()


def _padded(values: NDArray, size: int) -> NDArray:
    return np.pad(values, (0, size - len(values))) if size > len(values) else values


def _can_fold(length: int) -> bool:
    return length >= _SHORTEST and length % (2 * _ROWS) == 0


@functools.lru_cache(maxsize=8)
def _twiddles(shape: tuple[int, int], dtype: np.dtype, sign: int) -> NDArray:
    """Return e^(`sign` 2πi j k / N) at each index [j, k] of that `shape`, for a transform of N points."""
    # Each power is the product of two from short tables, which is far quicker than an exponential each.
    angles, step = sign * 2j * np.pi / (shape[0] * _ROWS) * np.arange(shape[1]), int(shape[0] ** 0.5) + 1
    fine, coarse = (np.exp(np.outer(np.arange(step) * size, angles)).astype(dtype) for size in (1, step))
    return (coarse[:, None] * fine).reshape(-1, shape[1])[: shape[0]]
