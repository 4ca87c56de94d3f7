"""Finding one signal's best template in one bank, for `fitting`.

Fast matches (`shortlist`) only say in which order to try the templates: every answer is a full match
(`full_match`). Each full match also shows how far its fast one was off. That error decides how far down the
order to go, and whether the shortlist can be trusted to hold the right templates at all.

`sketch` defines a waveform's chirps, and `waveforms.model` its proxy model.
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
# The chirps of a signal that LAL makes are known less well, since they come from its proxy model.
_FOR_LAL_SIGNALS = USUAL._replace(lag_margin=0.06)
_THOROUGH = Effort(groups=4000, lag_margin=0.15, share=0.4, depth=0.3)
# Below a match of `_POOR` the search is repeated thoroughly. Below `_VERY_POOR`, the first
# `_VERY_POOR_FINALISTS` templates get full matches, whatever their fast ones.
_POOR, _VERY_POOR, _VERY_POOR_FINALISTS = 0.85, 0.6, 256
# A round of full matches takes at most `_FINALISTS` templates. The first round takes those whose fast match
# is within `_FINAL_MARGIN` of the best, with a further allowance for the fast matches' error.
_FINALISTS, _FINAL_MARGIN = 16, 0.004
# Later rounds take the templates that an error of this many times the rms could lift above the best.
_SAFETY = 3.5
# With a larger rms error in the fast matches, the sketches do not resolve the waveforms, and their chirps
# can point to the wrong templates.
_TRUSTED_ERROR = 0.012
# The rms error is a running mean over about this many of the latest signals, whose chirp masses are alike.
_REMEMBERED_SIGNALS = 20
# Templates of a time-domain model are made in rounds of this size, until a round brings nothing better.
_SLOW_ROUND = 10


class BestTemplateFinder:
    """Searches one set of templates for the best match of each of a series of similar signals.

    The private methods all add to `tried`, which maps each template's row to its full match with the signal.
    `uses_proxies` is true where the templates are too slow to make them all, so that their proxy models
    choose which to try. The result is then only a lower bound.
    """

    def __init__(
        self, band: NoiseBand, phase_space: PhaseSpace, templates: Templates, failures: Failures, signals: int
    ) -> None:
        """Prepare to search `templates` for that number of `signals`.

        Time-domain templates are all made if that costs no more than one round of them for each signal,
        counting at least five signals. `failures` counts the templates that cannot be made.
        """
        self._phase_space, self._templates, self._failures = phase_space, templates, failures
        self._chirp_times = templates.chirp_times(band.f_lower)
        has_slow_model = any(model.is_slow for model, _ in templates.by_model())
        self.uses_proxies = has_slow_model and len(templates) > _SLOW_ROUND * max(signals, 5)
        if self.uses_proxies:
            # Any share of the proxies may fail. `_try_slow` counts the failures of the real templates.
            templates, failures = templates.proxies(), Failures(1.0)
        self._shortlister = Shortlister(phase_space, templates, failures)
        # The running mean square of the fast matches' error, and the number of shortlists behind it.
        self._mean_square, self._searches = 0.0, 0

    def best(self, signal: Signal) -> tuple[float, int]:
        """Return the signal's fitting factor and its best template's row, or (0, -1) with no templates."""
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
        """Add to `tried` the full matches of any of these templates that it lacks."""
        if new := [row for row in rows.tolist() if row not in tried]:
            matches = signal.matches(self._templates[new], max(tried.values(), default=0.0))
            tried.update(zip(new, matches.tolist(), strict=True))

    def _try_fast(self, signal: Signal, tried: dict[int, float]) -> None:
        """Try the templates with the best fast matches, and widen the search if those prove poor."""
        # The error stays infinite if the chirps cannot be trusted, which leads straight to the scan.
        (model,), error = signal.views[0].source.models, np.inf
        if self._shortlister.trusts_chirps(model):
            effort = USUAL if model.is_vectorised else _FOR_LAL_SIGNALS
            rows, fast = signal.ranked(partial(self._shortlister.candidates, effort=effort))
            if not len(rows) or fast[0] < _POOR:
                rows, fast = signal.ranked(partial(self._shortlister.candidates, effort=_THOROUGH))
            error = self._try_in_order(signal, rows, fast, tried)
        if error > _TRUSTED_ERROR:
            self._try_in_order(signal, *signal.ranked(self._shortlister.scan), tried)
        if max(tried.values(), default=0.0) < _VERY_POOR:
            self._try(signal, self._nearest(signal, _VERY_POOR_FINALISTS), tried)

    def _try_in_order(self, signal: Signal, rows: Array, fast: Array, tried: dict[int, float]) -> float:
        """Give templates full matches in turn, until none that is left could be the best.

        rows: (template,), in order of falling fast match
        fast: (template,), their fast matches
        Returns the rms error of the fast matches, or infinity if there are none. It is this list's error, or
        the running one of earlier lists if that is larger. The running error is updated too.
        """
        if not len(rows):
            return np.inf
        # The first round is `rows[:end]`. Its margin is wider for a poorer match.
        margin = _FINAL_MARGIN + 0.1 * (1 - fast[0]) + _SAFETY * np.sqrt(self._mean_square)
        end = min(_FINALISTS, int(np.count_nonzero(fast >= fast[0] - margin)))
        # The margin is ignored for a very poor match, and until a few lists have measured the error.
        if fast[0] < _VERY_POOR or self._searches < _REMEMBERED_SIGNALS // 4:
            end = _VERY_POOR_FINALISTS if fast[0] < _VERY_POOR else _FINALISTS
        # Each round measures the error afresh, and the next takes templates that it could lift to the top.
        while True:
            self._try(signal, rows[:end], tried)
            mean_square = np.mean((np.array([tried[row] for row in rows[:end].tolist()]) - fast[:end]) ** 2)
            error = float(np.sqrt(max(mean_square, self._mean_square)))
            within_reach = int(np.count_nonzero(fast + _SAFETY * error > max(tried.values())))
            if within_reach <= end:
                break
            end = min(within_reach, end + _FINALISTS)
        self._searches += 1
        self._mean_square += (mean_square - self._mean_square) / min(self._searches, _REMEMBERED_SIGNALS)
        return error

    def _nearest(self, signal: Signal, count: int) -> Array:
        """Return the rows of the `count` templates that are nearest to the signal in chirp time."""
        return np.argsort(np.abs(self._chirp_times - signal.views[0].chirp_time))[:count]

    def _try_slow(self, signal: Signal, tried: dict[int, float]) -> None:
        """Try time-domain templates in rounds, in the order that their proxy models suggest.

        The proxies are ranked twice, against the signal and against the signal's proxy, and the two lists are
        interleaved. The signal's proxy helps because a proxy model errs alike for a signal and its close
        templates.
        """
        source = signal.views[0].source
        model = source.models[0]
        proxy_sketch = self._phase_space.sketch(model.proxy, model.proxy.adopt(source.binaries, model.name))
        rank = partial(self._shortlister.candidates, effort=_THOROUGH)
        # The proxy's sketch, which is row 0 of its batch, takes the place of the signal's.
        near_proxy = signal.ranked(lambda _, __, kappa: rank(proxy_sketch, 0, kappa))[0].tolist()
        near_signal = signal.ranked(rank)[0].tolist()
        merged = [row for pair in zip_longest(near_proxy, near_signal) for row in pair if row is not None]
        # The templates nearest in chirp time come last, and each row keeps only its first place.
        rows = np.array(list(dict.fromkeys([*merged, *self._nearest(signal, 2 * _SLOW_ROUND).tolist()])))
        for start in range(0, len(rows), _SLOW_ROUND):
            best_so_far, batch = max(tried.values(), default=0.0), rows[start : start + _SLOW_ROUND]
            self._try(signal, batch, tried)
            # A template that could not be made has a full match of 0.
            was_made = np.array([tried[row] > 0 for row in batch])
            self._failures.record("template", self._templates.binaries[batch], was_made)
            if max(tried.values()) <= best_so_far:
                break
