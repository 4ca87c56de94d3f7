"""From the coarse SNR series to triggers.

The coarse series holds only the lower frequencies, at the rate that they need. Three sieves follow,
each far rarer than the last:

1. The transform marks the samples whose Cauchy–Schwarz bound reaches the coarse threshold.
2. In each tile, a template's two highest marked peaks are interpolated to quarter samples.
3. Those above the template's floor, and not outshone in their window, are refined over the whole band.
"""

from typing import NamedTuple

import numpy as np

from skymax.filter.refining import SCRATCH_ROWS, Shifts, refine_peak
from skymax.filter.transform import Plan, correlate
from skymax.kernels.compiling import inlined, kernel
from skymax.kernels.fast_math import F32
from skymax.kernels.lanes import LANES, load, root, spread, store, times
from skymax.physics.parameters import Array

TAPS = 12  # of the Wiener interpolator; `filtering` measures what they miss, and lowers the floor by it
QUARTERS = np.arange(-3, 4) / 4
# A tile is shorter than the trigger window, so only its loudest peaks can become triggers.
TILE = 64
# A peak with this many louder ones in its window is dropped unrefined: they will not all fall below it.
_RIVALS = 3
PEAK_COLUMNS = 7


class Batch(NamedTuple):
    """Up to 16 aligned templates, or 8 precessing ones whose weaker halves take lanes 8 to 15.

    halves: (template, 4, bin), de-chirped, of which the first `bins[template]` are not zero
    filters: (point / 8, 8, Re and Im, lane), the coarse band as int16, in the transform's order
    scale: (lane,), turns the transform's output into SNR
    weights: (2, lane), the thresholds of `correlate`
    floor: (template,), below which a coarse peak cannot become a trigger
    doubt: (template, 2); the refined SNR is within `doubt[0] + doubt[1] * snr` of the coarse one
    """

    halves: Array
    bins: Array
    filters: Array
    scale: Array
    weights: Array
    floor: Array
    doubt: Array
    is_paired: bool


class Blocks(NamedTuple):
    """Spectra of overlapping blocks, `duration` s long and `step` s apart.

    Block b is valid for times b × `step` + (0 … `step`), which lie `lead` s into it.

    spectra: (block, Re and Im, bin)
    taps: (tap, Re and Im, quarter sample), which interpolate the coarse series
    """

    spectra: Array
    duration: float
    step: float
    lead: float
    shifts: Shifts
    taps: Array


@inlined
def _height(work: Array, at: int, lane: int, scale: Array, is_paired: bool) -> float:
    at += lane
    height = scale[lane] * np.sqrt(work[at] ** 2 + work[at + LANES] ** 2)
    if is_paired:
        height += scale[lane + 8] * np.sqrt(work[at + 8] ** 2 + work[at + 8 + LANES] ** 2)
    return height


