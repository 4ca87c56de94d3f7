"""Finds the triggers of a few templates in the blocks that `filtering` has prepared.

The *coarse series* is the SNR from the lower frequencies alone, at the sample rate that they need. Three
sieves follow, each of which is needed far less often than the last:

1. `transform` makes the coarse series, and marks the samples that reach a lowered threshold.
2. In each *tile* of 64 samples, a template's two highest marked peaks are interpolated to quarter samples.
3. Those above the template's `cut`, and not outshone in their window, go to `refining` for the whole band.

A template's *window* is the time within which only its loudest peak is a trigger. `grouping` explains
de-chirping, and `transform` which SIMD lane each filter has. Template n's first lane is lane n.
"""

from typing import NamedTuple

import numpy as np

from skymax.filter.refining import Shifts, new_scratch, refine_peak, shifts, strip_bins
from skymax.filter.transform import TransformPlan, correlate
from skymax.kernels.compiling import inlined, kernel
from skymax.kernels.fast_math import F32
from skymax.kernels.lanes import LANES, exceeds, load, root, spread, store, times
from skymax.physics.parameters import Array
from skymax.waveforms.filters import snr_term, to_snr
from skymax.waveforms.snr_rule import SnrRule

# The Wiener interpolator has `TAP_SPAN` + 1 = 13 taps: a sample, and six on each side. `packing` measures
# what they miss, and lowers the cut by it.
TAP_SPAN = 12
QUARTERS = np.arange(-3, 4) / 4  # the offsets, in samples, at which a peak is interpolated
_BETWEEN_QUARTERS = 0.96  # a peak's highest quarter sample has at least this share of its top
# A tile is shorter than the trigger window, so only its loudest peaks can become triggers.
TILE = 64
# A peak with this many louder ones in its window is dropped unrefined: they will not all fall below it.
_RIVALS = 3


class PackedTemplates(NamedTuple):
    """As many templates as the sixteen SIMD lanes have room for: 16 of one filter, 8 of two, or 5 of three.

    filters: (template, Re and Im of each filter, bin), de-chirped, over the whole band
    bins: (template,), the number of bins after which its filters are zero
    coarse: (point / 8, 8, Re and Im, lane), the filters' coarse band as int16, from `transform.pack_filter`
    scale: (lane,), turns the transform's output into units of SNR
    weights: (2, lane), the thresholds of `transform.correlate`
    cut: (template,), the SNR below which a coarse peak is not refined
    scatter: (template,), of a coarse peak's SNR about the refined one, in noise
    rule: its `most_filters` is the number of filters that each of these templates has
    """

    filters: Array
    bins: Array
    coarse: Array
    scale: Array
    weights: Array
    cut: Array
    scatter: Array
    rule: SnrRule


class BlockSpectra(NamedTuple):
    """The spectra of the overlapping blocks of one de-chirped excerpt.

    spectra: (row, Re and Im, bin), of all the blocks, or of those that a screen left to look at
    numbers: (row,), each one's block
    searched: how many of the first rows are searched at every time
    duration: of each block, in seconds
    step, lead: in seconds. Block b is valid for the times b × `step` + (0 … `step`) of the excerpt, which
        start `lead` into the block.
    rate: of the de-chirped series, in Hz
    taps: (tap, Re and Im, lane), which interpolate the coarse series; lane q is for the offset `QUARTERS[q]`
    """

    spectra: Array
    numbers: Array
    searched: int
    duration: float
    step: float
    lead: float
    rate: int
    taps: Array


@inlined
def _height(work: Array, at: int, first: int, scale: Array, rule: SnrRule) -> float:
    """Return one template's coarse SNR, given its `first` lane, at the sample that starts at `work[at]`."""
    total, stride = 0.0, LANES // rule.most_filters
    for lane in range(first, stride * rule.most_filters, stride):
        total += snr_term(scale[lane] ** 2 * (work[at + lane] ** 2 + work[at + lane + LANES] ** 2), rule)
    return to_snr(total, rule)


