"""The full-band SNR near one time, summed straight from a block's spectrum.

High frequencies can split one coarse peak into lobes a millisecond or two apart. A survey of the
nearby lags picks the highest lobes, and three full sums then climb each.
"""

import functools
from typing import NamedTuple

import numpy as np

from skymax.filter.transform import Layout, term, to_snr
from skymax.kernels.compiling import inlined, kernel
from skymax.kernels.fast_math import F32, TWO_PI, cos_sin
from skymax.kernels.lanes import LANES, Complex, load, root, spread, store, times, times_conjugate, total
from skymax.physics.parameters import Array

# The survey moves this many bins as one, which costs it a few hundredths in SNR at its widest lags.
STRIP = 2 * LANES
_SURVEY_LAGS = 2 * LANES
_SURVEY_SLACK = 0.1  # in SNR: a few times what the survey can lose
_EDGE_SLACK = 0.8  # in SNR: a survey that ends this near the peak's height goes on, since a lobe may follow
# Rows 0 to 9 are the sums' own. The rest hold the heights of three surveys, side by side.
_HEIGHTS_ROW = 10
SCRATCH_ROWS = _HEIGHTS_ROW + 3 * _SURVEY_LAGS // LANES


class Shifts(NamedTuple):
    """Cosines and sines that move a block: each bin by `nudge_s`, and each strip to every survey lag."""

    nudge: Array
    survey: Array
    nudge_s: float
    duration: float


