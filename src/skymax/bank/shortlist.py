"""Shortlisting the templates of a whole bank that could match a signal best, by their fast matches.

`best_template` and `neighbours` use it. Entries (see `store`) with nearly the same phase form a *group*,
which one plain chirp stands for. A matrix product gives the signal's overlap with each group's chirp over
many lags. Only groups that hold a fair share of the signal are *opened*, which means that their entries get
fast matches at the group's lag.

`sketch` defines chirps and phase space. A signal is cos κ h+ + sin κ h× of its source, and `kappa` is κ.
"""

import functools
from typing import NamedTuple

import numpy as np

from skymax.bank.fast_match import Probe, fast_match, load_signal, prefetch_row
from skymax.bank.signal import Ranked
from skymax.bank.sketch import PhaseSpace, Sketches
from skymax.bank.store import Entries, Store
from skymax.kernels.compiling import kernel
from skymax.kernels.fast_math import F32
from skymax.kernels.peaks import peak_height
from skymax.physics.parameters import Array
from skymax.waveforms.failures import Failures
from skymax.waveforms.filters import snr_term, to_snr
from skymax.waveforms.model import Model
from skymax.waveforms.snr_rule import SnrRule
from skymax.waveforms.templates import Templates

# A group is a cube of width `_GROUP_RAD` in the first four coordinates of phase space. One whose centre is
# within `_CLOSE_RAD` of a signal's strong chirp is always opened.
_GROUP_RAD, _CLOSE_RAD = 0.6, 0.7
# `_BATCH` templates are sketched at once. A signal is tried at no more than `_MOST_LAGS` lags.
_BATCH, _MOST_LAGS = 2048, 1024
_LISTED_ENTRIES = 4096  # a list of templates is made from at least this many of the best entries
_SPARE_ENTRIES = 5 * _BATCH  # so that the store seldom has to grow
# Two models can put the same chirp this far (s) apart.
_SCAN_MARGIN_S = 0.06
# A scan starts with `_FIRST_SCAN` entries, and matches `_SCAN_AT_ONCE` of them at a time. The places of its
# best `_LEADERS` entries decide when it ends.
_FIRST_SCAN, _SCAN_AT_ONCE, _LEADERS = 2048, 512, 4


class Effort(NamedTuple):
    """How widely `Shortlister.candidates` looks. A wider search misses less, and takes longer.

    groups: how many of the groups nearest in phase space are tried
    lag_margin: how far (s) the lags reach beyond the times of the signal's strong chirps
    share: a group is opened if its overlap is at least this share of the best group's
    depth: an entry is listed if its match is within this of the best so far
    """

    groups: int
    lag_margin: float
    share: float
    depth: float


