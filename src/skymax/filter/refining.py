"""The filter's last step: a peak's time and SNR over the whole band, summed straight from a block's spectrum.

`peaks` finds peaks in a coarse series that lacks the high frequencies. Those can split one coarse peak into
lobes a millisecond or two apart. A *survey* gives the full-band overlaps at 32 closely spaced lags about one
time. The first survey picks the highest lobes, and one centred on each lobe measures it.

`grouping` explains the coarse series and de-chirping. `kernels.lanes` has the operations on sixteen numbers
at once: `load` and `store` take flat offsets, `spread` copies a number to every lane, and `total` sums them.
"""

import functools
from typing import NamedTuple

import numpy as np

from skymax.kernels.compiling import inlined, kernel
from skymax.kernels.fast_math import F32, TWO_PI, cos_sin
from skymax.kernels.lanes import LANES, Complex, load, spread, store, times, times_conjugate, total
from skymax.physics.parameters import Array
from skymax.waveforms.filters import snr_term, to_snr
from skymax.waveforms.snr_rule import SnrRule

# A survey shifts a *strip* of bins, about `_STRIP_HZ` wide, by one phase. That is exact at the survey's
# centre, and costs about 0.004 in SNR for each lag from there. A strip is a multiple of `LANES` bins, so in
# the shortest blocks it is wider. It has at most `_WIDEST_STRIP` bins.
_STRIP_HZ, _WIDEST_STRIP = 8, 16 * LANES
# A very heavy template's power would lie in one or two such strips, which could not tell which way its peak
# rises. So the strips are halved until this many cover the template.
_FEWEST_STRIPS = 48
_LAGS = 2 * LANES
_CENTRE = _LAGS // 2
_SURVEY_SLACK = 0.1  # in SNR: more than a survey loses, with the fall between its lags
_EDGE_SLACK = 0.8  # in SNR: a survey that ends this near the peak's height goes on, since a lobe may follow


class Shifts(NamedTuple):
    """The phases that shift a block's spectrum to each lag of a survey.

    table: (strip, cosine and sine, lag), of 2π × the strip's middle frequency × the lag
    strip: the number of frequency bins in a strip
    lag_s: the seconds between lags
    duration: the block's, in seconds
    """

    table: Array
    strip: int
    lag_s: float
    duration: float


class Scratch(NamedTuple):
    """The working arrays of `refine_peak`, made once for many peaks.

    ramp: (Re and Im, bin of a strip), the phases that shift a strip to the survey's centre
    sums: (Re and Im, strip), each strip's overlap there
    overlaps: (Re and Im of each filter, lag), the last survey's result
    heights: (3 × lag,), the SNRs of three surveys, side by side
    """

    ramp: Array
    sums: Array
    overlaps: Array
    heights: Array


def strip_bins(duration: int, template_bins: int) -> int:
    """Return a strip's width in bins, for blocks of `duration` s whose narrowest template has so many."""
    vectors = min(_STRIP_HZ * duration, _WIDEST_STRIP) // LANES
    while vectors > 1 and LANES * vectors * _FEWEST_STRIPS > template_bins:
        vectors //= 2
    return LANES * max(vectors, 1)


@functools.lru_cache(maxsize=32)
def shifts(bins: int, duration: int, rate: int, strip: int) -> Shifts:
    """Return the `Shifts` for blocks of `duration` seconds and that many `bins`, sampled at `rate` Hz."""
    lag_s = 0.25 / rate  # the lags are a quarter of a sample apart
    middles = (np.arange(0, bins, strip) + (strip - 1) / 2) / duration
    angles = 2 * np.pi * np.outer(middles, lag_s * (np.arange(_LAGS) - _CENTRE))
    table = np.stack([np.cos(angles), np.sin(angles)], axis=1).astype(F32)
    return Shifts(table, strip, lag_s, float(duration))


@kernel
def new_scratch(shifting: Shifts, filters: int) -> Scratch:
    """Return the working arrays for templates that have this many `filters`."""
    ramp, sums = np.empty((2, shifting.strip), F32), np.empty((2, len(shifting.table)), F32)
    return Scratch(ramp, sums, np.zeros((2 * filters, _LAGS), F32), np.empty(3 * _LAGS, F32))


@inlined
def _pair(array: Array, row: int, at: int) -> Complex:
    """Load sixteen complex numbers from column `at` on, with Re in `row` and Im in the next row."""
    return load(array, row * array.shape[1] + at), load(array, (row + 1) * array.shape[1] + at)


