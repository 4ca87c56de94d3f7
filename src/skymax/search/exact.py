"""The full-band SNR near one time, summed straight from a block's spectrum.

High frequencies can split one coarse peak into lobes a millisecond or two apart. A survey of the
nearby lags picks the highest lobe, and three exact lags then climb it.
"""

import functools
from typing import NamedTuple

import numpy as np

from skymax.physics.compiled import inlined, kernel
from skymax.physics.elementary import F32, TWO_PI, cos_sin
from skymax.physics.parameters import Array
from skymax.search.lanes import LANES, Complex, load, root, spread, store, times, times_conjugate, total

# The survey moves this many bins as one, which costs it a few hundredths in SNR at its widest lags.
STRIP = 2 * LANES
_SURVEY_LAGS = 2 * LANES
_SURVEY_SLACK = 0.1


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
    data: Array, halves: Array, row: int, bins: int, table: Array, turn: float, scratch: Array
) -> None:
    """Add |<data|half>| at the survey's lags to the last two rows of `scratch`."""
    phasor, stride = _ramp(turn, scratch)
    ar = ai = br = bi = spread(F32(0))
    for at in range(0, bins, STRIP):
        following = times(phasor, stride)
        first = times_conjugate(times(_pair(data, 0, at), phasor), _pair(halves, row, at))
        second = times_conjugate(times(_pair(data, 0, at + LANES), following), _pair(halves, row, at + LANES))
        phasor = times(following, stride)
        strip, start = (spread(total(first[0] + second[0])), spread(total(first[1] + second[1]))), 2 * at
        early = times(strip, (load(table, start), load(table, start + 2 * LANES)))
        late = times(strip, (load(table, start + LANES), load(table, start + 3 * LANES)))
        ar, ai, br, bi = ar + early[0], ai + early[1], br + late[0], bi + late[1]
    store(scratch, 2 * LANES, load(scratch, 2 * LANES) + root(ar * ar + ai * ai))
    store(scratch, 3 * LANES, load(scratch, 3 * LANES) + root(br * br + bi * bi))


@kernel
def _three_lags(
    data: Array, halves: Array, row: int, bins: int, nudge: Array, turn: float, scratch: Array
) -> tuple[float, float, float]:
    """|<data|half>| a nudge early, on time and a nudge late."""
    phasor, stride = _ramp(turn, scratch)
    zr = zi = cr = ci = sr = si = spread(F32(0))
    for at in range(0, bins, LANES):
        pr, pi = times_conjugate(times(_pair(data, 0, at), phasor), _pair(halves, row, at))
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
    early, late = np.hypot(total(cr + si), total(ci - sr)), np.hypot(total(cr - si), total(ci + sr))
    return np.float64(early), np.float64(np.hypot(total(zr), total(zi))), np.float64(late)


@kernel
def exact_peak(
    data: Array,
    halves: Array,
    bins: int,
    is_paired: bool,
    moves: Shifts,
    time: float,
    threshold: float,
    scratch: Array,
) -> tuple[float, float]:
    """The time (s into the block) and SNR of the highest peak near `time`.

    Below `threshold` they are rough.
    """
    rows = range(0, 4 if is_paired else 2, 2)
    scratch[2:] = 0
    for row in rows:
        _survey(data, halves, row, bins, moves.survey, TWO_PI * time / moves.duration, scratch)
    best, snr = 0, 0.0
    for lag in range(_SURVEY_LAGS):
        if scratch[2 + lag // LANES, lag % LANES] > snr:
            best, snr = lag, scratch[2 + lag // LANES, lag % LANES]
    time += (best - _SURVEY_LAGS // 2) * moves.nudge_s
    if snr < threshold - _SURVEY_SLACK:
        return time, snr
    for _ in range(8):
        early = snr = late = 0.0
        for row in rows:
            more = _three_lags(data, halves, row, bins, moves.nudge, TWO_PI * time / moves.duration, scratch)
            early, snr, late = early + more[0], snr + more[1], late + more[2]
        offset = (late - early) / (2 * max(2 * snr - early - late, 1e-9))
        if abs(offset) <= 1:
            return time + offset * moves.nudge_s, snr + (late - early) * offset / 4
        time += min(2.0, max(-2.0, offset)) * moves.nudge_s
    return time, snr