class Shortlister:
    """A fixed set of templates, sketched and grouped so that many signals can be looked up in it.

    `failures` counts the templates that cannot be made.
    """

    def __init__(self, phase_space: PhaseSpace, templates: Templates, failures: Failures) -> None:
        self._phase_space, self._probe = phase_space, Probe.of(phase_space)
        failures.expected += len(templates)
        capacity = 2 * len(templates) + _SPARE_ENTRIES
        store = Store(phase_space, templates.basis, is_whole=False, capacity=capacity)
        for model, rows in templates.by_model():
            for start in range(0, len(rows), _BATCH):
                batch = rows[start : start + _BATCH]
                sketches = phase_space.sketch(model, templates.binaries[batch])
                failures.record(model.name, templates.binaries[batch], sketches.made)
                store.add(sketches, batch)
        self._entries, self._count = store.entries, store.count
        self._is_vectorised = all(model.is_vectorised for model, _ in templates.by_model())
        # Group g holds the entries `_members[_starts[g] : _starts[g + 1]]`.
        coordinates = store.entries.coordinates[: store.count]
        cells = np.floor(coordinates[:, :4] / _GROUP_RAD).astype(np.int64)
        self._members = np.lexsort(cells.T[::-1])
        changes = np.flatnonzero(np.diff(cells[self._members], axis=0).any(axis=1)) + 1
        self._starts = np.concatenate([[0], changes, [store.count]]) if store.count else np.zeros(1, np.int64)
        # A group's chirp lies at its entries' mean coordinates. It is kept conjugated, ready for overlaps.
        sums = np.add.reduceat(coordinates[self._members].astype(float), self._starts[:-1])
        centres = sums / np.diff(self._starts)[:, None]
        self._centres = np.ascontiguousarray(centres[:, :4].T, F32)
        self._chirps = np.conj(phase_space.chirps(centres))
        # The groups' chirps are tried at coarser lags than entries are, since `fast_match` finds the peak.
        self._lag_step = 1.5 * phase_space.lag_step
        self._ramps = phase_space.ramps(self._lag_step, _MOST_LAGS)

    def trusts_chirps(self, signal_model: Model) -> bool:
        """Return whether the chirps are known well enough for `candidates`. Otherwise use `scan`.

        A model that LAL makes borrows the chirps of its proxy model. A Taylor model solves the same equations
        as its proxy, but any other can be far from it.
        """
        return self._is_vectorised and (signal_model.is_vectorised or signal_model.record.post_newtonian)

    def candidates(self, sketches: Sketches, n: int, kappa: float, effort: Effort, most: int = 0) -> Ranked:
        """Return the rows of the templates that match a signal, and their fast matches, best first.

        sketches, n: the source is row `n` of `sketches`
        kappa: the angle (rad) at which it is seen
        most: how many templates the caller may want. The list has at least that many, if they were matched.
        """
        if not len(self._chirps):
            return np.empty(0, np.int64), np.empty(0)
        # The groups to try are those nearest to any chirp with 15% of the strongest one's power. A row of
        # `strong` is a chirp's time and then its coordinates, and `distances` is squared, (chirp, group).
        strong = _strong_chirps(sketches, n, kappa, 0.15)
        distances = _squared_distances(self._centres, strong[:, 1:5].astype(F32))
        groups = np.arange(len(self._chirps))
        if len(groups) > effort.groups:
            groups = np.sort(np.argpartition(distances.min(axis=0), effort.groups)[: effort.groups])
        # One matrix product gives the overlaps, (group, lag), at lags that span those chirps' times.
        start = strong[:, 0].min() - effort.lag_margin
        lags = int((strong[:, 0].max() + effort.lag_margin - start) / self._lag_step) + 2
        load_signal(self._probe, sketches.waves[n], np.cos(kappa), np.sin(kappa), start)
        chirps = self._chirps if len(groups) == len(self._chirps) else self._chirps.take(groups, axis=0)
        overlaps = chirps @ (self._ramps[:lags] * self._probe.signal).T
        # The high peaks are opened, best first. `heights` are squared, and `opened` counts within `groups`.
        heights, places = _peaks(overlaps, effort.share)
        high = np.flatnonzero(heights >= effort.share**2 * heights.max(initial=0))
        opened, steps = places[:, high[np.argsort(-heights[high])]]
        # Chirps that overlap shift each other's peaks, so close groups are also tried at the chirp's time.
        chirp, close = np.nonzero(distances < _CLOSE_RAD**2)
        groups = np.concatenate([close, groups[opened]])
        times = np.concatenate([strong[chirp, 0], start + self._lag_step * steps])
        wave = sketches.waves[n]
        owners, matches = _open_groups(
            self._probe, wave, kappa, self._entries, self._members, self._starts, groups, times, effort.depth
        )
        return _ranked(owners, matches, most)

    def scan(self, sketches: Sketches, n: int, kappa: float, most: int = 0) -> Ranked:
        """Return what `candidates` does, by a slower search that relies less on the waveforms' chirps.

        The chirps only say where to start, and each entry meets the signal itself at every lag. The scan
        moves outward from the signal in phase space, doubling the number of entries, until its best matches
        all lie in the nearest third of them, and it has met `most` templates.
        """
        if not self._count:
            return np.empty(0, np.int64), np.empty(0)
        # Chirps with as little as 3% of the strongest one's power set the entries' order and the lags.
        strong = _strong_chirps(sketches, n, kappa, 0.03)
        distances = _squared_distances(self._coordinates, strong[:, 1:5].astype(F32)).min(axis=0)
        earliest, latest = strong[:, 0].min(), strong[:, 0].max()
        times = np.arange(earliest - _SCAN_MARGIN_S, latest + _SCAN_MARGIN_S, self._phase_space.lag_step)
        load_signal(self._probe, sketches.waves[n], np.cos(kappa), np.sin(kappa), times[0])
        shifted = self._fine_ramps[: len(times)] * self._probe.signal
        # A filter's (Re, Im) samples times this matrix give (Re, Im) of its overlap at each lag.
        mixing = np.block([[shifted.real.T, shifted.imag.T], [shifted.imag.T, -shifted.real.T]])
        matches, end = np.empty(0), _FIRST_SCAN
        while True:
            # `nearest` lists the nearest `end` entries in order. Those of earlier rounds stay at its front,
            # so only the others need matches.
            last = int(min(end, self._count)) - 1
            nearest = np.flatnonzero(distances <= np.partition(distances, last)[last])
            nearest = nearest[np.argsort(distances[nearest], kind="stable")][:end]
            for start in range(len(matches), len(nearest), _SCAN_AT_ONCE):
                entries = nearest[start : start + _SCAN_AT_ONCE]
                overlaps = self._entries.samples[entries].reshape(-1, len(mixing)).astype(F32) @ mixing
                overlaps = overlaps.reshape(len(entries), -1, mixing.shape[1])
                heights = _highest_lags(overlaps, self._entries.rule)
                matches = np.concatenate([matches, self._entries.scale[entries] * heights])
            is_last = end >= self._count
            if is_last or np.argsort(-matches)[:_LEADERS].max() < end / 3:
                rows, best = _ranked(self._entries.owner[nearest[: len(matches)]], matches, most)
                if is_last or len(rows) >= most:
                    return rows, best
            end *= 2

    @functools.cached_property
    def _coordinates(self) -> Array:
        """Each entry's first four coordinates, (dimension, entry)."""
        return np.ascontiguousarray(self._entries.coordinates[: self._count, :4].T)

    @functools.cached_property
    def _fine_ramps(self) -> Array:
        return self._phase_space.ramps(self._phase_space.lag_step, _MOST_LAGS)


