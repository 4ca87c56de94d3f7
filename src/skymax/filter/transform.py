"""The filter's inner loop: product, inverse Fourier transform and threshold, for sixteen filters at once.

Each filter has one SIMD lane (see `kernels.lanes`), so the transform needs no shuffling, and its first and
last passes take in the product and the threshold. It is an in-place radix-8 decimation in frequency, whose
output stays in digit-reversed order: `TransformPlan.place` finds a sample. A *point* is one complex number
in each of the sixteen lanes. `peaks` calls `correlate` once for each block of data.

In this folder a `rule` has the number of filters that each template in the lanes gets, as its `most_filters`.
Filter j of template n has the lane n + j × (`LANES` // `most_filters`).
"""

import functools
from typing import NamedTuple

import numpy as np

from skymax.kernels import lanes
from skymax.kernels.compiling import inlined, kernel
from skymax.kernels.fast_math import F32
from skymax.kernels.lanes import (
    LANES,
    Complex,
    Lanes,
    load,
    load_like,
    root,
    spread,
    store,
    times,
    times_conjugate,
)
from skymax.physics.parameters import Array
from skymax.waveforms.snr_rule import SnrRule

POINT = 2 * LANES  # floats in a point: the real parts, then the imaginary ones
INT16_PEAK = 32000  # a packed filter's largest value is scaled to this, just inside the range of int16
Points = tuple[Complex, ...]


class TransformPlan(NamedTuple):
    """The tables and the output arrays of `correlate`, for one size of transform. Each call overwrites them.

    twiddles: (butterfly, Re and Im of the factors of its outputs 1 to 7), for each pass but the last in turn
    place: (sample,), where each sample's point starts in `work`
    sample: (position,), the sample that ends up at each position
    work: the points, as one flat float32 array that starts on a cache line
    hits: (sample,), with bit n set if template n is above its threshold there
    """

    twiddles: Array
    place: Array
    sample: Array
    work: Array
    hits: Array


