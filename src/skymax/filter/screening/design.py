"""Chooses a screen's families and band, by a model of their costs, and sets its levels and cuts."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skymax.filter.grouping import POINTS
from skymax.filter.packing import interpolator
from skymax.filter.screening.families import advance, choose_families, mean_filters, orthonormal
from skymax.filter.screening.levels import chance_above, parent_levels, peak_rate, sample_levels
from skymax.filter.screening.short_filters import ShortFilters
from skymax.kernels.fast_math import F32
from skymax.kernels.lanes import LANES
from skymax.physics.parameters import Array
from skymax.waveforms.snr_rule import SnrRule

# The part of the allowed loss that goes to a parent's mark, to a child's level, and to each of its two cuts.
# The rest is for what the levels' model leaves out, chiefly peaks that have two lobes of nearly one height.
_LOST_TO_MARK, _LOST_TO_LEVEL, _LOST_TO_CUT = 0.1, 0.15, 0.06
# Costs in the units of `Group.work`: of a parent's marked sample, of a child's sum, and of each piece of its
# taps. All are for one filter. They only decide which way is quicker.
_MARK_COST, _SUM_COST, _PIECE_COST = 100, 100, 12
# Likewise, of refining a peak. The plain filter refines those from `_PLAIN_MARGIN` below its threshold.
_REFINING_COST, _PLAIN_MARGIN = 3500, 0.4
_POINT_COST = 0.56  # of one sample of a parent's filter, since `marking` does two at once
_FOUNDING = 1.2  # a template founds a family if its sums would cost this share of a parent
# That choice assumes a parent's band of this width, in which even an only child has just this match.
_TYPICAL_RATE_HZ, _TYPICAL_MATCH = 256, 0.97
_LEAST_SAVING = 0.02  # the families are mended if that saves this share of the cost
_TRIED_TEMPLATES = 256  # the band is chosen on about this many


class Parentage(NamedTuple):
    """Some families' parents over one band, and what screening with them takes.

    seconds: the duration of the parents' blocks. Their band, and their sample rate, is `POINTS` over that.
    spectra: (parent, filter, bin), orthonormal, on the bins of `ShortFilters`
    interpolator: the weights that interpolate their series, from `packing.interpolator`
    mark: (parent,), its series is interpolated where a sample passes this
    bandwidth: (parent,), in Hz, rms
    family, level: (child,), its parent, and its level: see `sieve.CHILD`
    saving: (child,), how much less it would cost as its own parent, or 0
    cost: of each second of data, in the units of `Group.work`
    """

    seconds: int
    spectra: Array
    interpolator: Array
    mark: Array
    bandwidth: Array
    family: Array
    level: Array
    saving: Array
    cost: float


@dataclass(frozen=True)
class Design:
    """The design of one group's screen, which may lose the share `lost` of the triggers in Gaussian noise.

    rule, threshold: for the group's number of filters
    extent: the seconds that the group's filters last
    """

    filters: ShortFilters
    rule: SnrRule
    threshold: float
    lost: float
    extent: float

    def parents(self, durations: list[int]) -> tuple[Parentage, Array]:
        """Choose the families, and the cheapest of the block `durations` (s) for their parents.

        Each child's spectra are moved, in place, to its family's mean delay. The second result, (child,), is
        by how many seconds that advanced them.
        """
        filters = self.filters
        family, mixing = choose_families(filters, self._least_match())
        advanced = filters.delay - (np.bincount(family, filters.delay) / np.bincount(family))[family]
        advance(filters.spectra, np.arange(len(filters.power), dtype=float), advanced / filters.duration)
        means = mean_filters(filters.spectra, family, mixing)
        # A few whole families stand for all.
        every = min(1 + len(family) // _TRIED_TEMPLATES, len(means))
        rows = np.flatnonzero(family % every == 0)
        trials = (self._parentage(means[::every], rows, family[rows] // every, s) for s in durations)
        seconds = min(trials, key=lambda trial: trial.cost).seconds
        parentage = self._parentage(means, np.arange(len(family)), family, seconds)
        # The families were chosen on rough matches. A child that proves to be badly served leaves its own.
        if parentage.saving.sum() < _LEAST_SAVING * parentage.cost:
            return parentage, advanced
        leaving = np.flatnonzero(parentage.saving)
        family[leaving] = len(means) + np.arange(len(leaving))
        kept, family = np.unique(family, return_inverse=True)
        means = np.concatenate([means, filters.spectra[leaving]])[kept]
        return self._parentage(means, np.arange(len(family)), family, seconds), advanced

    def cuts(self, rate: int) -> tuple[Array, Array]:
        """Return each child's `near_cut` and `cut` (see `sieve.CHILD`), for a series sampled at `rate` Hz."""
        filters, cuts = self.filters, []
        reached, scatter = self._reached(slice(None), filters.bandwidth) * filters.gain, filters.scatter
        # The first sums can miss the top by half a stride. The later ones miss it by half a sample, and a
        # parabola mends three quarters of that fall, but none at a stride of 1. The templates then
        # fill the series' whole band, so their peaks are too sharp for its samples.
        for fall in (
            _fall(filters.bandwidth, filters.stride / rate / 2),
            _fall(filters.bandwidth, 0.5 / rate) / (4 if filters.stride > 1 else 1),
        ):
            cuts.append(sample_levels(reached, scatter, fall, _LOST_TO_CUT * self.lost))
        return cuts[0], cuts[1]

    def refining_cost(self, cut: Array) -> float:
        """Return what it costs to refine the peaks above each child's `cut`, beyond the plain filter's cost.

        That is much where a child's taps miss the band of one of its filters, as they can with higher modes.
        """
        size, bandwidth = self.rule.most_filters, self.filters.bandwidth
        rates = (
            peak_rate(level, size, bandwidth) for level in (cut, np.array(self.threshold - _PLAIN_MARGIN))
        )
        return _REFINING_COST * size * float(np.maximum(np.subtract(*rates), 0).sum())

    def has_band_enough(self, rate: int) -> bool:
        """Return whether the taps' band is wide enough, in a series that is sampled at `rate` Hz.

        It is too narrow if the extra refining costs more than it would to give every child its own parent.
        """
        refining = self.refining_cost(self.cuts(rate)[1])
        return refining < _POINT_COST * _TYPICAL_RATE_HZ * self.filters.norms.size

    def _reached(self, rows: Array | slice, bandwidth: Array) -> Array:
        """Return the threshold, less what a narrower `bandwidth` (Hz) loses by the shape of peaks.

        By Rice's formula sharp peaks are the most frequent, so high frequencies add more than their share.
        """
        left_out = 1 - (bandwidth / (self.filters.full_bandwidth[rows] + 1e-6)) ** 2
        return self.threshold - np.maximum(left_out, 0) / self.threshold

    @property
    def _sum_cost(self) -> Array:
        return self.rule.most_filters * (_SUM_COST + _PIECE_COST * self.filters.pieces)

    def _levels(
        self, rows: Array, overlaps: Array, bandwidth: Array, part: float, fall: Array | float = 0.0
    ) -> Array:
        """Return `parent_levels` for these `rows`, whose parents have that `bandwidth` (Hz)."""
        norms, reached = self.filters.norms[rows], self._reached(rows, bandwidth)
        levels = parent_levels(self.rule, reached, norms, overlaps, fall, part * self.lost)
        return np.where(norms.any(axis=1), levels, np.inf)  # a template that was not made needs no peaks

    def _least_match(self) -> float:
        """Return the match under which a typical template is better off founding a family."""
        matches, size = np.linspace(1, 0.6, 41), self.rule.most_filters
        overlaps = _TYPICAL_MATCH * matches[:, None, None] * np.eye(size)
        widths = self.filters.bandwidth
        typical = np.full(len(matches), np.argsort(widths)[len(widths) // 2])
        bandwidth = np.minimum(self.filters.bandwidth[typical], _TYPICAL_RATE_HZ / 5)
        levels = self._levels(typical, overlaps, bandwidth, _LOST_TO_LEVEL)
        cost = peak_rate(levels, size, bandwidth) * self._sum_cost.mean()
        return float(matches[cost <= cost[0] + _FOUNDING * _POINT_COST * size * _TYPICAL_RATE_HZ][-1])

    def _parentage(self, means: Array, rows: Array, family: Array, seconds: int) -> Parentage:
        """Make parents of the families' `means`, for blocks of so many `seconds`.

        rows, family: (child,), the templates that are their children, and each one's row of `means`
        """
        filters, size, rate = self.filters, self.rule.most_filters, POINTS / seconds
        power = filters.power[: int(rate * filters.duration)]
        spectra = orthonormal(means[..., : len(power)], power)
        density = (spectra.real**2 + spectra.imag**2).sum(axis=1) * power
        density /= density.sum(axis=1, keepdims=True) + F32(1e-30)
        hertz = np.arange(len(power), dtype=F32) / filters.duration
        bandwidth = np.sqrt(np.abs(density @ hertz**2 - (density @ hertz) ** 2))
        weighted, overlaps = spectra * power, np.empty((len(rows), size, size), np.complex64)
        for first in range(0, len(rows), 64):  # so few at a time stay in the cache
            some = slice(first, first + 64)
            children = filters.spectra[rows[some], None, :, : len(power)]
            overlaps[some] = np.vecdot(weighted[family[some], :, None], children)
        # What interpolation misses lowers the overlaps, just as a worse match would.
        weights, unexplained = interpolator(density.mean(axis=0))
        level = self._levels(rows, overlaps * np.sqrt(1 - unexplained), bandwidth[family], _LOST_TO_LEVEL)
        # A parent's mark serves the child of the lowest level.
        order = np.lexsort((level, family))
        worst = order[np.searchsorted(family[order], np.arange(len(means)))]
        mark = self._levels(
            rows[worst], overlaps[worst], bandwidth, _LOST_TO_MARK, _fall(bandwidth, 0.5 / rate)
        )
        transforming = _POINT_COST * LANES / (LANES // size) * POINTS / (seconds - self.extent)
        marking = _MARK_COST * size * rate * chance_above(mark, size)
        summing = peak_rate(level, size, bandwidth[family]) * self._sum_cost[rows]
        # Estimate the mark that each child alone would need: its level, less its family's gap between the
        # lowest level and the mark. A child of a larger family is blamed for less of the marks' cost.
        its_mark = level - np.nan_to_num(np.minimum(level[worst], 100) - np.minimum(mark, 100))[family]
        sizes = np.bincount(family)[family]
        causes = summing + _MARK_COST * size * rate * chance_above(its_mark, size) / np.sqrt(sizes)
        saving = np.maximum(causes - _FOUNDING * transforming, 0) * (sizes > 1)
        cost = len(means) * transforming + marking.sum() + summing.sum()
        return Parentage(seconds, spectra, weights, mark, bandwidth, family, level, saving, float(cost))


def _fall(bandwidth: Array, seconds: Array | float) -> Array:
    """Return the share by which a peak of that rms `bandwidth` (Hz) has fallen, `seconds` from its top."""
    return 1 - np.exp(-((2 * np.pi * bandwidth * seconds) ** 2) / 2)
