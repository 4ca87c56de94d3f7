"""The filter's inner loop: product, inverse Fourier transform and threshold, for sixteen filters at once.

Each filter has a lane of its own, so the transform needs no shuffling, and its first and last
passes take in the product and the threshold. It is an in-place radix-8 decimation in frequency,
whose output stays in digit-reversed order: `TransformPlan.place` finds a sample.

In this folder a `rule` has the number of filters that each template of a batch gets, as its `most_filters`.
Filter j of template n has the lane n + j × (`LANES` // `most_filters`).
"""

import functools
from typing import NamedTuple

import numpy as np

from skymax.kernels.compiling import inlined, kernel
from skymax.kernels.fast_math import F32
from skymax.kernels.lanes import (
    LANES,
    Complex,
    Lanes,
    down_a_third,
    down_two_thirds,
    exceeds,
    load,
    root,
    rotated,
    spread,
    store,
    swap_halves,
    times,
    times_conjugate,
)
from skymax.physics.parameters import Array
from skymax.waveforms.snr_rule import SnrRule

POINT = 2 * LANES  # floats in a point: the real parts, then the imaginary ones
Points = tuple[Complex, ...]


class TransformPlan(NamedTuple):
    """`work[place[n]]` starts sample n, and `sample[p]` is the sample that ends up at position p."""

    twiddles: Array
    place: Array
    sample: Array
    work: Array
    hits: Array


