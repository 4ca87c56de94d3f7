"""The screen's inner loop: it filters a few parents, and sums their children's SNRs at the parents' peaks."""

from typing import Any, NamedTuple

import numpy as np

from skymax.filter.blocks import Blocking
from skymax.filter.peaks import TAP_SPAN, interpolate
from skymax.filter.screening.marking import mark
from skymax.filter.transform import TransformPlan
from skymax.kernels.compiling import inlined, kernel
from skymax.kernels.fast_math import F32
from skymax.kernels.lanes import LANES, Complex, first_marked, load, spread, total
from skymax.physics.parameters import Array
from skymax.waveforms.filters import snr_term, to_snr
from skymax.waveforms.snr_rule import SnrRule

LOUD = -1  # stands for the template in a peak of a parent that is too loud to be Gaussian noise
LOUD_S = 0.25  # such a peak spoils the screen for this many seconds on each side
_NEAREST = 0.7  # in samples; a peak that is farther from a marked sample is left to the next one
_LAGS = 5  # a child is first summed at this many times about its parent's peak, a stride apart


class Parents(NamedTuple):
    """As many parents as the SIMD lanes have room for.

    filters, marks: as `marking.mark` takes them
    scale: (lane,), turns the transform's output into units of SNR
    interpolator: the weights that interpolate their series, as the `taps` of `peaks.BlockSpectra` do
    first_child: (parent + 1,), where each one's children start in `Children`
    rule: adds a parent's filters in quadrature
    loud: the SNR from which a peak is `LOUD`
    """

    filters: Array
    marks: Array
    scale: Array
    interpolator: Array
    first_child: Array
    rule: SnrRule
    loud: float


CHILD = np.dtype(
    [
        ("level", F32),  # its SNR is summed where its parent's peak passes this
        ("near_cut", F32),  # the times between those first sums are summed too if one passes this
        ("cut", F32),  # its peak is kept if the top passes this
        ("offset", F32),  # from its parent's peak to its first tap, in samples of the de-chirped series
        ("start", np.int32),  # from its merger to its first tap, likewise
        ("first_piece", np.int32),  # where its own begin among all the taps' pieces
        ("pieces", np.int32),
        ("template", np.int32),  # its place in the group
    ]
)


class Children(NamedTuple):
    """A group's templates.

    table: (child,), of `CHILD`, by family, and within each by rising level
    taps: as in `ShortFilters`
    rule: the templates', with their number of filters
    """

    table: Array
    taps: Array
    rule: SnrRule


class Strided(NamedTuple):
    """A periodic series, laid out so that every `stride`th sample from any start is contiguous.

    samples: (start modulo the stride, Re and Im, sample), which go on past the series' end
    shift: the stride is 2 to this power
    period: the series' length
    """

    samples: Array
    shift: int
    period: int


@kernel
def strided(series: Array, shift: int, spare: int) -> Strided:
    """Lay out a complex `series` for the stride 2^`shift`, with room for `spare` taps after its end."""
    stride, count, spare = 1 << shift, len(series) >> shift, spare + _LAGS + 1
    samples = np.empty((stride, 2, count + spare), F32)
    for phase in range(stride):
        for k in range(count):
            value = series[np.uint64((k << shift) + phase)]
            samples[phase, 0, k], samples[phase, 1, k] = value.real, value.imag
        for k in range(count, count + spare):
            for part in range(2):
                samples[phase, part, k] = samples[phase, part, k - count]
    return Strided(samples, shift, len(series))


@inlined
def _plus_product(summed: Complex, samples: Array, at: int, tap: Complex) -> Complex:
    """Add sixteen `Strided.samples`, from the flat offset `at` on, times the conjugates of sixteen taps."""
    real, imaginary = load(samples, at), load(samples, at + samples.shape[2])
    return summed[0] + real * tap[0] + imaginary * tap[1], summed[1] + imaginary * tap[0] - real * tap[1]


@inlined
def _term(summed: Complex, rule: SnrRule) -> float:
    return snr_term(total(summed[0]) ** 2 + total(summed[1]) ** 2, rule)


@inlined
def _five_sums(
    samples: Array, shift: int, sample: int, taps: Array, child: Any, rule: SnrRule, snrs: Array
) -> None:
    """Fill `snrs` with a `child`'s SNRs at five times, a stride apart, starting with its taps at `sample`.

    They go into every stride'th entry. The first two arguments are a `Strided`'s.
    """
    start = 2 * samples.shape[2] * (sample & ((1 << shift) - 1)) + (sample >> shift)
    terms = 0.0, 0.0, 0.0, 0.0, 0.0
    for j in range(rule.most_filters):
        a = b = c = d = e = spread(F32(0)), spread(F32(0))
        for piece in range(child.pieces):
            at = 2 * LANES * ((child.first_piece + piece) * rule.most_filters + j)
            tap, at = (load(taps, at), load(taps, at + LANES)), start + LANES * piece
            a, b = _plus_product(a, samples, at, tap), _plus_product(b, samples, at + 1, tap)
            c, d = _plus_product(c, samples, at + 2, tap), _plus_product(d, samples, at + 3, tap)
            e = _plus_product(e, samples, at + 4, tap)
        terms = (
            terms[0] + _term(a, rule), terms[1] + _term(b, rule), terms[2] + _term(c, rule),
            terms[3] + _term(d, rule), terms[4] + _term(e, rule),
        )  # fmt: skip
    for lag in range(_LAGS):
        snrs[lag << shift] = to_snr(terms[lag], rule)