@kernel
def _interpolate(
    work: Array, place: Array, n: int, lane: int, scale: Array, is_paired: bool, taps: Array, heights: Array
) -> tuple[float, float]:
    """The offset (samples) and height of the peak near sample `n`."""
    heights[:] = 0
    for half in range(lane, lane + 9 if is_paired else lane + 1, 8):
        real = imaginary = spread(F32(0))
        for tap in range(TAPS + 1):
            at = place[n + tap - TAPS // 2] + half
            weights = load(taps, 2 * LANES * tap), load(taps, 2 * LANES * tap + LANES)
            term = times((spread(work[at]), spread(work[at + LANES])), weights)
            real, imaginary = real + term[0], imaginary + term[1]
        store(heights, 0, load(heights, 0) + spread(scale[half]) * root(real * real + imaginary * imaginary))
    best = 1
    for q in range(2, len(QUARTERS) - 1):
        if heights[q] > heights[best]:
            best = q
    rise = heights[best + 1] - heights[best - 1]
    offset = min(
        1.0, max(-1.0, rise / (2 * max(2 * heights[best] - heights[best - 1] - heights[best + 1], 1e-9)))
    )
    return QUARTERS[best] + offset / 4, heights[best] + rise * offset / 4


@kernel
def _coarse_peaks(batch: Batch, blocks: Blocks, transform: Plan, found: Array, counts: Array) -> None:
    """Fill `found[template]` with rows of time, coarse SNR and block."""
    _, place, _, work, hits = transform
    scale, is_paired, templates = batch.scale, batch.is_paired, len(batch.halves)
    rate = len(place) / blocks.duration
    # A sample more at each end: a peak found twice is clustered later, but one found never is lost.
    first, last = int(blocks.lead * rate) - 1, int((blocks.lead + blocks.step) * rate) + 2
    heights, tops, where = np.empty(LANES, F32), np.zeros((LANES, 2), F32), np.zeros((LANES, 2), np.int64)
    for block in range(len(blocks.spectra)):
        correlate(blocks.spectra[block], batch.filters, batch.weights, is_paired, transform)
        for tile in range(first - first % TILE, last, TILE):
            active = 0
            for n in range(np.uint64(tile), np.uint64(tile + TILE)):
                active |= hits[n]
            if not active:
                continue
            tops[:] = 0
            for n in range(max(tile, first), min(tile + TILE, last)):
                for lane in range(templates if hits[n] else 0):
                    if not hits[n] >> lane & 1:
                        continue
                    height = _height(work, place[n], lane, scale, is_paired)
                    if height <= tops[lane, 1] or height < _height(
                        work, place[n - 1], lane, scale, is_paired
                    ):
                        continue
                    if height >= _height(work, place[n + 1], lane, scale, is_paired):
                        rank = 0 if height > tops[lane, 0] else 1
                        tops[lane, 1], where[lane, 1] = tops[lane, 0], where[lane, 0]
                        tops[lane, rank], where[lane, rank] = height, n
            for lane in range(templates):
                for rank in range(2):
                    if tops[lane, rank] > 0:
                        n = where[lane, rank]
                        offset, height = _interpolate(
                            work, place, n, lane, scale, is_paired, blocks.taps, heights
                        )
                        if height > batch.floor[lane]:
                            found[lane, counts[lane], 0] = (
                                block * blocks.step + (n + offset) / rate - blocks.lead
                            )
                            found[lane, counts[lane], 1], found[lane, counts[lane], 2] = height, block
                            counts[lane] += 1


@kernel
def find_peaks(batch: Batch, blocks: Blocks, transform: Plan, threshold: float, window: float) -> Array:
    """The peaks above `threshold` that may be the loudest in their window.

    Each row holds the template's lane, the time (s), the SNR, and Re and Im of each half's overlap.
    """
    templates = len(batch.halves)
    found = np.empty((templates, 2 * len(blocks.spectra) * (len(transform.place) // TILE), 3))
    counts, scratch = np.zeros(templates, np.int64), np.empty((SCRATCH_ROWS, LANES), F32)
    _coarse_peaks(batch, blocks, transform, found, counts)
    peaks, count = np.empty((counts.sum(), PEAK_COLUMNS)), 0
    for lane in range(templates):
        start = 0
        for n in range(counts[lane]):
            time, height = found[lane, n, 0], found[lane, n, 1]
            # A loud signal raises peaks all along its chirp. Skipping the outshone keeps it cheap.
            while found[lane, start, 0] < time - 2 * window:
                start += 1
            louder, out_of_reach = 0, height + batch.doubt[lane, 0] + batch.doubt[lane, 1] * height
            for other in range(start, counts[lane]):
                if found[lane, other, 0] > time + 2 * window or louder >= _RIVALS:
                    break
                if found[lane, other, 1] > height and abs(found[lane, other, 0] - time) < window - 0.01:
                    louder += _RIVALS if found[lane, other, 1] > out_of_reach else 1
            if louder < _RIVALS:
                block = int(found[lane, n, 2])
                origin = block * blocks.step - blocks.lead
                time, snr = refine_peak(
                    blocks.spectra[block], batch.halves[lane], batch.bins[lane], batch.is_paired,
                    blocks.shifts, time - origin, threshold, scratch, peaks[count, 3:],
                )  # fmt: skip
                if snr >= threshold:
                    peaks[count, 0], peaks[count, 1], peaks[count, 2] = lane, time + origin, snr
                    count += 1
    return peaks[:count]