@functools.cache
def plan(size: int) -> TransformPlan:
    """`size` is a power of 8, from 64 up."""
    digits = round(np.log2(size)) // 3
    spans = 8 ** np.arange(digits, 1, -1)
    angles = np.concatenate(
        [2 * np.pi / span * np.outer(np.arange(span // 8), np.arange(1, 8)) for span in spans]
    )
    order = np.arange(size).reshape((8,) * digits).T.ravel()
    raw = np.zeros(POINT * (size + size // 64) + LANES, F32)
    work = raw[-raw.ctypes.data % 64 // 4 :]
    twiddles = np.exp(1j * angles).astype(np.complex64).view(F32)
    return TransformPlan(
        twiddles,
        (POINT * (order + order // 64)).astype(np.int32),
        order.astype(np.int32),
        work,
        np.zeros(size, np.uint16),
    )


@inlined
def _offset(position: int) -> int:
    # A spare point after every 64 keeps a butterfly's eight inputs out of one cache set.
    return POINT * (position + (position >> 6))


@inlined
def _four(a: Complex, b: Complex, c: Complex, d: Complex) -> Points:
    sr, si, dr, di = a[0] + c[0], a[1] + c[1], a[0] - c[0], a[1] - c[1]
    tr, ti, er, ei = b[0] + d[0], b[1] + d[1], b[0] - d[0], b[1] - d[1]
    return (sr + tr, si + ti), (dr - ei, di + er), (sr - tr, si - ti), (dr + ei, di - er)


@inlined
def _eight(x: Points) -> Points:
    e, o, h = _four(x[0], x[2], x[4], x[6]), _four(x[1], x[3], x[5], x[7]), spread(F32(np.sqrt(0.5)))
    ar, ai, br, bi = o[1][0] - o[1][1], o[1][0] + o[1][1], o[3][0] + o[3][1], o[3][0] - o[3][1]
    return (
        (e[0][0] + o[0][0], e[0][1] + o[0][1]),
        (e[1][0] + h * ar, e[1][1] + h * ai),
        (e[2][0] - o[2][1], e[2][1] + o[2][0]),
        (e[3][0] - h * br, e[3][1] + h * bi),
        (e[0][0] - o[0][0], e[0][1] - o[0][1]),
        (e[1][0] - h * ar, e[1][1] - h * ai),
        (e[2][0] + o[2][1], e[2][1] - o[2][0]),
        (e[3][0] + h * br, e[3][1] - h * bi),
    )


@inlined
def _get(array: Array, at: int) -> Complex:
    return load(array, at), load(array, at + LANES)


@inlined
def _put(work: Array, at: int, value: Complex) -> None:
    store(work, at, value[0])
    store(work, at + LANES, value[1])


@inlined
def _get_eight(work: Array, at: int, step: int) -> Points:
    low = _get(work, at), _get(work, at + step), _get(work, at + 2 * step), _get(work, at + 3 * step)
    at += 4 * step
    return (*low, _get(work, at), _get(work, at + step), _get(work, at + 2 * step), _get(work, at + 3 * step))


@inlined
def _turned(value: Complex, twiddles: Array, row: int, output: int) -> Complex:
    index = np.uint64(row)
    return times(value, (spread(twiddles[index, 2 * output - 2]), spread(twiddles[index, 2 * output - 1])))


@inlined
def _put_turned(work: Array, at: int, step: int, y: Points, twiddles: Array, row: int) -> None:
    _put(work, at, y[0])
    _put(work, at + step, _turned(y[1], twiddles, row, 1))
    _put(work, at + 2 * step, _turned(y[2], twiddles, row, 2))
    _put(work, at + 3 * step, _turned(y[3], twiddles, row, 3))
    _put(work, at + 4 * step, _turned(y[4], twiddles, row, 4))
    _put(work, at + 5 * step, _turned(y[5], twiddles, row, 5))
    _put(work, at + 6 * step, _turned(y[6], twiddles, row, 6))
    _put(work, at + 7 * step, _turned(y[7], twiddles, row, 7))


@inlined
def _product(data: Array, filters: Array, j: int, m: int, eighth: int) -> Complex:
    k = np.uint64(j + m * eighth)
    return times_conjugate((spread(data[0, k]), spread(data[1, k])), _get(filters, POINT * (8 * j + m)))


@inlined
def _power(value: Complex, weight: Lanes) -> Lanes:
    return (value[0] * value[0] + value[1] * value[1]) * weight


@inlined
def _summed(value: Lanes, parts: int) -> Lanes:
    """The sum over each template's filters, in its first lane. Fixed shuffles are quickest where they serve."""
    if parts < 3:
        return value + spread(F32(parts - 1)) * swap_halves(value)
    if parts == 3:
        return value + down_a_third(value) + down_two_thirds(value)
    total = value
    for part in range(1, parts):
        total = total + rotated(value, part * (LANES // parts))
    return total


@inlined
def _finish(work: Array, at: int, value: Complex, weight: Lanes, parts: int, one: Lanes) -> int:
    _put(work, at, value)
    return exceeds(_summed(_power(value, weight), parts), one)


@inlined
def _finish_four(work: Array, at: int, y: Points, weight: Lanes, parts: int, one: Lanes) -> int:
    return (
        _finish(work, at, y[0], weight, parts, one)
        | _finish(work, at + POINT, y[1], weight, parts, one)
        | _finish(work, at + 2 * POINT, y[2], weight, parts, one)
        | _finish(work, at + 3 * POINT, y[3], weight, parts, one)
    )


@kernel
def pack_filter(half: Array, gain: float, lane: int, filters: Array) -> None:
    """Put `gain` × the first bins of `half` (Re and Im) into a lane, in the order that `correlate` reads."""
    for j in range(filters.shape[0]):
        for m in range(8):
            k = j + m * filters.shape[0]
            filters[j, m, 0, lane], filters[j, m, 1, lane] = (
                np.rint(gain * half[0, k]),
                np.rint(gain * half[1, k]),
            )


@kernel
def correlate(data: Array, filters: Array, weights: Array, rule: SnrRule, transform: TransformPlan) -> None:
    """Transform data × conj(filters) into `work`, and mark in `hits` the lanes above threshold.

    The test is w |z| > 1, with `weights[0]` = w². The terms of a template's parts add.
    Square roots are slow, so for halves Cauchy–Schwarz screens first, with `weights[1]` = w² / (its share).
    """
    twiddles, _, sample, work, hits = transform
    size = len(sample)
    eighth = size // 8
    for j in range(eighth):
        x = (
            _product(data, filters, j, 0, eighth), _product(data, filters, j, 1, eighth),
            _product(data, filters, j, 2, eighth), _product(data, filters, j, 3, eighth),
            _product(data, filters, j, 4, eighth), _product(data, filters, j, 5, eighth),
            _product(data, filters, j, 6, eighth), _product(data, filters, j, 7, eighth),
        )  # fmt: skip
        _put_turned(work, _offset(j), _offset(eighth), _eight(x), twiddles, j)
    hits[:] = 0
    exact, bound, parts, one = load(weights, 0), load(weights, LANES), rule.most_filters, spread(F32(1))
    first_lanes = (1 << LANES // parts) - 1
    # Depth first, so that the later passes find their points in the nearest cache.
    for start in range(0, size, 64):
        span, row = eighth, eighth
        while span >= 64:
            if start & (span - 1) == 0:
                step = _offset(span // 8)
                for j in range(span // 8):
                    at = _offset(start + j)
                    _put_turned(work, at, step, _eight(_get_eight(work, at, step)), twiddles, row + j)
            span //= 8
            row += span
        for position in range(start, start + 64, 8):
            at = _offset(position)
            y = _eight(_get_eight(work, at, POINT))
            loud = _finish_four(work, at, y[:4], bound, parts, one)
            loud |= _finish_four(work, at + 4 * POINT, y[4:], bound, parts, one)
            if loud & first_lanes:
                for m in range(8):
                    power = _power(_get(work, at + POINT * m), exact)
                    terms = power if rule.in_quadrature else root(power)
                    hits[sample[position + m]] = exceeds(_summed(terms, parts), one) & first_lanes
