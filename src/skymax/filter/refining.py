"""The full-band SNR near one time, summed straight from a block's spectrum.

High frequencies can split one coarse peak into lobes a millisecond or two apart. A *survey* gives the
overlaps at the nearby lags. The first picks the highest lobes, and one centred on each measures it.
"""

import functools
from typing import NamedTuple

import numpy as np

from skymax.kernels.compiling import inlined, kernel
from skymax.kernels.fast_math import F32, TWO_PI, cos_sin
from skymax.kernels.lanes import LANES, Complex, load, spread, store, times, times_conjugate, total
from skymax.physics.parameters import Array
from skymax.waveforms.filters import term, to_snr
from skymax.waveforms.snr_rule import SnrRule

# A survey moves a strip of bins this wide as one. That is exact at its centre, and costs about 0.004 in SNR
# for each lag from there. A strip is whole lanes of bins, so in the shortest blocks it is wider.
_STRIP_HZ, _WIDEST_STRIP = 8, 16 * LANES
_LAGS = 2 * LANES
_CENTRE = _LAGS // 2
_SURVEY_SLACK = 0.1  # in SNR: more than a survey loses, with the fall between its lags
_EDGE_SLACK = 0.8  # in SNR: a survey that ends this near the peak's height goes on, since a lobe may follow


class Shifts(NamedTuple):
    """`table`, (strip, cosine and sine, lag), moves each `strip` of bins to lags `lag_s` apart."""

    table: Array
    strip: int
    lag_s: float
    duration: float


class Scratch(NamedTuple):
    """ramp: (Re and Im, bin of a strip)
    sums: (Re and Im, strip)
    overlaps: (Re and Im of each part, lag), of the last survey
    heights: (lag,), the SNRs of three surveys, side by side
    """

    ramp: Array
    sums: Array
    overlaps: Array
    heights: Array


