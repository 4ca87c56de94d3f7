"""The templates that could be a signal's best, out of a whole bank.

Entries with nearly the same phase form a group, which one plain chirp stands for. A matrix product
gives the signal's overlap with each chirp over many lags. Only groups that hold a fair share of the
signal are opened, and their entries are matched at the group's lag.
"""

from typing import NamedTuple

import numpy as np

from skymax.bank.match import Probe, fast_match, load_signal, prefetch_entry
from skymax.bank.sketch import PhaseBasis, Sketches
from skymax.bank.store import HARMONICS, Entries, Store
from skymax.physics.compiled import kernel
from skymax.physics.elementary import F32
from skymax.physics.parameters import Array
from skymax.physics.templates import Templates
from skymax.physics.waveforms import Failures

_GROUP_RAD = 0.6
_BATCH = 2048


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
    def __init__(self, basis: PhaseBasis, templates: Templates, failures: Failures) -> None:
        self._basis, self._probe = basis, Probe.of(basis)
        store = Store(basis, 2 * len(templates) + HARMONICS * _BATCH)
        for model, rows in templates.by_model():
            for start in range(0, len(rows), _BATCH):
                batch = rows[start : start + _BATCH]
                sketches = basis.sketch(model, templates.binaries[batch])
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
        self._chirps = np.conj(basis.chirps(centres))
        self._lag_step = 1.5 * basis.lag_step
        self._ramps = np.exp(1j * np.outer(self._lag_step * np.arange(1024), basis.angular)).astype(np.complex64)

    def candidates(self, sketches: Sketches, n: int, kappa: float, effort: Effort) -> tuple[Array, Array]:
        """Templates and their fast matches with signal `n`, best first."""
        if not len(self._chirps):
            return np.empty(0, np.int64), np.empty(0)
        power = np.abs(np.cos(kappa) * sketches.sidebands[n, 0] + np.sin(kappa) * sketches.sidebands[n, 1]) ** 2
        strong = np.flatnonzero(power >= 0.15 * power.max())
        harmonics = sketches.phases[n, 0] + strong[:, None] * sketches.phases[n, 1]
        groups = np.arange(len(self._chirps))
        if len(groups) > effort.groups:
            distances = _least_distances(self._centres, harmonics[:, 1:5].astype(F32))
            groups = np.sort(np.argpartition(distances, effort.groups)[: effort.groups])
        start = harmonics[:, 0].min() - effort.lag_margin
        lags = int((harmonics[:, 0].max() + effort.lag_margin - start) / self._lag_step) + 2
        load_signal(self._probe, sketches.waves[n], np.cos(kappa), np.sin(kappa), start)
        overlaps = self._chirps[groups] @ (self._ramps[:lags] * (self._probe.rows[0] + 1j * self._probe.rows[1])).T
        scores, steps = _row_peaks(overlaps)
        opened = np.flatnonzero(scores >= effort.share * scores.max())
        opened = opened[np.argsort(-scores[opened])]
        owners, matches = _open_groups(
            self._probe, sketches.waves[n], kappa, self._entries, self._members, self._starts,
            groups[opened], start + self._lag_step * steps[opened], effort.depth,
        )  # fmt: skip
        order = np.argsort(-matches)[:4096]
        order = order[np.sort(np.unique(owners[order], return_index=True)[1])]
        return owners[order], matches[order]


@kernel
def _least_distances(centres: Array, points: Array) -> Array:
    least = np.full(centres.shape[1], np.inf, F32)
    for point in points:
        for i in range(centres.shape[1]):
            total = F32(0)
            for d in range(4):
                total += (centres[d, i] - point[d]) ** 2
            least[i] = min(least[i], total)
    return least


@kernel
def _row_peaks(overlaps: Array) -> tuple[Array, Array]:
    scores, steps = np.zeros(len(overlaps)), np.zeros(len(overlaps))
    for n in range(len(overlaps)):
        best, place = F32(0), 0
        for i in range(overlaps.shape[1]):
            power = overlaps[n, i].real ** 2 + overlaps[n, i].imag ** 2
            if power > best:
                best, place = power, i
        scores[n], steps[n] = np.sqrt(best), place
    return scores, steps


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
    samples, scale, weak, total = entries.samples, entries.scale, entries.weak, 0
    for group in groups:
        total += starts[group + 1] - starts[group]
    owners, matches, count, best = np.empty(total, np.int64), np.empty(total), 0, 0.0
    for n, group in enumerate(groups):
        load_signal(probe, wave, np.cos(kappa), np.sin(kappa), times[n])
        for place in range(starts[group], starts[group + 1]):
            prefetch_entry(samples, members[min(place + 3, len(members) - 1)])
            entry = members[place]
            match = fast_match(probe, samples, entry, scale[entry], weak[entry], best - depth)
            if match > max(0.0, best - depth):
                owners[count], matches[count], best = entries.owner[entry], match, max(best, match)
                count += 1
    return owners[:count], matches[:count]
