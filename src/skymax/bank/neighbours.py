"""The part of a bank that lies near some signals, and the templates in it that can ring with one."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from skymax.bank.placement import reach
from skymax.bank.shortlist import Effort, Shortlister
from skymax.bank.signal import combined, distinct_views
from skymax.bank.sketch import PhaseSpace, Sketches
from skymax.physics.grid import NoiseBand
from skymax.physics.parameters import Array
from skymax.waveforms.failures import Failures
from skymax.waveforms.templates import Templates
from skymax.waveforms.waves import polarisations

_LEAST_NEAR, _LISTED = 2000, 8
_WIDE = Effort(groups=2000, lag_margin=0.03, share=0.45, depth=0.5)
# Detectors whose signals match this well share one list, and so does one with this little of the power.
_ALIKE, _FAINT = 0.95, 0.05


def windows(seconds: Array) -> Iterator[Array]:
    """Rows of signals with similar chirp times, so that a job holds one part of a bank at a time."""
    order = np.argsort(seconds)
    while len(order):
        end = np.searchsorted(seconds[order], 1.25 * seconds[order[0]] + 0.75, "right")
        yield order[:end]
        order = order[end:]


def nearby(templates: Array, signals: Array) -> Array:
    """Rows within twice the reach of the signals' chirp times, and never only a few on either side."""
    order = np.argsort(templates, kind="stable")
    low, high = signals.min(), signals.max()
    far, low_end, high_end, beyond = np.searchsorted(
        templates[order], [low - 2 * reach(low), low, high, high + 2 * reach(high)]
    )
    return np.sort(order[max(0, min(far, low_end - _LEAST_NEAR)) : max(beyond, high_end + _LEAST_NEAR)])


def phase_space_for(band: NoiseBand, *parts: Templates) -> PhaseSpace:
    """Coordinates that are fitted to as many waveforms from each of `parts`."""
    parts = tuple(part[:: 1 + len(part) // 150] for part in parts)
    offsets = np.cumsum([0] + [len(part.models) for part in parts])
    index = np.concatenate([part.model_index + offset for part, offset in zip(parts, offsets, strict=False)])
    binaries, models = np.concatenate([part.binaries for part in parts]), sum((p.models for p in parts), ())
    return PhaseSpace(band, Templates(binaries, index, models))


class Neighbours:
    """Finds the templates that best match any of `sources`, whose chirp times should be alike."""

    def __init__(self, band: NoiseBand, bank: Templates, sources: Templates) -> None:
        self._near = nearby(bank.chirp_times(band.f_lower), sources.chirp_times(band.f_lower))
        self._bank, templates = bank, bank[self._near].proxies()
        self._phase_space = phase_space_for(band, templates, sources)
        self._shortlister = Shortlister(self._phase_space, templates, Failures(1.0))
        self._has_own_harmonics = all(model.is_vectorised for model, _ in templates.by_model())

    def around(self, row: int, seen: Array, shares: Sequence[float], most: int) -> tuple[Array, Array]:
        """As `of`, for a signal of the bank's own `row`, which comes first."""
        rows, matches = self.of(self._bank[[row]], seen, shares, most)
        return np.append(row, rows[rows != row]), np.append(1.0, matches[rows != row])

    def of(self, source: Templates, seen: Array, shares: Sequence[float], most: int) -> tuple[Array, Array]:
        """The bank's rows and their fast matches in the network, best first. `most` will be chosen of them.

        seen: (detector, pair of rows), the complex factors that turn the source's wave into each signal
        shares: each detector's share of the signal's power
        """
        ((model, _),) = source.by_model()
        sketch, seen = self._phase_space.sketch(model, source.binaries), seen[:, : model.basis.size]
        if not sketch.made[0]:
            return np.empty(0, int), np.empty(0)
        signals = seen @ polarisations(sketch.waves[0])
        signals /= np.linalg.norm(signals, axis=1, keepdims=True) + 1e-300
        waves = np.zeros((len(seen), 4, signals.shape[1]), np.float32)
        waves[:, 0], waves[:, 1] = signals.real, signals.imag
        amplitudes = np.zeros((len(seen), *sketch.amplitudes.shape[1:]), complex)
        amplitudes[:, 0] = model.basis.chirp_amplitudes(seen, sketch.amplitudes[0])
        views = Sketches(waves, sketch.phases.repeat(len(seen), axis=0), amplitudes, sketch.made)
        rank: Callable[..., tuple[Array, Array]] = partial(
            self._shortlister.candidates, effort=_WIDE, most=_LISTED * most
        )
        if not (self._has_own_harmonics and (model.is_vectorised or model.record.post_newtonian)):
            rank = self._shortlister.scan
        distinct = distinct_views(signals, np.asarray(shares), _ALIKE, _FAINT)
        rows, matches = combined([(share, *rank(views, n, 0.0)) for n, share in distinct.items()])
        return self._near[rows], matches
