"""Measures templates' highest ρ² in millions of short windows of one detector's data, with no threshold.

A search follows up a loud trigger by looking in the other detectors, in the coincidence window of every time
slide. This is the plain filter's coarse series (see `filtering`), read only in those windows. It leaves out
the highest frequencies, so it is good to a few per cent in ρ². `follow_up.loudest_near` is the exact form.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft

from skymax.filter.blocks import Blocking, Dechirper
from skymax.filter.chunks import DetectorData
from skymax.filter.grouping import WIDE_HZ, Group, Grouper
from skymax.filter.packing import pack_coarse
from skymax.filter.transform import TransformPlan, correlate, plan, summed_filters
from skymax.kernels.compiling import inlined, kernel
from skymax.kernels.fast_math import F32
from skymax.kernels.lanes import LANES, Lanes, larger, load, root, smaller, spread, store
from skymax.parallel import parallel_map
from skymax.physics.grid import NoiseBand
from skymax.physics.parameters import Array, Table
from skymax.strain.segments import expanded
from skymax.strain.whitened import Excerpt, Whitened
from skymax.waveforms.snr_rule import SnrRule
from skymax.waveforms.templates import Templates

# One excerpt serves the windows in up to `_EXCERPT_S` seconds of a grid in GPS time. Its length is rounded up
# to a multiple of `_EXCERPT_STEP_S`, so that excerpts can share their tables.
_EXCERPT_S, _EXCERPT_STEP_S = 512, 32
_MARGIN_S = 5  # at each end of an excerpt, for the scans' offsets and the ringing of the filters
_RUN = 4  # samples, whose highest is found for all the lanes at once
_MADE_AT_ONCE = 8  # sets of SIMD lanes whose templates are made together


@dataclass(frozen=True, eq=False)
class Scans(Table):
    """A table of scans. A *scan* is one template's look at a run of windows.

    template: the bank's row
    first, count: the run, as a slice of an array of the windows' GPS times
    offset: in seconds, is added to all those times
    output: where its first result goes in the array of results
    """

    template: Array
    first: Array
    count: Array
    offset: Array
    output: Array

    def cut_before(self, breaks: Array) -> "Scans":
        """Return the same scans, with their runs cut in two at each of these rising indices of the times."""
        end = self.first + self.count
        edges = np.concatenate([[0], breaks, [end.max(initial=0)]])
        rows, run = expanded(np.searchsorted(breaks, self.first, "right"), np.searchsorted(breaks, end) + 1)
        first, scans = np.maximum(self.first[rows], edges[run]), self[rows]
        count = np.minimum(end[rows], edges[run + 1]) - first
        return Scans(scans.template, first, count, scans.offset, scans.output + first - scans.first)


class Scanner:
    """Scans data with a bank's templates, which are grouped once, for noise like that of the `band`.

    weights: (template, filter), the factors on each filter's squared output
    """

    def __init__(self, templates: Templates, band: NoiseBand, weights: Array) -> None:
        self._templates, self._weights = templates, weights
        self._groups, self._group_of = Grouper(templates, band).wide(), np.empty(len(templates), int)
        for number, group in enumerate(self._groups):
            self._group_of[group.rows] = number
        self._durations = templates.durations(band.f_lower)

    def fill(
        self, power: Array, data: DetectorData, scans: Scans, times: Array, window: float, cores: int = 1
    ) -> None:
        """Write into `power` each scan's highest ρ² within `window` seconds of each of its GPS `times`.

        It is quickest if a scan's times rise, and lie close together.
        """
        stretch, piece = data.stretch_at(times), np.floor(times * (1 / _EXCERPT_S))
        is_new = (np.diff(stretch) != 0) | (np.diff(piece) != 0) | (np.diff(times) < 0)
        scans = scans[scans.count > 0].cut_before(1 + np.flatnonzero(is_new))
        # Each excerpt takes its scans group by group.
        keys = self._group_of[scans.template], piece[scans.first], stretch[scans.first]
        scans = scans[order := np.lexsort(keys)]
        starts = np.flatnonzero(np.diff([key[order] for key in keys[1:]]).any(axis=0)) + 1
        by_excerpt = [scans[rows] for rows in np.split(np.arange(len(scans)), starts) if len(rows)]

        def in_excerpt(some: Scans) -> Array:
            return self._in_excerpt(data.stretches[stretch[some.first[0]]].whitened, some, times, window)

        for some, values in zip(by_excerpt, parallel_map(in_excerpt, by_excerpt, cores), strict=True):
            _scatter(values, some.count, some.output, power)

    def _in_excerpt(self, whitened: Whitened, scans: Scans, times: Array, window: float) -> Array:
        """Return the results of some `scans`, one after another, from one excerpt of `whitened`."""
        before = 1.2 * self._durations[scans.template].max() + _MARGIN_S
        start = whitened.floor_to_second(times[scans.first].min() - before)
        needed = times[scans.first + scans.count - 1].max() + _MARGIN_S - start
        duration = _EXCERPT_STEP_S * fft.next_fast_len(int(needed / _EXCERPT_STEP_S) + 1, real=True)
        excerpt = Excerpt(whitened.excerpt(start, duration), start, duration, whitened.segments)
        dechirper, groups = Dechirper(whitened.band, WIDE_HZ), self._group_of[scans.template]
        by_group = (
            self._in_group(self._groups[number], dechirper, excerpt, scans[groups == number], times, window)
            for number in np.unique(groups)
        )
        return np.concatenate(list(by_group))

    def _in_group(
        self, group: Group, dechirper: Dechirper, excerpt: Excerpt, scans: Scans, times: Array, window: float
    ) -> Array:
        """Return the results of some `scans` of one `group`'s templates, one after another."""
        blocking = Blocking.of(dechirper.rate, group.duration, group.early, group.late)
        step_s, offsets = blocking.step / dechirper.rate, scans.offset - excerpt.start
        ends = times[[scans.first, scans.first + scans.count - 1]] + offsets
        first_block, last_block = (ends / step_s).astype(int)
        numbers = np.unique(expanded(first_block, last_block + 1)[1])
        spectra = blocking.spectra(dechirper.series(excerpt, group.chirp_time), numbers, group.points)
        blocks = _Blocks(spectra, numbers, step_s, blocking.lead / dechirper.rate, float(group.duration))
        grid, factor = dechirper.filter_grid(dechirper.edges(group.duration, group.points), group.chirp_time)
        to_filter, size = np.array([factor.real, factor.imag], F32), LANES // group.filter_count
        rule, results = group.rule_of(self._templates), np.empty(scans.count.sum(), F32)
        # Scans of one template in the same blocks share a SIMD lane, and neighbouring lanes share blocks.
        keys = np.array([scans.template, last_block, first_block])
        order = np.lexsort(keys)
        lane_starts = np.flatnonzero(np.diff(keys[:, order], prepend=-1, append=-1).any(axis=0))
        outputs = np.cumsum(scans.count) - scans.count
        runs = _Runs(times, scans.first[order], scans.count[order], offsets[order], outputs[order], window)
        for lane in range(0, len(lane_starts) - 1, _MADE_AT_ONCE * size):
            starts = lane_starts[lane : lane + _MADE_AT_ONCE * size + 1]
            templates, which = np.unique(scans.template[order[starts[:-1]]], return_inverse=True)
            filters = self._templates[templates].sample(grid), to_filter, which, self._weights[templates]
            _scan(blocks, *filters, rule, plan(group.points), runs, starts, results)
        # A template with no power in this band has no SNR.
        return np.nan_to_num(results, copy=False)


