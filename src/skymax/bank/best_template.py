"""One signal's best template in one bank.

Fast matches only say in which order to try the templates: every answer is a converged match. Each
converged match also shows how far its fast one was off, and that error decides how far down the order
to go, and whether the harmonics can be trusted to have found the right templates at all.
"""

from functools import partial
from itertools import zip_longest

import numpy as np

from skymax.bank.shortlist import Effort, Shortlister
from skymax.bank.signal import Signal
from skymax.bank.sketch import PhaseSpace
from skymax.physics.grid import NoiseBand
from skymax.physics.parameters import Array
from skymax.waveforms.failures import Failures
from skymax.waveforms.templates import Templates

USUAL = Effort(groups=1500, lag_margin=0.015, share=0.6, depth=0.15)
# The harmonics of a signal from another model are known less well.
_FOREIGN = USUAL._replace(lag_margin=0.06)
_THOROUGH = Effort(groups=4000, lag_margin=0.15, share=0.4, depth=0.3)
# Below these fitting factors the search widens, and then tries the nearest templates regardless.
_POOR, _VERY_POOR, _VERY_POOR_FINALISTS = 0.85, 0.6, 256
# The first round takes the templates this close to the best fast match, besides its measured error.
_FINALISTS, _FINAL_MARGIN = 16, 0.004
# Later rounds take those that an error of this many times the rms could lift above the best.
_SAFETY = 3.5
# With a larger rms error the sketches do not resolve the waveforms, and their harmonics mislead.
_TRUSTED_ERROR = 0.012
# The rms error follows about this many of the latest signals, whose chirp masses are alike.
_REMEMBERED_SIGNALS = 20
# Slow templates are made in rounds of this size, until a round brings nothing better.
_SLOW_ROUND = 10


class BestTemplateFinder:
    def __init__(
        self, band: NoiseBand, phase_space: PhaseSpace, templates: Templates, failures: Failures, signals: int
    ) -> None:
        """Slow templates are all made if that costs no more than a shortlist for each of the `signals`."""
        self._phase_space, self._templates, self._failures = phase_space, templates, failures
        self._seconds = templates.chirp_times(band.f_lower)
        models = [model for model, _ in templates.by_model()]
        self.uses_proxies = any(model.is_slow for model in models) and len(templates) > _SLOW_ROUND * max(
            signals, 5
        )
        self._has_own_harmonics = all(model.is_vectorised for model in models)
        if self.uses_proxies:
            self._shortlister = Shortlister(phase_space, templates.proxies(), Failures(1.0))
        else:
            self._shortlister = Shortlister(phase_space, templates, failures)
        self._mean_square, self._signals = 0.0, 0

    def best(self, signal: Signal) -> tuple[float, int]:
        """The fitting factor and its row."""
        if not len(self._templates):
            return 0.0, -1
        tried: dict[int, float] = {}
        if self.uses_proxies:
            self._try_slow(signal, tried)
        else:
            self._try_fast(signal, tried)
        row = max(tried, key=tried.__getitem__)
        return tried[row], row

    def _try(self, signal: Signal, rows: Array, tried: dict[int, float]) -> None:
        if new := [row for row in rows.tolist() if row not in tried]:
            matches = signal.matches(self._templates[new], max(tried.values(), default=0.0))
            tried.update(zip(new, matches.tolist(), strict=True))

    def _try_fast(self, signal: Signal, tried: dict[int, float]) -> None:
        (model,), error = signal.views[0].source.models, np.inf
        # A Taylor model solves the same equations as its guide. Any other can be far from it.
        if self._has_own_harmonics and (model.is_vectorised or model.record.post_newtonian):
            effort = USUAL if model.is_vectorised else _FOREIGN
            rows, fast = signal.ranked(partial(self._shortlister.candidates, effort=effort))
            if not len(rows) or fast[0] < _POOR:
                rows, fast = signal.ranked(partial(self._shortlister.candidates, effort=_THOROUGH))
            error = self._try_in_order(signal, rows, fast, tried)
        if error > _TRUSTED_ERROR:
            self._try_in_order(signal, *signal.ranked(self._shortlister.scan), tried)
        if max(tried.values(), default=0.0) < _VERY_POOR:
            self._try(signal, self._nearest(signal, _VERY_POOR_FINALISTS), tried)

    def _try_in_order(self, signal: Signal, rows: Array, fast: Array, tried: dict[int, float]) -> float:
        """Go down `rows` until no `fast` match could be the best, and return their rms error."""
        if not len(rows):
            return np.inf
        margin = _FINAL_MARGIN + 0.1 * (1 - fast[0]) + _SAFETY * np.sqrt(self._mean_square)
        end = min(_FINALISTS, int(np.count_nonzero(fast >= fast[0] - margin)))
        if fast[0] < _VERY_POOR or self._signals < _REMEMBERED_SIGNALS // 4:
            end = _VERY_POOR_FINALISTS if fast[0] < _VERY_POOR else _FINALISTS
        while True:
            self._try(signal, rows[:end], tried)
            mean_square = np.mean((np.array([tried[row] for row in rows[:end].tolist()]) - fast[:end]) ** 2)
            error = float(np.sqrt(max(mean_square, self._mean_square)))
            within_reach = int(np.count_nonzero(fast + _SAFETY * error > max(tried.values())))
            if within_reach <= end:
                break
            end = min(within_reach, end + _FINALISTS)
        self._signals += 1
        self._mean_square += (mean_square - self._mean_square) / min(self._signals, _REMEMBERED_SIGNALS)
        return error

    def _nearest(self, signal: Signal, count: int) -> Array:
        return np.argsort(np.abs(self._seconds - signal.views[0].chirp_time))[:count]

    def _try_slow(self, signal: Signal, tried: dict[int, float]) -> None:
        """The best under the guide models, against the signal and against the signal's own guide.

        The second list matters because the guide errs alike for a signal and its close templates.
        """
        source = signal.views[0].source
        proxy = source.models[0].proxy
        for_proxy = self._phase_space.sketch(proxy, proxy.adopt(source.binaries, source.models[0].name))
        rank = partial(self._shortlister.candidates, effort=_THOROUGH)
        lists = [
            signal.ranked(own)[0].tolist() for own in (lambda _, __, kappa: rank(for_proxy, 0, kappa), rank)
        ]
        merged = [row for pair in zip_longest(*lists) for row in pair if row is not None]
        rows = np.array(list(dict.fromkeys([*merged, *self._nearest(signal, 2 * _SLOW_ROUND).tolist()])))
        for start in range(0, len(rows), _SLOW_ROUND):
            before, part = max(tried.values(), default=0.0), rows[start : start + _SLOW_ROUND]
            self._try(signal, part, tried)
            self._failures.record(
                "template", self._templates.binaries[part], np.array([tried[row] > 0 for row in part])
            )
            if max(tried.values()) <= before:
                break
