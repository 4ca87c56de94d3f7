"""From the coarse SNR series to triggers.

The coarse series holds only the lower frequencies, at the rate that they need. Three sieves follow,
each far rarer than the last:

1. The transform marks the samples whose Cauchy–Schwarz bound reaches the coarse threshold.
2. In each tile, a template's two highest marked peaks are interpolated to quarter samples.
3. Those above the template's floor, and not outshone in their window, are refined over the whole band.
"""

from typing import NamedTuple

import numpy as np

from skymax.filter.refining import Shifts, new_scratch, refine_peak
from skymax.filter.transform import TransformPlan, correlate
from skymax.kernels.compiling import inlined, kernel
from skymax.kernels.fast_math import F32
from skymax.kernels.lanes import LANES, load, root, spread, store, times
from skymax.physics.parameters import Array
from skymax.waveforms.filters import term, to_snr
from skymax.waveforms.snr_rule import SnrRule

TAPS = 12  # of the Wiener interpolator; `filtering` measures what they miss, and lowers the floor by it
QUARTERS = np.arange(-3, 4) / 4
# A tile is shorter than the trigger window, so only its loudest peaks can become triggers.
TILE = 64
# A peak with this many louder ones in its window is dropped unrefined: they will not all fall below it.
_RIVALS = 3


class Batch(NamedTuple):
    """As many templates as the lanes have room for: 16 of one part, 8 of two, or 5 of three.

    parts: (template, row, bin), de-chirped, of which the first `bins[template]` are not zero
    filters: (point / 8, 8, Re and Im, lane), the coarse band as int16, in the transform's order
    scale: (lane,), turns the transform's output into SNR
    weights: (2, lane), the thresholds of `correlate`
    floor: (template,), below which a coarse peak cannot become a trigger
    doubt: (template, 2); the refined SNR is within `doubt[0] + doubt[1] * snr` of the coarse one
    """

    parts: Array
    bins: Array
    filters: Array
    scale: Array
    weights: Array
    floor: Array
    doubt: Array
    rule: SnrRule


class BlockSpectra(NamedTuple):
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
def _height(work: Array, at: int, first: int, scale: Array, rule: SnrRule) -> float:
    total, stride = 0.0, LANES // rule.most_filters
    for lane in range(first, stride * rule.most_filters, stride):
        total += term(scale[lane] ** 2 * (work[at + lane] ** 2 + work[at + lane + LANES] ** 2), rule)
    return to_snr(total, rule)


@inlined
def _interpolate(
    work: Array,
    place: Array,
    n: int,
    lane: int,
    scale: Array,
    rule: SnrRule,
    taps: Array,
    heights: Array,
) -> tuple[float, float]:
    """The offset (samples) and height of the peak near sample `n`."""
    heights[:] = 0
    stride = LANES // rule.most_filters
    for part in range(lane, stride * rule.most_filters, stride):
        real = imaginary = spread(F32(0))
        for tap in range(TAPS + 1):
            at = place[n + tap - TAPS // 2] + part
            weights = load(taps, 2 * LANES * tap), load(taps, 2 * LANES * tap + LANES)
            product = times((spread(work[at]), spread(work[at + LANES])), weights)
            real, imaginary = real + product[0], imaginary + product[1]
        power = spread(scale[part] * scale[part]) * (real * real + imaginary * imaginary)
        store(heights, 0, load(heights, 0) + (power if rule.in_quadrature else root(power)))
    if rule.in_quadrature:
        store(heights, 0, root(load(heights, 0)))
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
def _coarse_peaks(
    batch: Batch, blocks: BlockSpectra, transform: TransformPlan, found: Array, counts: Array
) -> None:
    """Fill `found[template]` with rows of time, coarse SNR and block."""
    _, place, _, work, hits = transform
    scale, rule, templates = batch.scale, batch.rule, len(batch.parts)
    rate = len(place) / blocks.duration
    # A sample more at each end: a peak found twice is clustered later, but one found never is lost.
    first, last = int(blocks.lead * rate) - 1, int((blocks.lead + blocks.step) * rate) + 2
    heights, tops, where = np.empty(LANES, F32), np.zeros((LANES, 2), F32), np.zeros((LANES, 2), np.int64)
    for block in range(len(blocks.spectra)):
        correlate(blocks.spectra[block], batch.filters, batch.weights, rule, transform)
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
                    height = _height(work, place[n], lane, scale, rule)
                    if height <= tops[lane, 1] or height < _height(work, place[n - 1], lane, scale, rule):
                        continue
                    if height >= _height(work, place[n + 1], lane, scale, rule):
                        rank = 0 if height > tops[lane, 0] else 1
                        tops[lane, 1], where[lane, 1] = tops[lane, 0], where[lane, 0]
                        tops[lane, rank], where[lane, rank] = height, n
            for lane in range(templates):
                for rank in range(2):
                    if tops[lane, rank] > 0:
                        n = where[lane, rank]
                        offset, height = _interpolate(work, place, n, lane, scale, rule, blocks.taps, heights)
                        if height > batch.floor[lane]:
                            found[lane, counts[lane], 0] = (
                                block * blocks.step + (n + offset) / rate - blocks.lead
                            )
                            found[lane, counts[lane], 1], found[lane, counts[lane], 2] = height, block
                            counts[lane] += 1


@kernel
def find_peaks(
    batch: Batch, blocks: BlockSpectra, transform: TransformPlan, threshold: float, window: float
) -> Array:
    """The peaks above `threshold` that may be the loudest in their window.

    Each row holds the template's lane, the time (s), the SNR, and Re and Im of each part's overlap.
    """
    templates = len(batch.parts)
    found = np.empty((templates, 2 * len(blocks.spectra) * (len(transform.place) // TILE), 3))
    counts, scratch = np.zeros(templates, np.int64), new_scratch(blocks.shifts, batch.rule.most_filters)
    _coarse_peaks(batch, blocks, transform, found, counts)
    peaks, count = np.empty((counts.sum(), 3 + 2 * batch.rule.most_filters)), 0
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
                    blocks.spectra[block], batch.parts[lane], batch.bins[lane], batch.rule,
                    blocks.shifts, time - origin, threshold, scratch, peaks[count, 3:],
                )  # fmt: skip
                if snr >= threshold:
                    peaks[count, 0], peaks[count, 1], peaks[count, 2] = lane, time + origin, snr
                    count += 1
    return peaks[:count]