def _strong_chirps(sketches: Sketches, n: int, kappa: float, share: float) -> Array:
    """Return the time and coordinates of the strong chirps in sketch `n`, as seen at the angle `kappa`.

    A chirp is strong if it has `share` of the strongest one's power. The result is rows of `Sketches.phases`.
    """
    power = np.abs(np.cos(kappa) * sketches.amplitudes[n, 0] + np.sin(kappa) * sketches.amplitudes[n, 1]) ** 2
    return sketches.phases[n, power >= share * power.max()]


def _ranked(owners: Array, matches: Array, most: int = 0) -> Ranked:
    """Turn entries' matches into a list of templates and their matches, best first, with each only once.

    `owners` holds each entry's template. To save time, only the best entries count: `_LISTED_ENTRIES`, or as
    many as it takes to list `most` templates. One template can have dozens of entries, at several lags each.
    """
    order, count = np.argsort(-matches), max(2 * most, _LISTED_ENTRIES)
    while True:
        # A template's first entry in this order is its best.
        firsts = order[np.sort(np.unique(owners[order[:count]], return_index=True)[1])]
        if len(firsts) >= most or count >= len(order):
            return owners[firsts], matches[firsts]
        count *= 4


@kernel
def _highest_lags(overlaps: Array, rule: SnrRule) -> Array:
    """Return each entry's match at its best lag, before it is multiplied by the entry's scale.

    `overlaps` is (entry, filter, 2 × lag), with the real parts at all lags and then the imaginary parts.
    `rule` says how the filters combine.
    """
    lags = overlaps.shape[2] // 2
    total, heights = np.empty(lags, F32), np.empty(len(overlaps))
    for n in range(len(heights)):
        total[:] = 0
        for overlap in overlaps[n]:
            for i in range(lags):
                total[i] += snr_term(overlap[i] ** 2 + overlap[lags + i] ** 2, rule)
        for i in range(lags):
            total[i] = to_snr(total[i], rule)
        heights[n] = peak_height(total)
    return heights