@functools.lru_cache(maxsize=32)
def shifts(bins: int, duration: int, rate: int) -> Shifts:
    nudge_s = 0.25 / rate
    angles = 2 * np.pi * nudge_s * np.arange(bins) / duration
    wide = np.outer(angles.reshape(-1, STRIP).mean(axis=1), np.arange(_SURVEY_LAGS) - _SURVEY_LAGS // 2)
    survey = np.stack([np.cos(wide), np.sin(wide)], axis=1).astype(F32)
    return Shifts(np.array([np.cos(angles), np.sin(angles)], F32), survey, nudge_s, float(duration))


@inlined
def _pair(array: Array, row: int, at: int) -> Complex:
    return load(array, row * array.shape[1] + at), load(array, (row + 1) * array.shape[1] + at)


@inlined
def _ramp(turn: float, scratch: Array) -> tuple[Complex, Complex]:
    """e^(ik `turn`) for the first sixteen bins k, and the factor that leads to the next sixteen."""
    for lane in range(LANES):
        scratch[0, lane], scratch[1, lane] = cos_sin(lane * turn)
    return _pair(scratch, 0, 0), (spread(F32(np.cos(LANES * turn))), spread(F32(np.sin(LANES * turn))))


@kernel
def _survey(
    data: Array, parts: Array, row: int, bins: int, table: Array, turn: float, layout: Layout, scratch: Array
) -> None:
    """Add the `term` of <data|part> at the survey's lags to rows 2 and 3 of `scratch`."""
    phasor, stride = _ramp(turn, scratch)
    ar = ai = br = bi = spread(F32(0))
    for at in range(0, bins, STRIP):
        following = times(phasor, stride)
        first = times_conjugate(times(_pair(data, 0, at), phasor), _pair(parts, row, at))
        second = times_conjugate(times(_pair(data, 0, at + LANES), following), _pair(parts, row, at + LANES))
        phasor = times(following, stride)
        strip, start = (spread(total(first[0] + second[0])), spread(total(first[1] + second[1]))), 2 * at
        early = times(strip, (load(table, start), load(table, start + 2 * LANES)))
        late = times(strip, (load(table, start + LANES), load(table, start + 3 * LANES)))
        ar, ai, br, bi = ar + early[0], ai + early[1], br + late[0], bi + late[1]
    for at, power in ((2 * LANES, ar * ar + ai * ai), (3 * LANES, br * br + bi * bi)):
        store(scratch, at, load(scratch, at) + (power if layout.in_quadrature else root(power)))


@kernel
def _three_lags(
    data: Array, parts: Array, row: int, bins: int, nudge: Array, turn: float, scratch: Array
) -> tuple[float, float, float]:
    """|<data|part>|² a nudge early, on time and a nudge late. The overlaps go into `scratch[4 + row]`."""
    phasor, stride = _ramp(turn, scratch)
    zr = zi = cr = ci = sr = si = spread(F32(0))
    for at in range(0, bins, LANES):
        pr, pi = times_conjugate(times(_pair(data, 0, at), phasor), _pair(parts, row, at))
        cosine, sine = _pair(nudge, 0, at)
        zr, zi, cr, ci, sr, si = (
            zr + pr,
            zi + pi,
            cr + pr * cosine,
            ci + pi * cosine,
            sr + pr * sine,
            si + pi * sine,
        )
        phasor = times(phasor, stride)
    real, imaginary = scratch[4 + row], scratch[5 + row]
    real[0], real[1], real[2] = total(cr + si), total(zr), total(cr - si)
    imaginary[0], imaginary[1], imaginary[2] = total(ci - sr), total(zi), total(ci + sr)
    early, late = real[0] ** 2 + imaginary[0] ** 2, real[2] ** 2 + imaginary[2] ** 2
    return np.float64(early), np.float64(real[1] ** 2 + imaginary[1] ** 2), np.float64(late)


@inlined
def _write_overlaps(scratch: Array, offset: float, overlaps: Array) -> None:
    """The parabolas through the last three lags' overlaps, at `offset` nudges."""
    for part in range(len(overlaps)):
        early, middle, late = scratch[4 + part, 0], scratch[4 + part, 1], scratch[4 + part, 2]
        overlaps[part] = middle + offset * (late - early + offset * (late + early - 2 * middle)) / 2


@kernel
def _climb(
    data: Array, parts: Array, bins: int, layout: Layout, moves: Shifts, time: float, scratch: Array
) -> tuple[float, float, float]:
    """The time and SNR at the top of one lobe, and its offset from the three lags left in `scratch`."""
    for _ in range(8):
        early = snr = late = 0.0
        for row in range(0, 2 * layout.parts, 2):
            more = _three_lags(data, parts, row, bins, moves.nudge, TWO_PI * time / moves.duration, scratch)
            early, snr, late = (
                early + term(more[0], layout),
                snr + term(more[1], layout),
                late + term(more[2], layout),
            )
        early, snr, late = to_snr(early, layout), to_snr(snr, layout), to_snr(late, layout)
        offset = (late - early) / (2 * max(2 * snr - early - late, 1e-9))
        if abs(offset) <= 1:
            return time + offset * moves.nudge_s, snr + (late - early) * offset / 4, offset
        time += min(2.0, max(-2.0, offset)) * moves.nudge_s
    return time, snr, 0.0


@kernel
def refine_peak(
    data: Array,
    parts: Array,
    bins: int,
    layout: Layout,
    moves: Shifts,
    time: float,
    threshold: float,
    scratch: Array,
    overlaps: Array,
) -> tuple[float, float]:
    """The time (s into the block) and SNR of the highest peak near `time`; 0 if well below `threshold`.

    data: (2, bin), Re and Im of a block's spectrum
    parts: (row, bin), Re and Im of each de-chirped part, of which the first `bins` are not zero
    scratch: (`SCRATCH_ROWS`, lane)
    overlaps: (row,), filled with Re and Im of each part's overlap at the peak
    """
    heights, width = scratch[_HEIGHTS_ROW:].ravel(), _SURVEY_LAGS * moves.nudge_s
    heights[:] = 0
    for side in (1, 0, 2):
        edge = heights[_SURVEY_LAGS if side == 0 else 2 * _SURVEY_LAGS - 1]
        if side == 1 or edge > max(heights.max(), threshold) - _EDGE_SLACK:
            scratch[2:_HEIGHTS_ROW] = 0
            for row in range(0, 2 * layout.parts, 2):
                turn = TWO_PI * (time + (side - 1) * width) / moves.duration
                _survey(data, parts, row, bins, moves.survey, turn, layout, scratch)
            for lag in range(_SURVEY_LAGS):
                heights[side * _SURVEY_LAGS + lag] = to_snr(scratch[2 + lag // LANES, lag % LANES], layout)
    best_time, best, least = time, 0.0, max(heights.max(), threshold) - _SURVEY_SLACK
    for lag in range(len(heights)):
        before, after = heights[max(lag - 1, 0)], heights[min(lag + 1, len(heights) - 1)]
        if heights[lag] >= max(least, before, after):
            start = time + (lag - len(heights) // 2) * moves.nudge_s
            top, snr, offset = _climb(data, parts, bins, layout, moves, start, scratch)
            if snr > best:
                best_time, best = top, snr
                _write_overlaps(scratch, offset, overlaps)
    return best_time, best
