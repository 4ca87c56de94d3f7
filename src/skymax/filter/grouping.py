"""The filter's first step: it sorts the templates into groups that share one de-chirped copy of the data.

To *de-chirp* is to take a group's Newtonian chirp out of both data and templates. That leaves filters that
last a second or so, however long the templates are. Short filters allow short overlap-save *blocks*, which
stay in the cache. A *harmonic* is here any one of the plain chirps that a waveform is a sum of.

A harmonic of phase Φ(f) passes the frequency f at the time Φ'(f) / 2π. A chirp that lasts τ from the
band's lower edge f₀ passes it at -τ (f/f₀)^(-8/3). So a de-chirped filter lies between the least and
the greatest difference of the two, over its harmonics and a few probe frequencies. Templates share a
group if their τ, their need for bandwidth, and the spread of their harmonics are alike.

A block's *coarse series* is its SNR from the lower frequencies alone, at the sample rate that those need.
"""

import bisect
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skymax.kernels.lanes import LANES
from skymax.physics.grid import Grid, NoiseBand
from skymax.physics.parameters import Array
from skymax.waveforms.model import Model
from skymax.waveforms.snr_rule import SnrRule
from skymax.waveforms.templates import Templates

# Templates fade over this many hertz outside the band, because a sharp edge would ring for seconds.
FADE_HZ = 4
# Room (s) on each side of a filter for the ringing where an inspiral ends.
_GUARD_S = 0.25
POINTS = 4096  # in a block's coarse series: sixteen lanes of them fill half of a 1 MB cache
# A block's length sets its coarse band, `POINTS` / duration. These keep the full-length transforms quick.
_BLOCK_DURATIONS_S = np.array([1, 2, 3, 4, 5, 6, 8, 10, 12, 16])
# The coarse series leaves out at most the share `_POWER_LEFT_OUT`, and takes `_SAMPLES_PER_BANDWIDTH` samples
# in 1 / σ_f, where σ_f is the template's rms bandwidth. Coarser ones would lower the coarse threshold until
# refining outweighed the transform.
_POWER_LEFT_OUT, _SAMPLES_PER_BANDWIDTH = 0.015, 6.3
_PROBES = np.array([1.0, 1.1, 1.25, 1.5, 2.0, 3.0, 5.0])  # over f₀; above them every chirp is nearly over
_FAINTEST_HARMONIC = 1e-4  # in power, over the strongest; a fainter one may wrap round a block
_SPREAD_CLASSES_S = (0.4, 1.0, 3.0)  # so that a few widely spread templates do not lengthen all filters
# A group spans `_NARROW_S` seconds in τ. To share the cost of de-chirping the data, it spans up to `_WIDE_S`
# if it needs that to reach `_SMALL_GROUP` templates.
_NARROW_S, _WIDE_S, _SMALL_GROUP = 0.25, 1.5, 256
_LARGEST_GROUP = 4096  # a group is also the step between checkpoints
# A group of under `_MERGED_FILTERS` filters in all may join one of the `_NEAREST_GROUPS` nearest in τ.
_MERGED_FILTERS, _NEAREST_GROUPS = 128, 8
# Costs in the units of `Group.work`, which only decide which way is quicker: that of making one sample of the
# de-chirped series ready, and the plain filter's over its transforms', with its marks and longer templates.
PLAIN_DATA_COST, PLAIN_OVERHEAD = 22, 1.4
# A group that is to be screened spans up to `_SCREENED_S` in τ, since the data's de-chirping would otherwise
# cost more than the filtering. Its blocks serve to refine peaks, and are short so that templates are quick to
# make for them.
_SCREENED_S, _SHORTEST_SCREENED_BLOCK_S = 1.4, 4
_LEAST_SHARE = 1e-4  # a group has counted its filters already, so this only guards against rounding
WIDE_HZ = 512  # the widest coarse band of `Grouper.wide`'s groups
FULLEST_BLOCK = 0.6  # the share of a block that a filter may fill; the rest is valid output


