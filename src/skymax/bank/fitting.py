"""Fitting factors: each signal's best match over a bank."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from skymax.bank.converged import converged_grid, converged_matches, project
from skymax.bank.placement import reach
from skymax.bank.shortlist import Effort, Shortlister
from skymax.bank.sketch import PhaseBasis, Sketches
from skymax.physics.detectors import response
from skymax.physics.effectualness import FittingFactors
from skymax.physics.grid import Band
from skymax.physics.parameters import Array, Injections, chirp_mass, chirp_time
from skymax.physics.templates import Templates
from skymax.physics.waveforms import Failures, Model, polarisation_overlap

_USUAL = Effort(groups=1500, lag_margin=0.015, share=0.6, depth=0.15)
# The harmonics of a signal from another model are known less well.
_FOREIGN = _USUAL._replace(lag_margin=0.06)
_THOROUGH = Effort(groups=4000, lag_margin=0.15, share=0.4, depth=0.3)
# Below these fitting factors the search widens, and then stops trusting the fast matches.
_POOR, _VERY_POOR = 0.85, 0.6
_FINALISTS, _FINAL_MARGIN = 16, 0.015
_VERY_POOR_FINALISTS = 256
SLOW_FINALISTS = 24
_LEAST_NEIGHBOURS = 2000


def fitting_factors(
    band: Band,
    model: Model,
    injections: Injections,
    banks: list[Templates],
    failures: Failures,
    advance: Callable[[int], object] = int,
) -> FittingFactors:
    """Project each injection onto H1 and find its best template in each bank."""
    count = len(injections)
    failures.expected += count
    binaries = model.adopt(injections.binaries)
    model.require_makeable(injections.binaries, band.f_lower, "signal")
    f_plus, f_cross, _ = response("H1", injections)
    kappa, gain = np.arctan2(f_cross, f_plus), np.hypot(f_plus, f_cross)
    result = FittingFactors(
        np.full((count, len(banks)), np.nan),
        np.full((count, len(banks)), -1),
        np.full(count, np.nan),
        np.full(count, np.nan, complex),
    )
    seconds = chirp_time(chirp_mass(binaries), band.f_lower)
    for rows in _windows(seconds):
        near = [_nearby(bank.chirp_times(band.f_lower), seconds[rows]) for bank in banks]
        basis = PhaseBasis(band, _examples(banks, near, Templates.of(binaries[rows], model)))
        searches = [
            _BankSearch(band, basis, bank[kept], failures) for bank, kept in zip(banks, near, strict=True)
        ]
        for batch in np.array_split(rows, -(-len(rows) // (1 if model.is_slow else 32))):
            sketches = basis.sketch(model, binaries[batch])
            failures.record(model.name, binaries[batch], sketches.made)
            for n in np.flatnonzero(sketches.made):
                row = batch[n]
                signal = _Signal(band, basis, model, binaries[row : row + 1], kappa[row], sketches, int(n))
                for column, search in enumerate(searches):
                    result.by_bank[row, column], best = search.best(signal)
                    result.template_id[row, column] = near[column][best] if best >= 0 else -1
                result.sigma[row] = gain[row] * np.linalg.norm(signal.seen())
                result.overlap[row] = polarisation_overlap(sketches.waves[n])
            advance(len(batch))
    failures.check()
    return result


def neighbours(
    band: Band, bank: Templates, rows: Array, kappa: Array, count: int
) -> Iterator[tuple[int, list[Array]]]:
    """For each n, the `count` other templates that best match template `rows[n]` at each angle in
    `kappa[n]`.
    """
    seconds = bank.chirp_times(band.f_lower)
    for window in _windows(seconds[rows]):
        near = _nearby(seconds, seconds[rows[window]])
        basis = PhaseBasis(band, bank[near])
        shortlister = Shortlister(basis, bank[near], Failures(1.0))
        for n in window:
            sketches = basis.sketch(
                bank.models[bank.model_index[rows[n]]], bank.binaries[rows[n] : rows[n] + 1]
            )
            if sketches.made[0]:
                found = [
                    near[shortlister.candidates(sketches, 0, k, _USUAL._replace(depth=0.3))[0]]
                    for k in kappa[n]
                ]
                yield int(n), [others[others != rows[n]][:count] for others in found]


def _windows(seconds: Array) -> Iterator[Array]:
    """Rows of signals with similar chirp times, so that a job holds one part of a bank at a time."""
    order = np.argsort(seconds)
    while len(order):
        end = np.searchsorted(seconds[order], 1.25 * seconds[order[0]] + 0.75, "right")
        yield order[:end]
        order = order[end:]


def _nearby(templates: Array, signals: Array) -> Array:
    """Rows within twice the reach of the signals' chirp times, and never only a few on either side."""
    order = np.argsort(templates, kind="stable")
    low, high = signals.min(), signals.max()
    far, low_end, high_end, beyond = np.searchsorted(
        templates[order], [low - 2 * reach(low), low, high, high + 2 * reach(high)]
    )
    return np.sort(
        order[max(0, min(far, low_end - _LEAST_NEIGHBOURS)) : max(beyond, high_end + _LEAST_NEIGHBOURS)]
    )


