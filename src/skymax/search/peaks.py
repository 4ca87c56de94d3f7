"""From the coarse SNR series to exact triggers.

The coarse series holds only the lower frequencies, at the rate that they need. Its loud samples are
interpolated, and peaks that could still reach the threshold are recomputed over the whole band.
"""

from typing import NamedTuple

import numpy as np

from skymax.physics.compiled import inlined, kernel
from skymax.physics.elementary import F32
from skymax.physics.parameters import Array
from skymax.search.exact import Shifts, exact_peak
from skymax.search.lanes import LANES, load, root, spread, store, times
from skymax.search.transform import Plan, correlate

TAPS = 12
QUARTERS = np.arange(-3, 4) / 4
# A tile is shorter than the trigger window, so only its loudest peaks can become triggers.
TILE = 64
_RIVALS = 3


class Batch(NamedTuple):
    """Up to 16 aligned templates, or 8 precessing ones whose weaker halves take lanes 8 to 15.

    `halves` are the de-chirped templates, of which the first `bins` are not zero. `scale` turns a
    lane into SNR. A coarse peak below `floor` cannot become a trigger, and the exact SNR is within
    `doubt[0] + doubt[1] * snr` of it.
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

    Block b is valid for times b × `step` + (0 … `step`), which lie `lead` s into it. `taps`
    interpolate the coarse series.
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
    """Rows of template, time and SNR for the peaks above `threshold` that may be the loudest in their
    window.
    """
    templates = len(batch.halves)
    found = np.empty((templates, 2 * len(blocks.spectra) * (len(transform.place) // TILE), 3))
    counts, scratch = np.zeros(templates, np.int64), np.empty((4, LANES), F32)
    _coarse_peaks(batch, blocks, transform, found, counts)
    peaks, count = np.empty((counts.sum(), 3)), 0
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
                time, snr = exact_peak(
                    blocks.spectra[block], batch.halves[lane], batch.bins[lane], batch.is_paired,
                    blocks.shifts, time - origin, threshold, scratch,
                )  # fmt: skip
                if snr >= threshold:
                    peaks[count, 0], peaks[count, 1], peaks[count, 2] = lane, time + origin, snr
                    count += 1
    return peaks[:count]
