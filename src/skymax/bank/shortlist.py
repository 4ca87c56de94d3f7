"""The templates that could be a signal's best, out of a whole bank.

Entries with nearly the same phase form a group, which one plain chirp stands for. A matrix product
gives the signal's overlap with each chirp over many lags. Only groups that hold a fair share of the
signal are opened, and their entries are matched at the group's lag.
"""

import functools
from typing import NamedTuple

import numpy as np

from skymax.bank.fast_match import Probe, fast_match, load_signal, prefetch_row
from skymax.bank.sketch import PhaseSpace, Sketches
from skymax.bank.store import Entries, Store
from skymax.kernels.compiling import kernel
from skymax.kernels.fast_math import F32
from skymax.kernels.peaks import peak_height
from skymax.physics.parameters import Array
from skymax.waveforms.failures import Failures
from skymax.waveforms.filters import term, to_snr
from skymax.waveforms.snr_rule import SnrRule
from skymax.waveforms.templates import Templates

_GROUP_RAD, _CLOSE_RAD = 0.6, 0.7
_BATCH, _MOST_LAGS = 2048, 1024
_SPARE_ENTRIES = 5 * _BATCH  # so that the store seldom has to grow
# Two models can put the same harmonic this far (s) apart.
_SCAN_MARGIN_S = 0.06
_FIRST_SCAN, _SCAN_AT_ONCE, _LEADERS = 2048, 512, 4


class Effort(NamedTuple):
    """How widely to look.

    The nearest `groups` are tried, to `lag_margin` seconds beyond the signal's harmonics. Those with
    `share` of the best overlap are opened, and entries within `depth` of the best match are climbed.
    """

    groups: int
    lag_margin: float
    share: float
    depth: float


class Shortlister:
    def __init__(self, phase_space: PhaseSpace, templates: Templates, failures: Failures) -> None:
        self._phase_space, self._probe = phase_space, Probe.of(phase_space)
        failures.expected += len(templates)
        store = Store(
            phase_space, templates.basis, is_whole=False, capacity=2 * len(templates) + _SPARE_ENTRIES
        )
        for model, rows in templates.by_model():
            for start in range(0, len(rows), _BATCH):
                batch = rows[start : start + _BATCH]
                sketches = phase_space.sketch(model, templates.binaries[batch])
                failures.record(model.name, templates.binaries[batch], sketches.made)
                store.add(sketches, batch)
        self._entries = store.entries
        coordinates = store.entries.coordinates[: store.count]
        cells = np.floor(coordinates[:, :4] / _GROUP_RAD).astype(np.int64)
        self._members = np.lexsort(cells.T[::-1])
        changes = np.flatnonzero(np.diff(cells[self._members], axis=0).any(axis=1)) + 1
        self._starts = np.concatenate([[0], changes, [store.count]]) if store.count else np.zeros(1, np.int64)
        sums = np.add.reduceat(coordinates[self._members].astype(float), self._starts[:-1])
        centres = sums / np.diff(self._starts)[:, None]
        self._centres = np.ascontiguousarray(centres[:, :4].T, F32)
        self._count = store.count
        self._chirps = np.conj(phase_space.chirps(centres))
        self._lag_step = 1.5 * phase_space.lag_step
        self._ramps = phase_space.ramps(self._lag_step, _MOST_LAGS)

    def candidates(
        self, sketches: Sketches, n: int, kappa: float, effort: Effort, most: int = 0
    ) -> tuple[Array, Array]:
        """Templates and their fast matches with signal `n`, best first. At least `most` may be listed."""
        if not len(self._chirps):
            return np.empty(0, np.int64), np.empty(0)
        harmonics = _strong_chirps(sketches, n, kappa, 0.15)
        distances = _squared_distances(self._centres, harmonics[:, 1:5].astype(F32))
        groups = np.arange(len(self._chirps))
        if len(groups) > effort.groups:
            groups = np.sort(np.argpartition(distances.min(axis=0), effort.groups)[: effort.groups])
        start = harmonics[:, 0].min() - effort.lag_margin
        lags = int((harmonics[:, 0].max() + effort.lag_margin - start) / self._lag_step) + 2
        load_signal(self._probe, sketches.waves[n], np.cos(kappa), np.sin(kappa), start)
        chirps = self._chirps if len(groups) == len(self._chirps) else self._chirps.take(groups, axis=0)
        overlaps = chirps @ (self._ramps[:lags] * self._probe.signal).T
        heights, places = _peaks(overlaps, effort.share)
        high = np.flatnonzero(heights >= effort.share**2 * heights.max(initial=0))
        opened, steps = places[:, high[np.argsort(-heights[high])]]
        # Harmonics that overlap shift each other's peaks, so close groups are also tried at the
        # harmonic's own time.
        harmonic, close = np.nonzero(distances < _CLOSE_RAD**2)
        owners, matches = _open_groups(
            self._probe,
            sketches.waves[n],
            kappa,
            self._entries,
            self._members,
            self._starts,
            np.concatenate([close, groups[opened]]),
            np.concatenate([harmonics[harmonic, 0], start + self._lag_step * steps]),
            effort.depth,
        )
        return _ranked(owners, matches, 2 * most)

    def scan(self, sketches: Sketches, n: int, kappa: float) -> tuple[Array, Array]:
        """As `candidates`, but taking the harmonics only as a hint of where to start.

        Each entry meets the signal itself at every lag. The scan moves outward from the signal, and ends
        when its best matches all lie in the nearest third of what it has covered.
        """
        if not self._count:
            return np.empty(0, np.int64), np.empty(0)
        harmonics = _strong_chirps(sketches, n, kappa, 0.03)
        distances = _squared_distances(self._coordinates, harmonics[:, 1:5].astype(F32)).min(axis=0)
        step = self._phase_space.lag_step
        times = np.arange(
            harmonics[:, 0].min() - _SCAN_MARGIN_S, harmonics[:, 0].max() + _SCAN_MARGIN_S, step
        )
        load_signal(self._probe, sketches.waves[n], np.cos(kappa), np.sin(kappa), times[0])
        shifted = self._fine_ramps[: len(times)] * self._probe.signal
        # (Re, Im of a half) times this gives (Re, Im) of its overlap at each lag.
        mixing = np.block([[shifted.real.T, shifted.imag.T], [shifted.imag.T, -shifted.real.T]])
        matches, end = np.empty(0), _FIRST_SCAN
        while True:
            last = int(min(end, self._count)) - 1
            nearest = np.flatnonzero(distances <= np.partition(distances, last)[last])
            nearest = nearest[np.argsort(distances[nearest], kind="stable")][:end]
            for start in range(len(matches), len(nearest), _SCAN_AT_ONCE):
                entries = nearest[start : start + _SCAN_AT_ONCE]
                overlaps = self._entries.samples[entries].reshape(-1, len(mixing)).astype(F32) @ mixing
                heights = _highest_lags(
                    overlaps.reshape(len(entries), -1, mixing.shape[1]), self._entries.rule
                )
                matches = np.concatenate([matches, self._entries.scale[entries] * heights])
            if end >= self._count or np.argsort(-matches)[:_LEADERS].max() < end / 3:
                return _ranked(self._entries.owner[nearest[: len(matches)]], matches)
            end *= 2

    @functools.cached_property
    def _coordinates(self) -> Array:
        return np.ascontiguousarray(self._entries.coordinates[: self._count, :4].T)

    @functools.cached_property
    def _fine_ramps(self) -> Array:
        return self._phase_space.ramps(self._phase_space.lag_step, _MOST_LAGS)