def _examples(banks: list[Templates], near: list[Array], signals: Templates) -> Templates:
    parts = [bank[rows[:: 1 + len(rows) // 150]] for bank, rows in zip(banks, near, strict=True)]
    parts.append(signals[:: 1 + len(signals) // 150])
    offsets = np.cumsum([0] + [len(part.models) for part in parts])
    index = np.concatenate([part.model_index + offset for part, offset in zip(parts, offsets, strict=False)])
    return Templates(np.concatenate([p.binaries for p in parts]), index, sum((p.models for p in parts), ()))


@dataclass
class _Signal:
    band: Band
    basis: PhaseBasis
    model: Model
    binary: Array
    kappa: float
    sketches: Sketches
    n: int

    def __post_init__(self) -> None:
        self.seconds = float(chirp_time(chirp_mass(self.binary[0]), self.band.f_lower))
        self._seen: dict[int, Array] = {}

    def seen(self, difference: float = 0.0) -> Array:
        grid = converged_grid(self.band, self.seconds, difference)
        if len(grid) not in self._seen:
            waves = self.model.sample(self.binary, grid)
            self._seen[len(grid)] = project(waves, np.cos([self.kappa]), np.sin([self.kappa]))
        return self._seen[len(grid)]

    def matches(self, templates: Templates) -> Array:
        difference = np.abs(templates.chirp_times(self.band.f_lower) - self.seconds).max()
        grid, signal = converged_grid(self.band, self.seconds, difference), self.seen(difference)
        size = max(1, 2**16 // len(grid))
        starts = range(0, len(templates), size)
        return np.concatenate(
            [converged_matches(signal, templates[n : n + size].sample(grid)) for n in starts]
        )


class _BankSearch:
    def __init__(self, band: Band, basis: PhaseBasis, templates: Templates, failures: Failures) -> None:
        self._templates, self._slow = templates, any(model.is_slow for model in templates.models)
        self._seconds = templates.chirp_times(band.f_lower)
        self._shortlister = Shortlister(basis, templates.guides(), failures)

    def best(self, signal: _Signal) -> tuple[float, int]:
        if not len(self._templates):
            return 0.0, -1
        finalists = self._slow_finalists(signal) if self._slow else self._finalists(signal)
        matches = signal.matches(self._templates[finalists])
        return float(matches.max()), int(finalists[np.argmax(matches)])

    def _finalists(self, signal: _Signal) -> Array:
        effort = _USUAL if signal.model.is_vectorised else _FOREIGN
        rows, fast = self._shortlister.candidates(signal.sketches, signal.n, signal.kappa, effort)
        if not len(rows) or fast[0] < _POOR:
            rows, fast = self._shortlister.candidates(signal.sketches, signal.n, signal.kappa, _THOROUGH)
        if not len(rows) or fast[0] < _VERY_POOR:
            return np.union1d(rows[:_VERY_POOR_FINALISTS], self._nearest(signal, _VERY_POOR_FINALISTS))
        return rows[fast >= fast[0] - _FINAL_MARGIN - 0.1 * (1 - fast[0])][:_FINALISTS]

    def _nearest(self, signal: _Signal, count: int) -> Array:
        return np.argsort(np.abs(self._seconds - signal.seconds))[:count]

    def _slow_finalists(self, signal: _Signal) -> Array:
        """The best under the guide models, against the signal and against the signal's own guide.

        The second list matters because the guide errs alike for a signal and its close templates.
        """
        if len(self._templates) <= 2 * SLOW_FINALISTS:
            return np.arange(len(self._templates))
        guide = signal.model.guide
        guided = signal.basis.sketch(guide, guide.adopt(signal.binary, signal.model.name))
        lists = [
            self._shortlister.candidates(sketches, n, signal.kappa, _THOROUGH)[0][:SLOW_FINALISTS]
            for sketches, n in ((guided, 0), (signal.sketches, signal.n))
        ]
        merged = [row for pair in zip_longest(*lists) for row in pair if row is not None]
        return np.array(list(dict.fromkeys([*merged, *self._nearest(signal, 1)]))[:SLOW_FINALISTS])