@dataclass(frozen=True, eq=False)
class Group:
    """Templates that are filtered against one de-chirped copy of the data, in blocks of one size.

    rows: their rows in the bank
    chirp_time: how long (s) the Newtonian chirp that is taken out lasts, from the band's lower edge
    early, late: the de-chirped filters lie between these times (s) from the merger; `early` is negative
    duration: of a block, in seconds
    points: the number of samples in a block's coarse series, a power of 8
    filter_count: the number of filters that each template gets
    """

    rows: Array
    chirp_time: float
    early: float
    late: float
    duration: int
    points: int
    filter_count: int

    @property
    def work(self) -> float:
        """The samples that the plain filter transforms per second of data, with those of the idle lanes."""
        lanes = len(self.rows) * LANES / (LANES // self.filter_count)
        return lanes * self.points / (self.duration - (self.late - self.early))

    def rule_of(self, templates: Templates) -> SnrRule:
        """Return the bank's rule, with this group's number of filters."""
        return templates.rule._replace(most_filters=self.filter_count, least_share=_LEAST_SHARE)

    def roomy(self) -> "Group":
        """Return this group with its blocks lengthened, eightfold at a time, until its filters fit well."""
        if self.late - self.early <= FULLEST_BLOCK * self.duration:
            return self
        return replace(self, duration=8 * self.duration, points=8 * self.points).roomy()

    def widened(self, rows: Array) -> "Group":
        """Return a group with more room, for the `rows` whose filters proved longer than was foreseen.

        Most of the room is added at the start, since higher modes come early.
        """
        width = self.late - self.early
        return replace(self, rows=rows, early=self.early - 1.5 * width, late=self.late + 0.5 * width).roomy()


def lowest_frequency(band: NoiseBand) -> int:
    """Return the frequency (Hz) at which templates begin to fade in.

    It is `FADE_HZ` below the band, or less for a low band, far below which templates would last too long.
    """
    return max(int(band.f_lower) - FADE_HZ, int(np.ceil(0.6 * int(band.f_lower))))


class Grouper:
    """Measures `templates`, each by its proxy model, and shares them out into groups.

    A proxy model is the fast, vectorised model that is most like the template's: see `waveforms.model`.
    """

    def __init__(self, templates: Templates, band: NoiseBand) -> None:
        self._early, self._late = np.empty((2, len(templates), len(_PROBES)))
        rate, counts = np.empty(len(templates)), np.empty(len(templates), int)
        # The templates are measured on a sparse frequency grid, up to 2,048 of them at a time.
        sparse = band.sparse(128)
        # A harmonic that is well below a filter's least share is in no filter, in this noise or a like one.
        faintest = max(templates.rule.least_share / 2, _FAINTEST_HARMONIC)
        for model, rows in templates.by_model():
            for subset in np.array_split(rows, -(-len(rows) // 2048)):
                binaries = model.proxy.adopt(templates.binaries[subset], model.name)
                self._early[subset], self._late[subset] = arrival_times(model, binaries, band, faintest)
                filters, _, counts[subset] = Templates.of(binaries, model.proxy).filters(sparse)
                rate[subset] = _needed_rate(filters, sparse, band)
        self._counts = templates.filter_counts(counts)
        # Each template gets the longest block whose coarse series still has the rate that it needs.
        choice = np.maximum(np.searchsorted(_BLOCK_DURATIONS_S, POINTS / rate, "right") - 1, 0)
        self._durations = _BLOCK_DURATIONS_S[choice]
        self._chirp_s = -(self._early[:, 0] + self._late[:, 0]) / 2
        self._spread_s = self._late[:, 0] - self._early[:, 0]
        self._spread_class = np.digitize(self._spread_s, _SPREAD_CLASSES_S)
        self._data_cost = PLAIN_DATA_COST * band.f_upper
        # A low band has a fade narrower than `FADE_HZ`, which rings for longer, so the guard grows to match.
        self._guard = _GUARD_S * FADE_HZ / min(FADE_HZ, band.f_lower - lowest_frequency(band))

    def plain(self, rows: Any = slice(None)) -> list[Group]:
        """Return the plain filter's groups for these `rows` of the bank.

        Templates are first classed by their block duration, their number of filters, and the spread in time
        of their harmonics. Each class is then cut into runs of similar chirp time, and small runs are merged.
        """
        classes = self._classes(rows, self._durations, self._counts, self._spread_class)
        runs = (run for alike in classes for run in _similar_runs(alike, self._chirp_s))
        return self._merged([self._plain_group(run) for run in runs])

    def wide(self) -> list[Group]:
        """Return few groups, for work in which de-chirping the data costs more than filtering them."""
        classes = self._classes(slice(None), self._counts, np.maximum(self._spread_class, 1))
        runs = (run for alike in classes for run in _similar_runs(alike, self._chirp_s, len(alike)))
        durations = self._durations.clip(POINTS // WIDE_HZ)
        return [self._group(run, int(np.quantile(durations[run], 0.25))).roomy() for run in runs]

    def to_screen(self) -> Iterator[Group]:
        """Yield wide groups, for `screening`. They hold all the templates but those of very long filters."""
        # Each group de-chirps its own copy of the data, which a few templates cannot pay for. So if only a
        # few share a number of filters, they are not split by the spread in time of their harmonics, and
        # their group may span as many seconds in τ as the greatest such spread.
        is_few = np.bincount(self._counts)[self._counts] < _SMALL_GROUP
        for alike in self._classes(slice(None), self._counts, np.maximum(self._spread_class, 1) * ~is_few):
            seconds = self._chirp_s[alike]
            width = max(_SCREENED_S, np.max(self._spread_s[alike] * is_few[alike]))
            edges = np.linspace(seconds[0], seconds[-1], 2 + int(np.ptp(seconds) / width))[1:-1]
            for run in filter(len, np.split(alike, np.searchsorted(seconds, edges))):
                for rows in np.array_split(run, -(-len(run) // _LARGEST_GROUP)):
                    group = self._group(rows, _SHORTEST_SCREENED_BLOCK_S)
                    least = max((group.late - group.early) / FULLEST_BLOCK, group.duration)
                    if least <= _BLOCK_DURATIONS_S[-1]:
                        yield replace(group, duration=int(_BLOCK_DURATIONS_S[least <= _BLOCK_DURATIONS_S][0]))

    def _plain_group(self, rows: Array) -> Group:
        rows = rows[np.argsort(self._chirp_s[rows], kind="stable")]
        return self._group(rows, int(self._durations[rows].min())).roomy()

    def _merged(self, groups: list[Group]) -> list[Group]:
        """Merge each small group into the neighbour that saves the most work, if any saves some.

        A group pays for its own copy of the data, and for all the SIMD lanes, however few templates it has.
        Templates of one filter fall into few classes, and have little to gain, so their groups are kept.
        """

        def cost(group: Group) -> float:
            at_once = LANES // group.filter_count
            idle = -len(group.rows) % at_once / len(group.rows)
            return PLAIN_OVERHEAD * group.work * (1 + idle) + self._data_cost

        kept = [group for group in groups if group.filter_count == 1]
        left = [group for group in groups if group.filter_count > 1]
        left.sort(key=lambda group: len(group.rows))
        while left and len(left[0].rows) * left[0].filter_count < _MERGED_FILTERS:
            small = left.pop(0)
            alike = [other for other in left if other.filter_count == small.filter_count]
            alike.sort(key=lambda other: abs(other.chirp_time - small.chirp_time))
            nearest = alike[:_NEAREST_GROUPS]
            joined = {other: self._plain_group(np.append(other.rows, small.rows)) for other in nearest}
            savings = {other: cost(small) + cost(other) - cost(both) for other, both in joined.items()}
            if savings and savings[best := max(savings, key=savings.__getitem__)] > 0:
                left.remove(best)
                bisect.insort(left, joined[best], key=lambda group: len(group.rows))
            else:
                kept.append(small)
        return kept + left

    def _classes(self, rows: Any, *traits: Array) -> list[Array]:
        """Split `rows` into the classes that agree in all the `traits`, each in order of chirp time."""
        rows = np.arange(len(self._counts))[rows]
        rows = rows[np.lexsort([column[rows] for column in (self._chirp_s, *traits[::-1])])]
        changes = np.diff([column[rows] for column in traits]).any(axis=0)
        return np.split(rows, np.flatnonzero(changes) + 1) if len(rows) else []

    def _group(self, rows: Array, duration: int) -> Group:
        middle = float(self._chirp_s[rows[0]] + self._chirp_s[rows[-1]]) / 2
        first, last = dechirped_extent(self._early[rows], self._late[rows], middle)
        times = first - self._guard, last + self._guard
        return Group(rows, middle, *times, duration, POINTS, int(self._counts[rows[0]]))


def newtonian_phase(frequencies: Array, f_lower: float) -> Array:
    """Return the Fourier phase (rad) of a Newtonian chirp that lasts one second from `f_lower` Hz.

    That of a longer chirp is in proportion to its duration.
    """
    return 1.2 * np.pi * frequencies * (frequencies / f_lower) ** (-8 / 3)


def dechirped_extent(early: Array, late: Array, seconds: float) -> tuple[float, float]:
    """Return the first and last time (s from the merger) of some filters, once they are de-chirped.

    early, late: (template, probe), from `arrival_times`
    seconds: the duration of the Newtonian chirp that is taken out
    """
    chirp = seconds * _PROBES ** (-8 / 3)
    return min(0, (early + chirp).min()), max(0, (late + chirp).max())


def filtering_work(templates: Templates, band: NoiseBand) -> float:
    """Return the plain filter's cost for a bank: see `Group.work`."""
    return sum(group.work for group in Grouper(templates, band).plain())


def _similar_runs(rows: Array, seconds: Array, small: int = _SMALL_GROUP) -> Iterator[Array]:
    """Cut `rows` into runs that are narrow in chirp time, unless that would leave them `small`.

    seconds: every template's chirp time, by which the `rows` are sorted
    """
    ordered, start = seconds[rows], 0
    while start < len(rows):
        narrow, wide = np.searchsorted(ordered, ordered[start] + np.array([_NARROW_S, _WIDE_S]), "right")
        end = min(max(narrow, min(wide, start + small)), start + max(_LARGEST_GROUP, small))
        yield rows[start:end]
        start = end


def arrival_times(
    model: Model, binaries: Array, band: NoiseBand, faintest: float = _FAINTEST_HARMONIC
) -> tuple[Array, Array]:
    """Return when each binary's earliest harmonic passes each probe frequency, and when its latest does.

    Both are (binary, probe), in seconds from the merger, so mostly negative. The probes are `_PROBES` times
    the band's lower edge. A time is Φ'(f) / 2π, by a finite difference.

    binaries: in the frame of the `model`'s proxy
    faintest: a harmonic does not count if its power is under this share of the strongest one's
    """
    width = 0.01  # Hz, of the finite difference
    frequencies = (band.f_lower * _PROBES[:, None] + [0, width]).ravel()
    slopes = np.kron(np.eye(len(_PROBES)), [-1, 1]) / (2 * np.pi * width)
    grid = Grid.of(frequencies, np.ones(len(frequencies)))
    # `slopes` turns phases into `times`, (binary, harmonic, probe). `amplitudes` is (binary, 2, harmonic).
    _, times, amplitudes = model.proxy.chirps(binaries, grid, slopes)
    if model.basis.holds_for_any_view:
        # The probes say little of the power of a mode that is strong only at the merger.
        amplitudes = model.chirps(binaries, band.sparse(32), np.ones((1, 32))).amplitudes
    power = np.abs(amplitudes) ** 2
    matters = (power >= faintest * power.max(axis=2, keepdims=True)) & (power > 0)
    # A harmonic counts if it matters in h+ or in h×. If none of a binary's does, they all count.
    matters = matters.any(axis=1) | ~matters.any(axis=(1, 2))[:, None]
    early = np.nan_to_num(np.where(matters[..., None], times, np.inf).min(axis=1))
    late = np.nan_to_num(np.where(matters[..., None], times, -np.inf).max(axis=1))
    # Other models only roughly follow their proxy. The filter checks them, and widens the group if need be.
    slack = 0 if model.is_vectorised else 0.002 * np.abs(early) + 0.15 * (late - early)
    return early - slack, late + slack


def _needed_rate(filters: Array, grid: Grid, band: NoiseBand) -> Array:
    """Return the sample rate (Hz) that each template's coarse series needs: see `_POWER_LEFT_OUT`.

    filters: (template, Re and Im of each filter, frequency), whitened, on the `grid`
    """
    power = np.nan_to_num((filters**2).sum(axis=1))
    # The total is 1, or in quadrature the number of filters, or 0 for a template that could not be made.
    power /= np.maximum(np.rint(power.sum(axis=1, keepdims=True)), 1)
    # `last` is the highest bin that the coarse series must hold.
    last = np.minimum((np.cumsum(power, axis=1) < 1 - _POWER_LEFT_OUT).sum(axis=1), len(grid) - 1)
    kept = power * (np.arange(len(grid)) <= last[:, None])
    mean = kept @ grid.frequencies
    bandwidth = np.sqrt(np.maximum(kept @ grid.frequencies**2 - mean**2 / (kept.sum(axis=1) + 1e-30), 0))
    return np.maximum(grid.frequencies[last] - lowest_frequency(band), _SAMPLES_PER_BANDWIDTH * bandwidth)
