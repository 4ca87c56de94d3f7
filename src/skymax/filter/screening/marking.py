"""Filters a screen's parents with two blocks of data at once, and marks the samples that need a closer look.

A parent's series only has to be good to a few hundredths in SNR, and only up to the SNR at which the plain
filter takes over. So this transform works in int16, with the pairs of `kernels.lanes`. A lane holds one
filter, as in `transform`, and the halves of its pair hold two neighbouring blocks.
"""

from typing import NamedTuple, Self

import numpy as np

from skymax.filter.transform import (
    INT16_PEAK,
    POINT,
    TransformPlan,
    first_pass,
    last_pass,
    middle_passes,
    summed_filters,
)
from skymax.kernels.compiling import inlined, kernel
from skymax.kernels.fast_math import F32
from skymax.kernels.lanes import LANES, PRODUCT_DIVISOR, Complex, Lanes, exceeds, load, store
from skymax.physics.parameters import Array

# The transform's output for an SNR of 1. Rounding errs by about 5, and nothing overflows below an SNR of 23.
# A louder peak wraps round, but is still found to be loud, on its flanks.
_UNIT = 1000
_DATA_RANGE = 8  # int16 has room for at least this many standard deviations of the noise, in every bin
_LOSS = 8 * PRODUCT_DIVISOR  # what the product and the three passes that halve divide the output by


class Scales(NamedTuple):
    """The factors that bring the `filters` and the `data` into int16, and the output's `unit` of SNR."""

    filters: float
    data: float
    unit: float

    @classmethod
    def of(cls, highest_filter: float, highest_noise: float) -> Self:
        """Choose them, given the filters' largest modulus and the data's largest standard deviation."""
        filters = INT16_PEAK / highest_filter
        data = min(_UNIT * _LOSS / filters, INT16_PEAK / (_DATA_RANGE * highest_noise))
        return cls(filters, data, filters * data / _LOSS)

    def marks(self, snr: Array, count: int) -> Array:
        """Return the `marks` of `mark`, given the lanes' `snr`, for parents of `count` filters."""
        # Each of a parent's squares is rounded down.
        power = np.floor((self.unit * snr) ** 2 / PRODUCT_DIVISOR) - count
        return np.clip(power, 0, np.iinfo(np.int16).max).astype(np.int16).repeat(2).view(np.uint32)


@kernel
def paired(spectra: Array, scale: float) -> tuple[Array, Array]:
    """Round blocks' `spectra` × `scale` to int16. Return them in pairs, and whether each overflowed.

    spectra: (block, Re and Im, bin). The pairs are (block / 2, Re and Im, bin).
    """
    pairs = np.zeros(((len(spectra) + 1) // 2, 2, spectra.shape[2]), np.uint32)
    overflows = np.zeros(len(spectra), np.bool_)
    for block in range(len(spectra)):
        source, target, shift = (
            spectra[block].reshape(-1),
            pairs[block // 2].reshape(-1),
            np.uint32(16 * (block % 2)),
        )
        changed = 0
        for k in range(len(source)):
            value = F32(scale) * source[k]
            limited = min(max(value, F32(-INT16_PEAK)), F32(INT16_PEAK))
            target[k] |= np.uint32(np.uint16(np.int32(np.rint(limited)))) << shift
            changed += limited != value
        overflows[block] = changed > 0
    return pairs, overflows


@inlined
def _finish(work: Array, at: int, value: Complex, count: int, marks: Lanes) -> int:
    """Store one output point, and return a bit for each half of a lane whose power is above its mark."""
    store(work, at, value[0])
    store(work, at + LANES, value[1])
    return exceeds(summed_filters(value[0] * value[0] + value[1] * value[1], count), marks)


@kernel
def mark(data: Array, filters: Array, marks: Array, count: int, transform: TransformPlan) -> None:
    """Put two blocks' series into `transform.work`, and their marks into `transform.hits`.

    Bit 2 n + b of a hit is set if parent n's SNR passes its mark in block b. Marks are so common that a
    branch on them would cost more than this test of every sample.

    data: (Re and Im, bin), from `paired`
    filters: (point / 8, 8, Re and Im, lane), from `transform.pack_filter`
    marks: (lane,), from `Scales.marks`
    count: each parent's number of filters, which add in quadrature
    """
    twiddles, _, sample, work, hits = transform
    first_pass(data, filters, twiddles, work, len(sample))
    levels = load(marks, 0)
    for start in range(0, len(sample), 64):
        middle_passes(start, twiddles, work, len(sample))
        for position in range(start, start + 64, 8):
            at, y = last_pass(position, work)
            for m in range(8):
                n = np.uint64(sample[np.uint64(position + m)])
                hits[n] = _finish(work, at + m * POINT, y[m], count, levels)