@kernel
def _survey(
    data: Array, filters: Array, bins: int, count: int, shifting: Shifts, time: float, scratch: Scratch
) -> None:
    """Fill `scratch.overlaps` with the first `count` filters' outputs, at 32 lags about `time`.

    An output at the time t is Σ data × conj(filter) × e^(2πi f t), over the bins. The terms are shifted
    exactly to `time`, and summed within each *strip* of neighbouring bins. Those few sums are then shifted to
    every lag, each as if it had its strip's middle frequency. So all the lags cost little more than one.

    data: (Re and Im, bin), a block's de-chirped spectrum
    filters: (Re and Im of each filter, bin), de-chirped
    bins: how many bins are summed, a multiple of `LANES`
    time: in seconds into the block. Column j of the result is for `time` + (j - `_CENTRE`) × `lag_s`.
    """
    (ramp, sums, overlaps, _), table, strip = scratch, shifting.table, shifting.strip
    # Shifting to `time` turns bin b by b × `turn` radians. For bin k of strip n, that is k × `turn`, which
    # `ramp` holds for all strips, plus n × `strip` × `turn`. The number of strips is rounded up.
    turn, strips = TWO_PI * time / shifting.duration, -(-bins // strip)
    for k in range(strip):
        ramp[0, k], ramp[1, k] = cos_sin(k * turn)
    for row in range(0, 2 * count, 2):
        # 1. Sum data × conj(filter) × `ramp` within each strip, sixteen bins at a time. An unsigned index
        # spares numba its check for negative ones.
        for n in range(strips):
            real = imaginary = spread(F32(0))
            for k in range(0, min(strip, bins - n * strip), LANES):
                pr, pi = times_conjugate(_pair(data, 0, n * strip + k), _pair(filters, row, n * strip + k))
                cosine, sine = _pair(ramp, 0, k)
                real, imaginary = real + pr * cosine - pi * sine, imaginary + pr * sine + pi * cosine
            sums[0, np.uint64(n)], sums[1, np.uint64(n)] = total(real), total(imaginary)
        # 2. Turn each sum by the phase of its strip's first bin, which completes the shift to `time`.
        for n in range(np.uint64(strips)):
            c, s = cos_sin(n * (strip * turn))
            sums[0, n], sums[1, n] = sums[0, n] * c - sums[1, n] * s, sums[0, n] * s + sums[1, n] * c
        # 3. Shift the sums to each lag and add them up. Here the lanes hold sixteen lags.
        for lag in range(0, _LAGS, LANES):
            real = imaginary = spread(F32(0))
            for n in range(strips):
                value = spread(sums[0, np.uint64(n)]), spread(sums[1, np.uint64(n)])
                # `at` is the flat offset of `table[n, 0, lag]`, the cosines. The sines lie `_LAGS` later.
                at = 2 * _LAGS * n + lag
                shifted = times(value, (load(table, at), load(table, at + _LAGS)))
                real, imaginary = real + shifted[0], imaginary + shifted[1]
            store(overlaps, row * _LAGS + lag, real)
            store(overlaps, (row + 1) * _LAGS + lag, imaginary)


@inlined
def _snr(overlaps: Array, lag: int, rule: SnrRule) -> float:
    """Return the SNR at one `lag` of a survey's `overlaps`, (Re and Im of each filter, lag)."""
    summed = 0.0
    for row in range(0, 2 * rule.most_filters, 2):
        summed += snr_term(overlaps[row, lag] ** 2 + overlaps[row + 1, lag] ** 2, rule)
    return to_snr(summed, rule)


@inlined
def _write_overlaps(surveyed: Array, offset: float, overlaps: Array) -> None:
    """Fill `overlaps`, (row,), from `surveyed`, (row, lag), by parabolas `offset` lags from the middle."""
    for row in range(len(overlaps)):
        early, middle, late = surveyed[row, _CENTRE - 1], surveyed[row, _CENTRE], surveyed[row, _CENTRE + 1]
        overlaps[row] = middle + offset * (late - early + offset * (late + early - 2 * middle)) / 2


@kernel
def refine_peak(
    data: Array,
    filters: Array,
    bins: int,
    rule: SnrRule,
    shifting: Shifts,
    time: float,
    threshold: float,
    scratch: Scratch,
    overlaps: Array,
) -> tuple[float, float]:
    """Return the time (s into the block) and full-band SNR of one template's highest peak near `time`.

    One survey is made about `time`, and one on either side if the SNR is still high at that edge. Each local
    maximum that could be the highest is then climbed, with surveys centred on it and a parabola. The SNR is 0
    if every peak is well below `threshold`.

    data: (Re and Im, bin), a block's de-chirped spectrum
    filters: (Re and Im of each filter, bin), de-chirped; only the first `bins` are read
    rule: its `most_filters` is this template's number of filters
    time: the coarse peak's, in seconds into the block
    overlaps: (Re and Im of each filter,), is filled with the filters' outputs at the peak
    """
    _, _, surveyed, heights = scratch
    heights[:], centre = 0, time
    for side in (1, 0, 2):  # the middle survey, then the earlier and the later one
        # `edge` is the middle survey's SNR at its end on this side.
        edge = heights[_LAGS if side == 0 else 2 * _LAGS - 1]
        if side == 1 or edge > max(heights.max(), threshold) - _EDGE_SLACK:
            centre = time + (side - 1) * _LAGS * shifting.lag_s
            _survey(data, filters, bins, rule.most_filters, shifting, centre, scratch)
            for lag in range(_LAGS):
                heights[side * _LAGS + lag] = _snr(surveyed, lag, rule)
    # Only local maxima of at least the height `least` are climbed.
    best_time, best, least = time, 0.0, max(heights.max(), threshold) - _SURVEY_SLACK
    for lag in range(len(heights)):
        if heights[lag] < max(least, heights[max(lag - 1, 0)], heights[min(lag + 1, len(heights) - 1)]):
            continue
        top = time + (lag - len(heights) // 2) * shifting.lag_s
        # Move to the parabola's top, by up to two lags at a time, until it is within a lag of the centre.
        # `centre` is the time of the survey that `surveyed` holds, which need not be made again.
        for _ in range(8):
            if top != centre:
                centre = top
                _survey(data, filters, bins, rule.most_filters, shifting, centre, scratch)
            early, late = _snr(surveyed, _CENTRE - 1, rule), _snr(surveyed, _CENTRE + 1, rule)
            snr = _snr(surveyed, _CENTRE, rule)
            offset = (late - early) / (2 * max(2 * snr - early - late, 1e-9))
            if abs(offset) <= 1:
                break
            top, offset = top + min(2.0, max(-2.0, offset)) * shifting.lag_s, 0.0
        if (snr := snr + (late - early) * offset / 4) > best:
            best_time, best = top + offset * shifting.lag_s, snr
            _write_overlaps(surveyed, offset, overlaps)
    return best_time, best