class _Blocks(NamedTuple):
    """Some blocks of a de-chirped excerpt, with the fields that `peaks.BlockSpectra` describes."""

    spectra: Array
    numbers: Array
    step: float
    lead: float
    duration: float


class _Runs(NamedTuple):
    """Some scans' windows, as in `Scans`. `length` is their count, and `offset` gives the excerpt's times.

    Each window reaches `window` seconds to either side of its time.
    """

    times: Array
    first: Array
    length: Array
    offset: Array
    output: Array
    window: float


@kernel
def _scan(
    blocks: _Blocks, waves: Array, to_filter: Array, which: Array, weights: Array, rule: SnrRule,
    transform: TransformPlan, runs: _Runs, starts: Array, results: Array,
) -> None:  # fmt: skip
    """Write into `results` the highest ρ² in each window of some scans.

    Templates take the SIMD lanes in turn, and each block is transformed only if one of their scans has a
    window in it.

    waves, to_filter: as for `packing.pack_coarse`
    which: the templates to load into the lanes, in order, as rows of `waves` and of `weights`
    starts: the template `which[n]` serves the scans of `runs` from `starts[n]` up to `starts[n + 1]`
    """
    # The lanes hold `size` templates at once, and a window reaches `half` samples to each side.
    size, rate = LANES // rule.most_filters, len(transform.place) / blocks.duration
    times, first, offsets, half = runs.times, runs.first, runs.offset, runs.window * rate
    coarse, no_marks = np.zeros((len(transform.place) // 8, 8, 2, LANES), np.int16), np.zeros((2, LANES), F32)
    gains, heights = np.zeros(LANES, F32), np.empty((len(transform.place), LANES), F32)
    for lot in range(0, len(which), size):
        lanes = min(size, len(which) - lot)
        for lane in range(lanes):
            # This gives each filter's scale as its gain, which then becomes the weight on its squared output.
            pack_coarse(waves[which[lot + lane]], to_filter, rule, lane, coarse, gains)
            for j in range(rule.most_filters):
                gains[lane + j * size] = gains[lane + j * size] ** 2 * weights[which[lot + lane], j]
        # The lot's scans are those from `base` on. Each one's windows up to `done` are measured, and those
        # from there up to `ends` lie in the present block.
        base = starts[lot]
        done, ends = first[base : starts[lot + lanes]].copy(), first[base : starts[lot + lanes]].copy()
        for row, number in enumerate(blocks.numbers):
            origin, earliest, latest = number * blocks.step - blocks.lead, blocks.duration, 0.0
            for n in range(len(done)):
                last, offset = first[base + n] + runs.length[base + n], offsets[base + n]
                while ends[n] < last and (times[ends[n]] + offset) / blocks.step < number + 1:
                    ends[n] += 1
                if ends[n] > done[n]:
                    earliest = min(earliest, times[done[n]] + offset - origin)
                    latest = max(latest, times[ends[n] - 1] + offset - origin)
            if earliest > latest:
                continue
            correlate(blocks.spectra[row], coarse, no_marks, rule, transform)
            _fill_heights(
                transform, gains, rule, int(earliest * rate - half), int(latest * rate + half) + _RUN, heights
            )
            for lane in range(lanes):
                for n in range(starts[lot + lane], starts[lot + lane + 1]):
                    for k in range(np.uint64(done[n - base]), np.uint64(ends[n - base])):
                        middle = (times[k] + offsets[n] - origin) * rate + 0.5  # so that `int` rounds
                        top = _highest(heights, int(middle - half), int(middle + half), lane)
                        results[np.uint64(runs.output[n] - first[n]) + k] = top
            done[:] = ends


@inlined
def _power(work: Array, at: int, gains: Lanes, rule: SnrRule) -> Lanes:
    """Return each template's ρ², in its first lane, at the sample that starts at `work[at]`."""
    real, imaginary = load(work, at), load(work, at + LANES)
    power = gains * (real * real + imaginary * imaginary)
    if rule.in_quadrature or rule.most_filters == 1:
        return summed_filters(power, rule.most_filters)
    snr = summed_filters(root(power), rule.most_filters)
    return snr * snr


@kernel
def _fill_heights(
    transform: TransformPlan, gains: Array, rule: SnrRule, low: int, high: int, heights: Array
) -> None:
    """Fill `heights`, (sample, lane), with the highest ρ² in the `_RUN` samples that end at each one.

    A parabola gives the top of a peak that lies between samples. Only the samples `low` to `high` count.
    """
    work, place, factors = transform.work, transform.place, load(gains, 0)
    before, power = _power(work, place[low - 1], factors, rule), _power(work, place[low], factors, rule)
    one_ago = two_ago = three_ago = spread(F32(0))
    for n in range(low, high + 1):
        after = _power(work, place[np.uint64(n + 1)], factors, rule)
        # Where a neighbour is higher, it counts as level, and the parabola adds little.
        rise, fall = power - smaller(before, power), power - smaller(after, power)
        top = power + (rise - fall) * (rise - fall) / (spread(F32(8)) * (rise + fall) + spread(F32(1e-9)))
        store(heights, LANES * n, larger(larger(top, one_ago), larger(two_ago, three_ago)))
        before, power, one_ago, two_ago, three_ago = power, after, top, one_ago, two_ago


@inlined
def _highest(heights: Array, low: int, high: int, lane: int) -> np.float32:
    """Return a `lane`'s highest ρ² from the sample `low` to `high`, or to `low + _RUN - 1` if that is later.

    Each entry of `heights` is already the highest of `_RUN` samples, so only every `_RUN`th one is read.
    Unsigned indices spare numba its test for negative ones.
    """
    top = heights[np.uint64(low + _RUN - 1), np.uint64(lane)]
    for n in range(high, low + _RUN - 1, -_RUN):
        top = max(top, heights[np.uint64(n), np.uint64(lane)])
    return top


@kernel
def _scatter(values: Array, count: Array, output: Array, power: Array) -> None:
    """Copy runs of `values`, each of its `count`, to their places `output` in `power`."""
    start = 0
    for n in range(len(count)):
        for k in range(count[n]):
            power[output[n] + k] = values[start + k]
        start += count[n]