@functools.cache
def plan(size: int, in_pairs: bool = False) -> TransformPlan:
    """Return the plan for transforms of `size` points, which is a power of 8, from 64 up.

    in_pairs: whether each lane holds a pair of int16. Every pass but the last then halves its outputs.
    """
    digits = round(np.log2(size)) // 3
    lengths = 8 ** np.arange(digits, 1, -1)  # of the sub-transforms that each pass splits in eight
    angles = np.concatenate([2 * np.pi / n * np.outer(np.arange(n // 8), np.arange(1, 8)) for n in lengths])
    # `order` reverses the base-8 digits of an index. It is its own inverse, so it serves both ways.
    order = np.arange(size).reshape((8,) * digits).T.ravel()
    # There is room for `_offset`'s spare points, and for `work` to start on a multiple of 64 bytes.
    raw = np.zeros(POINT * (size + size // 64) + LANES, F32)
    work = raw[-raw.ctypes.data % 64 // 4 :]
    twiddles = np.exp(1j * angles).astype(np.complex64).view(F32)
    place = (POINT * (order + order // 64)).astype(np.int32)  # as in `_offset`
    if in_pairs:
        twiddles = (
            np.rint(np.iinfo(np.int16).max * twiddles).astype(np.int16).repeat(2, axis=1).view(np.uint32)
        )
    hits = np.zeros(size, np.uint32 if in_pairs else np.uint16)
    return TransformPlan(twiddles, place, order.astype(np.int32), work.view(twiddles.dtype), hits)


@inlined
def _offset(position: int) -> int:
    """Return the index in `work` at which the point at this `position` starts."""
    # A spare point after every 64 keeps a butterfly's eight inputs out of one cache set.
    return POINT * (position + (position >> 6))


@inlined
def _four(a: Complex, b: Complex, c: Complex, d: Complex) -> Points:
    """Return the inverse Fourier transform of four points, not normalised."""
    sr, si, dr, di = a[0] + c[0], a[1] + c[1], a[0] - c[0], a[1] - c[1]
    tr, ti, er, ei = b[0] + d[0], b[1] + d[1], b[0] - d[0], b[1] - d[1]
    return (sr + tr, si + ti), (dr - ei, di + er), (sr - tr, si - ti), (dr + ei, di - er)


@inlined
def _eight(x: Points) -> Points:
    """The radix-8 butterfly: the inverse transform of eight points, from those of the even and odd four."""
    e, o, h = _four(x[0], x[2], x[4], x[6]), _four(x[1], x[3], x[5], x[7]), lanes.over_root_two
    # Outputs k and k + 4 are e[k] ± o[k] e^(2πi k / 8). The terms for k = 1 and 3 are (ar + i ai) / √2 and
    # (-br + i bi) / √2.
    ar, ai, br, bi = o[1][0] - o[1][1], o[1][0] + o[1][1], o[3][0] + o[3][1], o[3][0] - o[3][1]
    return (
        (e[0][0] + o[0][0], e[0][1] + o[0][1]),
        (e[1][0] + h(ar), e[1][1] + h(ai)),
        (e[2][0] - o[2][1], e[2][1] + o[2][0]),
        (e[3][0] - h(br), e[3][1] + h(bi)),
        (e[0][0] - o[0][0], e[0][1] - o[0][1]),
        (e[1][0] - h(ar), e[1][1] - h(ai)),
        (e[2][0] + o[2][1], e[2][1] - o[2][0]),
        (e[3][0] + h(br), e[3][1] - h(bi)),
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
    """Load the eight points that lie `step` floats apart in `work`, from index `at` on."""
    low = _get(work, at), _get(work, at + step), _get(work, at + 2 * step), _get(work, at + 3 * step)
    at += 4 * step
    return (*low, _get(work, at), _get(work, at + step), _get(work, at + 2 * step), _get(work, at + 3 * step))


@inlined
def _turned(value: Complex, twiddles: Array, row: int, output: int) -> Complex:
    """Return `value` times the twiddle factor for this `output`, from 1 to 7, of the butterfly `row`."""
    index = np.uint64(row)
    return times(value, (spread(twiddles[index, 2 * output - 2]), spread(twiddles[index, 2 * output - 1])))


@inlined
def _put_turned(work: Array, at: int, step: int, y: Points, twiddles: Array, row: int) -> None:
    """Store a butterfly's eight outputs `y`, `step` floats apart, each times its twiddle factor."""
    _put(work, at, (lanes.times_one(y[0][0]), lanes.times_one(y[0][1])))
    _put(work, at + step, _turned(y[1], twiddles, row, 1))
    _put(work, at + 2 * step, _turned(y[2], twiddles, row, 2))
    _put(work, at + 3 * step, _turned(y[3], twiddles, row, 3))
    _put(work, at + 4 * step, _turned(y[4], twiddles, row, 4))
    _put(work, at + 5 * step, _turned(y[5], twiddles, row, 5))
    _put(work, at + 6 * step, _turned(y[6], twiddles, row, 6))
    _put(work, at + 7 * step, _turned(y[7], twiddles, row, 7))


@inlined
def _product(data: Array, filters: Array, j: int, m: int, eighth: int) -> Complex:
    """Return data × conj(filter) in every lane, at bin `j` + `m` × `eighth`: input `m` of butterfly `j`."""
    k, at = np.uint64(j + m * eighth), POINT * (8 * j + m)
    real, imaginary = spread(data[0, k]), spread(data[1, k])
    return times_conjugate(
        (real, imaginary), (load_like(filters, at, real), load_like(filters, at + LANES, real))
    )


@inlined
def first_pass(data: Array, filters: Array, twiddles: Array, work: Array, size: int) -> None:
    """Start a transform of `size` points, straight from the product of `correlate`'s first arguments."""
    eighth = size // 8
    for j in range(eighth):
        x = (
            _product(data, filters, j, 0, eighth), _product(data, filters, j, 1, eighth),
            _product(data, filters, j, 2, eighth), _product(data, filters, j, 3, eighth),
            _product(data, filters, j, 4, eighth), _product(data, filters, j, 5, eighth),
            _product(data, filters, j, 6, eighth), _product(data, filters, j, 7, eighth),
        )  # fmt: skip
        _put_turned(work, _offset(j), _offset(eighth), _eight(x), twiddles, j)


@inlined
def middle_passes(start: int, twiddles: Array, work: Array, size: int) -> None:
    """Make the 64 points from the position `start` ready for the last pass. Call it for each 64 in turn.

    Going depth first like this lets the later passes find their points in the nearest cache.
    """
    # Each sub-transform that begins at `start`, of `length` points, is split in eight. `row` is where that
    # pass's twiddle factors begin.
    length = row = size // 8
    while length >= 64:
        if start & (length - 1) == 0:
            step = _offset(length // 8)
            for j in range(length // 8):
                at = _offset(start + j)
                _put_turned(work, at, step, _eight(_get_eight(work, at, step)), twiddles, row + j)
        length //= 8
        row += length


@inlined
def last_pass(position: int, work: Array) -> tuple[int, Points]:
    """Return the eight finished points from this `position` on, after the index in `work` that is theirs."""
    return _offset(position), _eight(_get_eight(work, _offset(position), POINT))


@inlined
def _power(value: Complex, weight: Lanes) -> Lanes:
    return (value[0] * value[0] + value[1] * value[1]) * weight


@inlined
def summed_filters(value: Lanes, count: int) -> Lanes:
    """Add up the lanes of each template's filters, of which it has `count`, into its first lane.

    The other lanes are left with nothing of use. Every shuffle is a fixed one, since a shift that is known
    only at run time would go through memory, and take longer than the whole transform.
    """
    if count < 3:
        return value if count == 1 else value + lanes.down_8(value)
    if count == 3:
        return value + lanes.down_5(value) + lanes.down_10(value)
    total, apart = value, LANES // count
    for _ in range(count - 1):
        if apart > 2:
            total = value + (lanes.down_4(total) if apart == 4 else lanes.down_3(total))
        else:
            total = value + (lanes.down_2(total) if apart == 2 else lanes.down_1(total))
    return total


@inlined
def _finish(work: Array, at: int, value: Complex, weight: Lanes, count: int, one: Lanes) -> int:
    """Store one output point, and return a bit for each lane where Σ `weight` |z|² is above 1.

    The sum is over a template's `count` filters, so only the bits of the templates' first lanes have meaning.
    """
    _put(work, at, value)
    return lanes.exceeds(summed_filters(_power(value, weight), count), one)


@inlined
def _finish_four(work: Array, at: int, y: Points, weight: Lanes, count: int, one: Lanes) -> int:
    """Apply `_finish` to four points that follow each other, and return the bits that any of them sets."""
    return (
        _finish(work, at, y[0], weight, count, one)
        | _finish(work, at + POINT, y[1], weight, count, one)
        | _finish(work, at + 2 * POINT, y[2], weight, count, one)
        | _finish(work, at + 3 * POINT, y[3], weight, count, one)
    )


@kernel
def pack_filter(spectrum: Array, gain: float, lane: int, filters: Array) -> None:
    """Round one filter's coarse band to int16, and put it into a `lane` in the order that `correlate` reads.

    spectrum: (Re and Im, bin), the filter, of which the first bins are taken
    gain: the factor that brings it into the range of int16
    filters: (point / 8, 8, Re and Im, lane). Row j has the eight bins that the first pass's butterfly j
        takes.
    """
    for j in range(filters.shape[0]):
        for m in range(8):
            k = j + m * filters.shape[0]
            filters[j, m, 0, lane] = np.rint(gain * spectrum[0, k])
            filters[j, m, 1, lane] = np.rint(gain * spectrum[1, k])


@kernel
def correlate(data: Array, filters: Array, weights: Array, rule: SnrRule, transform: TransformPlan) -> None:
    """Make one block's coarse series for sixteen filters, and mark the samples that are above threshold.

    The inverse transform z of data × conj(filters) goes into `transform.work`, and the marks into
    `transform.hits`. A template is marked where its filters' w |z|, combined by the `rule`, exceed 1. Square
    roots are slow, so each sample is first screened by the Cauchy–Schwarz bound Σ w² |z|² / s, where s is
    each filter's squared norm. In quadrature, that bound is the test itself.

    data: (Re and Im, bin), the block's spectrum
    filters: (point / 8, 8, Re and Im, lane), from `pack_filter`
    weights: (2, lane), w² and w² / s, where w is the lane's scale over its template's threshold
    """
    twiddles, _, sample, work, hits = transform
    first_pass(data, filters, twiddles, work, len(sample))
    hits[:] = 0
    exact, bound, count, one = load(weights, 0), load(weights, LANES), rule.most_filters, spread(F32(1))
    # This mask has a bit set for each template's first lane.
    first_lanes = (1 << LANES // count) - 1
    for start in range(0, len(sample), 64):
        middle_passes(start, twiddles, work, len(sample))
        # The last pass finishes eight samples at a time. They get the exact test only if one passes the
        # bound.
        for position in range(start, start + 64, 8):
            at, y = last_pass(position, work)
            loud = _finish_four(work, at, y[:4], bound, count, one)
            loud |= _finish_four(work, at + 4 * POINT, y[4:], bound, count, one)
            if loud & first_lanes:
                for m in range(8):
                    power = _power(_get(work, at + POINT * m), exact)
                    terms = power if rule.in_quadrature else root(power)
                    hits[sample[position + m]] = (
                        lanes.exceeds(summed_filters(terms, count), one) & first_lanes
                    )