@inlined
def _child_peak(
    samples: Array, shift: int, first: int, taps: Array, child: Any, rule: SnrRule, snrs: Array
) -> tuple[float, float]:
    """Return a `child`'s highest peak in the five strides from the sample `first`, or an SNR of 0 if quiet.

    The result is the samples from `first` to the peak, and its SNR. The high frequencies that the parent
    lacks can split its peak into lobes, so one sum is not enough. `snrs` is room for every sample's SNR.
    """
    _five_sums(samples, shift, first, taps, child, rule, snrs)
    if max(snrs[0], snrs[1 << shift], snrs[2 << shift], snrs[3 << shift], snrs[4 << shift]) < child.near_cut:
        return 0.0, 0.0
    for phase in range(1, 1 << shift):
        _five_sums(samples, shift, first + phase, taps, child, rule, snrs[phase:])
    best, last = 0, (_LAGS << shift) - 1
    for lag in range(1, last + 1):
        best = lag if snrs[lag] > snrs[best] else best
    if best in (0, last):
        # The top may lie just beyond. The SNR is raised so that it passes the cut, for `refining` to decide.
        return float(best), snrs[best] + child.cut - child.near_cut
    rise = snrs[best + 1] - snrs[best - 1]
    offset = rise / (2 * max(2 * snrs[best] - snrs[best - 1] - snrs[best + 1], 1e-9))
    return best + offset, snrs[best] + rise * offset / 4


@inlined
def _list_marked(hits: Array, first: int, last: int, samples: Array) -> int:
    """Fill `samples` with the marked ones from `first` up to `last`, and return their number."""
    count = 0
    for n in range(first, last):
        samples[np.uint64(count)] = n
        count += hits[np.uint64(n)] != 0
    return count


@kernel
def sieve(
    pairs: Array,
    blocking: Blocking,
    data: Strided,
    parents: Parents,
    children: Children,
    transform: TransformPlan,
) -> Array:
    """Return the peaks of these parents' children that pass their cuts, and the parents' `LOUD` peaks.

    pairs: from `marking.paired`, the spectra of all the blocks of the series that `data` holds

    The result is (peak, column): the template's place in the group, the series' time (s), and the SNR.
    """
    (_, place, _, work, hits), (samples, shift, period) = transform, data
    filters, marks, scale, interpolator, first_child, rule, loud = parents
    table, taps, child_rule = children
    spacing, rate = blocking.size / len(place), blocking.rate << shift
    first, last = int(blocking.lead / spacing), int((blocking.lead + blocking.step) / spacing) + 2
    first, last = max(first, TAP_SPAN // 2), min(last, len(place) - TAP_SPAN // 2)
    peaks, quiet_from = (
        [(0.0, 0.0, 0.0)],
        np.full(2, -np.inf),
    )  # the first peak only tells numba the list's type
    heights, snrs, marked_samples = (
        np.empty(LANES, F32),
        np.empty(_LAGS << shift),
        np.empty(len(place), np.int32),
    )
    halves = work.view(np.int16)
    for pair in range(len(pairs)):
        mark(pairs[pair], filters, marks, rule.most_filters, transform)
        for n in marked_samples[: _list_marked(hits, first, last, marked_samples)]:
            marked = hits[np.uint64(n)]
            while marked:
                (lane, half), marked = divmod(first_marked(marked), 2), marked & (marked - np.uint32(1))
                least = min(table[first_child[lane]].level, loud)
                offset, height = interpolate(
                    halves[half::2], place, n, lane, scale, rule, interpolator, least, heights
                )
                if height < least or abs(offset) > _NEAREST:
                    continue
                time = (
                    (2 * pair + half) * blocking.step - blocking.lead + (n + offset) * spacing
                ) / blocking.rate
                if time < quiet_from[half]:
                    continue
                if height > loud:
                    peaks.append((float(LOUD), time, height))
                    quiet_from[half] = time + LOUD_S / 2
                    continue
                for number in range(first_child[lane], first_child[lane + 1]):
                    child = table[np.uint64(number)]
                    if height < child.level:
                        break
                    sample = int(np.rint(time * rate + child.offset)) - (_LAGS // 2 << shift)
                    if not 0 <= sample < period:
                        sample %= period
                    moved, snr = _child_peak(samples, shift, sample, taps, child, child_rule, snrs)
                    if snr > child.cut:
                        peaks.append((float(child.template), (sample + moved - child.start) / rate, snr))
    return np.array(peaks)[1:]