def _strong_chirps(sketches: Sketches, n: int, kappa: float, share: float) -> Array:
    """The time and coordinates of each harmonic that has `share` of the strongest one's power."""
    power = np.abs(np.cos(kappa) * sketches.amplitudes[n, 0] + np.sin(kappa) * sketches.amplitudes[n, 1]) ** 2
    return sketches.phases[n, power >= share * power.max()]


def _ranked(owners: Array, matches: Array, most: int = 0) -> tuple[Array, Array]:
    order = np.argsort(-matches)[: max(most, 4096)]
    order = order[np.sort(np.unique(owners[order], return_index=True)[1])]
    return owners[order], matches[order]


@kernel
def _highest_lags(overlaps: Array, rule: SnrRule) -> Array:
    """The peak over lags of each entry, from (entry, part, Re and Im by lag)."""
    lags = overlaps.shape[2] // 2
    total, heights = np.empty(lags, F32), np.empty(len(overlaps))
    for n in range(len(heights)):
        total[:] = 0
        for part in overlaps[n]:
            for i in range(lags):
                total[i] += term(part[i] ** 2 + part[lags + i] ** 2, rule)
        for i in range(lags):
            total[i] = to_snr(total[i], rule)
        heights[n] = peak_height(total)
    return heights


@kernel
def _squared_distances(centres: Array, points: Array) -> Array:
    squared = np.zeros((len(points), centres.shape[1]), F32)
    for n in range(len(points)):
        for d in range(len(centres)):
            for i in range(centres.shape[1]):
                squared[n, i] += (centres[d, i] - points[n, d]) ** 2
    return squared


@kernel
def _peaks(overlaps: Array, share: float) -> tuple[Array, Array]:
    """The power, row and lag of each peak that has `share` of the highest one before it.

    A row can have several: harmonics may differ in time alone.
    """
    parts, lags = overlaps.view(F32), overlaps.shape[1]
    power, highest = np.zeros(lags + 2, F32), F32(0)
    heights, places, count = np.empty(overlaps.size, F32), np.empty((2, overlaps.size), np.int64), 0
    for n in range(len(overlaps)):
        least, loud = F32(share**2) * highest, 0
        for i in range(lags):
            power[i + 1] = parts[n, 2 * i] ** 2 + parts[n, 2 * i + 1] ** 2
            loud += power[i + 1] >= least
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