@kernel
def _squared_distances(centres: Array, points: Array) -> Array:
    """Return (point, centre), from `centres`, (dimension, centre), and `points`, (point, dimension)."""
    squared = np.zeros((len(points), centres.shape[1]), F32)
    for n in range(len(points)):
        for d in range(len(centres)):
            for i in range(centres.shape[1]):
                squared[n, i] += (centres[d, i] - points[n, d]) ** 2
    return squared


@kernel
def _peaks(overlaps: Array, share: float) -> tuple[Array, Array]:
    """Find the peaks over lag in complex `overlaps`, (group, lag), that may be worth opening.

    A peak is kept if its modulus is at least `share` of the highest one found before it, so the caller must
    apply the final cut. A group can have several, since a signal's chirps may differ in time alone. Returns
    each peak's squared modulus, and its place as (group and lag, peak).
    """
    floats, lags = overlaps.view(F32), overlaps.shape[1]
    # Lag i is at `power[i + 1]`, with a zero at each end, so that the first and last lags can be peaks.
    power, highest = np.zeros(lags + 2, F32), F32(0)
    heights, places, count = np.empty(overlaps.size, F32), np.empty((2, overlaps.size), np.int64), 0
    for n in range(len(overlaps)):
        least, loud = F32(share**2) * highest, 0
        for i in range(lags):
            power[i + 1] = floats[n, 2 * i] ** 2 + floats[n, 2 * i + 1] ** 2
            loud += power[i + 1] >= least
        # A group with no lag that is loud enough is skipped.
        for i in range(lags if loud else 0):
            if power[i + 1] >= max(least, power[i], power[i + 2]):
                heights[count], places[0, count], places[1, count] = power[i + 1], n, i
                highest, count = max(highest, power[i + 1]), count + 1
    return heights[:count], places[:, :count]


@kernel
def _open_groups(
    probe: Probe,
    wave: Array,
    kappa: float,
    entries: Entries,
    members: Array,
    starts: Array,
    groups: Array,
    times: Array,
    depth: float,
) -> tuple[Array, Array]:
    """Give each entry of some groups a fast match with a signal.

    wave, kappa: the source's sketched samples, (row, sample), and the angle (rad) at which it is seen
    members, starts: group g holds the entries `members[starts[g] : starts[g + 1]]`
    groups: the groups to open, which may repeat
    times: for each of them, how much earlier (s) to move the signal
    depth: an entry is kept if its match is within this of the best so far
    Returns each kept entry's template and match.
    """
    samples, total = entries.samples, 0
    for group in groups:
        total += starts[group + 1] - starts[group]
    owners, matches, count, best = np.empty(total, np.int64), np.empty(total), 0, 0.0
    for n, group in enumerate(groups):
        load_signal(probe, wave, np.cos(kappa), np.sin(kappa), times[n])
        for place in range(starts[group], starts[group + 1]):
            prefetch_row(samples, members[min(place + 3, len(members) - 1)])
            entry = members[place]
            match = fast_match(probe, entries, entry, best - depth, np.inf)
            if match > max(0.0, best - depth):
                owners[count], matches[count], best = entries.owner[entry], match, max(best, match)
                count += 1
    return owners[:count], matches[:count]