@inlined
def interpolate(
    work: Array,
    place: Array,
    n: int,
    lane: int,
    scale: Array,
    rule: SnrRule,
    taps: Array,
    least: float,
    heights: Array,
) -> tuple[float, float]:
    """Return the offset (in samples) and SNR of one template's coarse peak near sample `n`.

    Each filter's output is interpolated to all the `QUARTERS` at once, one to a lane. They are combined into
    SNRs, and a parabola through the highest three gives the top.

    work, place: the transform's output, as in `TransformPlan`
    lane: the template's first
    scale, taps: as in `PackedTemplates` and `BlockSpectra`
    least: a peak that is clearly below this SNR is given the SNR 0, which is quicker
    heights: (lane,), working space
    """
    summed = spread(F32(0))
    stride = LANES // rule.most_filters
    for filter_lane in range(lane, stride * rule.most_filters, stride):
        real = imaginary = spread(F32(0))
        for tap in range(TAP_SPAN + 1):
            # One sample of this filter goes into every lane, and meets that tap's weight for each offset. The
            # arrays are indexed flat, with each Im `LANES` floats after its Re.
            at = place[np.uint64(n + tap - TAP_SPAN // 2)] + filter_lane
            weights = load(taps, 2 * LANES * tap), load(taps, 2 * LANES * tap + LANES)
            product = times((spread(work[np.uint64(at)]), spread(work[np.uint64(at + LANES)])), weights)
            real, imaginary = real + product[0], imaginary + product[1]
        power = spread(scale[filter_lane] * scale[filter_lane]) * (real * real + imaginary * imaginary)
        summed = summed + (power if rule.in_quadrature else root(power))
    lowered = F32(least * _BETWEEN_QUARTERS)
    if not exceeds(summed, spread(lowered * lowered if rule.in_quadrature else lowered)):
        return 0.0, 0.0
    store(heights, 0, root(summed) if rule.in_quadrature else summed)
    # The two outermost offsets serve only as neighbours for the parabola.
    best = 1
    for q in range(2, len(QUARTERS) - 1):
        if heights[q] > heights[best]:
            best = q
    rise = heights[best + 1] - heights[best - 1]
    curvature = max(2 * heights[best] - heights[best - 1] - heights[best + 1], 1e-9)
    offset = min(1.0, max(-1.0, rise / (2 * curvature)))
    return QUARTERS[best] + offset / 4, heights[best] + rise * offset / 4


@kernel
def _coarse_peaks(packed: PackedTemplates, blocks: BlockSpectra, transform: TransformPlan) -> Array:
    """Transform the searched blocks, and list the coarse peaks that pass their `cut`: sieves 1 and 2.

    The result is as the `screened` of `find_peaks`.
    """
    coarse = [(0.0, 0.0, 0.0, 0.0)]  # the first peak only tells numba the list's type
    _, place, _, work, hits = transform
    scale, rule, templates = packed.scale, packed.rule, len(packed.filters)
    rate = len(place) / blocks.duration
    # A sample more at each end: a peak found twice is clustered later, but one found never is lost.
    first, last = int(blocks.lead * rate) - 1, int((blocks.lead + blocks.step) * rate) + 2
    # `tops` and `where`, (template, 2), have the SNRs and the samples of a tile's two highest peaks.
    heights, tops, where = np.empty(LANES, F32), np.zeros((LANES, 2), F32), np.zeros((LANES, 2), np.int64)
    for row in range(blocks.searched):
        correlate(blocks.spectra[row], packed.coarse, packed.weights, rule, transform)
        for tile in range(first - first % TILE, last, TILE):
            active = 0
            for n in range(np.uint64(tile), np.uint64(tile + TILE)):
                active |= hits[n]
            if not active:
                continue
            # Among the marked samples, keep each template's two highest local maxima.
            tops[:] = 0
            for n in range(max(tile, first), min(tile + TILE, last)):
                for lane in range(templates if hits[n] else 0):
                    # Bit `lane` of `hits[n]` marks that template.
                    if not hits[n] >> lane & 1:
                        continue
                    height = _height(work, place[n], lane, scale, rule)
                    if height <= tops[lane, 1] or height < _height(work, place[n - 1], lane, scale, rule):
                        continue
                    if height >= _height(work, place[n + 1], lane, scale, rule):
                        # The highest is copied to second place, where a new peak of rank 1 overwrites it.
                        rank = 0 if height > tops[lane, 0] else 1
                        tops[lane, 1], where[lane, 1] = tops[lane, 0], where[lane, 0]
                        tops[lane, rank], where[lane, rank] = height, n
            # Interpolate those, and list the ones that pass the cut.
            for lane in range(templates):
                for rank in range(2):
                    if tops[lane, rank] > 0:
                        n = where[lane, rank]
                        offset, height = interpolate(
                            work, place, n, lane, scale, rule, blocks.taps, packed.cut[lane], heights
                        )
                        if height > packed.cut[lane]:
                            time = blocks.numbers[row] * blocks.step + (n + offset) / rate - blocks.lead
                            coarse.append((float(lane), time, float(height), float(row)))
    return np.array(coarse)[1:]


def find_peaks(
    packed: PackedTemplates,
    blocks: BlockSpectra,
    transform: TransformPlan,
    threshold: float,
    window: float,
    screened: Array,
) -> Array:
    """Return the full-band peaks above `threshold` that may be their template's loudest in `window` seconds.

    The coarse peaks are found first. One is refined unless its window holds `_RIVALS` louder ones, or one
    that is louder beyond all doubt. The caller must still cluster the result.

    screened: (peak, column), the coarse peaks that a screen has found in the blocks that are not searched.
        The columns are the template's number in `packed`, the time (s into the excerpt), the SNR, and the
        row of `blocks`.

    The result has the first three of those columns, and then Re and Im of each filter's output.
    """
    coarse = np.concatenate([_coarse_peaks(packed, blocks, transform), screened])
    coarse = coarse[np.lexsort((coarse[:, 1], coarse[:, 0]))]
    order, duration = np.lexsort((-coarse[:, 2], coarse[:, 0])), int(blocks.duration)
    bins = blocks.spectra.shape[2]
    shifting = shifts(bins, duration, blocks.rate, strip_bins(duration, packed.bins.min(initial=bins)))
    return _refined(packed, blocks, shifting, coarse, order, threshold, window)


@kernel
def _refined(
    packed: PackedTemplates,
    blocks: BlockSpectra,
    shifting: Shifts,
    coarse: Array,
    order: Array,
    threshold: float,
    window: float,
) -> Array:
    """Sieve 3, for `coarse` peaks that are sorted by template and time. It takes them in this `order`."""
    scratch = new_scratch(shifting, packed.rule.most_filters)
    peaks = np.zeros((len(coarse), 3 + 2 * packed.rule.most_filters))
    reach = window - 0.01  # a rival must be this near, to stay within the window when both are refined
    # A loud signal raises peaks all along its chirp. Taking the loudest first, and skipping those that it
    # outshines, keeps it cheap. A coarse peak may be overstated, or a repeat, so once it has been refined it
    # counts as a rival only with its true SNR.
    rivals = np.zeros(len(coarse))
    for n in order:
        lane, time, height, row = int(coarse[n, 0]), coarse[n, 1], coarse[n, 2], int(coarse[n, 3])
        first = last = n
        while first > 0 and coarse[first - 1, 0] == lane and coarse[first - 1, 1] > time - reach:
            first -= 1
        while last < len(coarse) and coarse[last, 0] == lane and coarse[last, 1] < time + reach:
            last += 1
        # Noise moves a peak by up to five times its scatter, and a loud transient in proportion to its SNR.
        louder, out_of_reach = 0, height + packed.scatter[lane] * (5 + 2 * height)
        for other in range(first, last):
            louder += _RIVALS if rivals[other] > out_of_reach else rivals[other] > height
        if louder >= _RIVALS:
            rivals[n] = height
            continue
        origin = blocks.numbers[row] * blocks.step - blocks.lead
        time, snr = refine_peak(
            blocks.spectra[row], packed.filters[lane], packed.bins[lane], packed.rule,
            shifting, time - origin, threshold, scratch, peaks[n, 3:],
        )  # fmt: skip
        is_new = snr >= threshold
        for other in range(first, last):
            is_new &= peaks[other, 2] == 0 or abs(peaks[other, 1] - origin - time) > shifting.lag_s
        if is_new:
            peaks[n, 0], peaks[n, 1], peaks[n, 2], rivals[n] = lane, time + origin, snr, snr
    return peaks[peaks[:, 2] > 0]