@functools.lru_cache(maxsize=32)
def shifts(bins: int, duration: int, rate: int) -> Shifts:
    strip, lag_s = min(LANES * max(_STRIP_HZ * duration // LANES, 1), _WIDEST_STRIP), 0.25 / rate
    middles = (np.arange(0, bins, strip) + (strip - 1) / 2) / duration
    angles = 2 * np.pi * np.outer(middles, lag_s * (np.arange(_LAGS) - _CENTRE))
    table = np.stack([np.cos(angles), np.sin(angles)], axis=1).astype(F32)
    return Shifts(table, strip, lag_s, float(duration))


@kernel
def new_scratch(moves: Shifts, filters: int) -> Scratch:
    return Scratch(
        np.empty((2, moves.strip), F32),
        np.empty((2, len(moves.table)), F32),
        np.zeros((2 * filters, _LAGS), F32),
        np.empty(3 * _LAGS, F32),
    )


@inlined
def _pair(array: Array, row: int, at: int) -> Complex:
    return load(array, row * array.shape[1] + at), load(array, (row + 1) * array.shape[1] + at)


@kernel
def _survey(
    data: Array, parts: Array, bins: int, count: int, moves: Shifts, time: float, scratch: Scratch
) -> None:
    """Fill `scratch.overlaps` with <data|part> about `time`, for that `count` of parts."""
    (ramp, sums, overlaps, _), table, strip = scratch, moves.table, moves.strip
    turn, strips = TWO_PI * time / moves.duration, -(-bins // strip)
    for k in range(strip):
        ramp[0, k], ramp[1, k] = cos_sin(k * turn)
    for row in range(0, 2 * count, 2):
        for n in range(strips):
            real = imaginary = spread(F32(0))
            for k in range(0, min(strip, bins - n * strip), LANES):
                pr, pi = times_conjugate(_pair(data, 0, n * strip + k), _pair(parts, row, n * strip + k))
                cosine, sine = _pair(ramp, 0, k)
                real, imaginary = real + pr * cosine - pi * sine, imaginary + pr * sine + pi * cosine
            sums[0, np.uint64(n)], sums[1, np.uint64(n)] = total(real), total(imaginary)
        for n in range(np.uint64(strips)):
            c, s = cos_sin(n * (strip * turn))
            sums[0, n], sums[1, n] = sums[0, n] * c - sums[1, n] * s, sums[0, n] * s + sums[1, n] * c
        for lag in range(0, _LAGS, LANES):
            real = imaginary = spread(F32(0))
            for n in range(strips):
                value, at = (
                    (spread(sums[0, np.uint64(n)]), spread(sums[1, np.uint64(n)])),
                    2 * _LAGS * n + lag,
                )
                more = times(value, (load(table, at), load(table, at + _LAGS)))
                real, imaginary = real + more[0], imaginary + more[1]
            store(overlaps, row * _LAGS + lag, real)
            store(overlaps, (row + 1) * _LAGS + lag, imaginary)


@inlined
def _snr(overlaps: Array, lag: int, rule: SnrRule) -> float:
    summed = 0.0
    for row in range(0, 2 * rule.most_filters, 2):
        summed += term(overlaps[row, lag] ** 2 + overlaps[row + 1, lag] ** 2, rule)
    return to_snr(summed, rule)


@inlined
def _write_overlaps(surveyed: Array, offset: float, overlaps: Array) -> None:
    """The parabolas through a survey's middle three lags, at `offset` lags."""
    for row in range(len(overlaps)):
        early, middle, late = surveyed[row, _CENTRE - 1], surveyed[row, _CENTRE], surveyed[row, _CENTRE + 1]
        overlaps[row] = middle + offset * (late - early + offset * (late + early - 2 * middle)) / 2


@kernel
def refine_peak(
    data: Array,
    parts: Array,
    bins: int,
    rule: SnrRule,
    moves: Shifts,
    time: float,
    threshold: float,
    scratch: Scratch,
    overlaps: Array,
) -> tuple[float, float]:
    """The time (s into the block) and SNR of the highest peak near `time`; 0 if well below `threshold`.

    data: (2, bin), Re and Im of a block's spectrum
    parts: (row, bin), Re and Im of each de-chirped part, of which the first `bins` are not zero
    overlaps: (row,), filled with Re and Im of each part's overlap at the peak
    """
    _, _, surveyed, heights = scratch
    heights[:], centre = 0, time
    for side in (1, 0, 2):
        edge = heights[_LAGS if side == 0 else 2 * _LAGS - 1]
        if side == 1 or edge > max(heights.max(), threshold) - _EDGE_SLACK:
            centre = time + (side - 1) * _LAGS * moves.lag_s
            _survey(data, parts, bins, rule.most_filters, moves, centre, scratch)
            for lag in range(_LAGS):
                heights[side * _LAGS + lag] = _snr(surveyed, lag, rule)
    best_time, best, least = time, 0.0, max(heights.max(), threshold) - _SURVEY_SLACK
    for lag in range(len(heights)):
        if heights[lag] < max(least, heights[max(lag - 1, 0)], heights[min(lag + 1, len(heights) - 1)]):
            continue
        top = time + (lag - len(heights) // 2) * moves.lag_s
        for _ in range(8):
            if top != centre:
                centre = top
                _survey(data, parts, bins, rule.most_filters, moves, centre, scratch)
            early, late = _snr(surveyed, _CENTRE - 1, rule), _snr(surveyed, _CENTRE + 1, rule)
            snr = _snr(surveyed, _CENTRE, rule)
            offset = (late - early) / (2 * max(2 * snr - early - late, 1e-9))
            if abs(offset) <= 1:
                break
            top, offset = top + min(2.0, max(-2.0, offset)) * moves.lag_s, 0.0
        if (snr := snr + (late - early) * offset / 4) > best:
            best_time, best = top + offset * moves.lag_s, snr
            _write_overlaps(surveyed, offset, overlaps)
    return best_time, best
