"""Finding the part of a bank that lies near some signals, and the templates in it that match one of them.

Rankings that use many templates, such as the Bayes factor, filter only these neighbours near an event.
`sketch` defines sketches and phase space, and `shortlist` does the search.
"""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from skymax.bank.placement import reach
from skymax.bank.shortlist import Effort, Shortlister
from skymax.bank.signal import Ranked, combined, distinct_views
from skymax.bank.sketch import PhaseSpace, Sketches
from skymax.physics.grid import NoiseBand
from skymax.physics.parameters import Array
from skymax.waveforms.failures import Failures
from skymax.waveforms.templates import Templates
from skymax.waveforms.waves import polarisations

_LEAST_NEAR = 2000  # templates that are taken on either side of the signals' chirp times, however far
_LISTED = 8  # a shortlist has room for this many times the number of templates that will be used
_WIDE = Effort(groups=2000, lag_margin=0.03, share=0.45, depth=0.5)
# Detectors whose signals match better than `_ALIKE` share one shortlist. A detector with less than the share
# `_FAINT` of the power also borrows another's.
_ALIKE, _FAINT = 0.95, 0.05


def chirp_time_groups(chirp_times: Array) -> Iterator[Array]:
    """Yield the rows of groups of signals with similar `chirp_times` (s), the shortest first.

    A group, or *window*, reaches 25% and 0.75 s beyond its shortest signal. A job that takes one at a time
    needs to hold only the nearby part of a bank.
    """
    order = np.argsort(chirp_times)
    while len(order):
        end = np.searchsorted(chirp_times[order], 1.25 * chirp_times[order[0]] + 0.75, "right")
        yield order[:end]
        order = order[end:]


def nearby(template_times: Array, signal_times: Array) -> Array:
    """Return the sorted rows of the templates that could match signals of these chirp times (s).

    They lie within twice placement's `reach` of the signals, or among the `_LEAST_NEAR` next on either side.
    """
    order = np.argsort(template_times, kind="stable")
    low, high = signal_times.min(), signal_times.max()
    limits = [low - 2 * reach(low), low, high, high + 2 * reach(high)]
    far, low_end, high_end, beyond = np.searchsorted(template_times[order], limits)
    return np.sort(order[max(0, min(far, low_end - _LEAST_NEAR)) : max(beyond, high_end + _LEAST_NEAR)])


def phase_space_for(band: NoiseBand, *groups: Templates) -> PhaseSpace:
    """Return a phase space that is fitted to up to 150 waveforms from each group, so that all count."""
    groups = tuple(group[:: 1 + len(group) // 150] for group in groups)
    # The groups' tuples of models are joined, so each group's indices move past the earlier ones' models.
    offsets = np.cumsum([0] + [len(group.models) for group in groups])
    index = np.concatenate([group.model_index + offsets[n] for n, group in enumerate(groups)])
    binaries = np.concatenate([group.binaries for group in groups])
    return PhaseSpace(band, Templates(binaries, index, sum((group.models for group in groups), ())))


class Neighbours:
    """Finds the templates that best match any of `sources`, whose chirp times should be alike."""

    def __init__(self, band: NoiseBand, bank: Templates, sources: Templates) -> None:
        self._near = nearby(bank.chirp_times(band.f_lower), sources.chirp_times(band.f_lower))
        self._bank, templates = bank, bank[self._near].proxies()
        self._phase_space = phase_space_for(band, templates, sources)
        self._shortlister = Shortlister(self._phase_space, templates, Failures(1.0))

    def around(self, row: int, factors: Array, shares: Sequence[float], most: int) -> Ranked:
        """Return a template's neighbours and their fast matches, with itself first at a match of 1.

        The source is the bank's template `row`. The other arguments are those of `of`.
        """
        rows, matches = self.of(self._bank[[row]], factors, shares, most)
        return np.append(row, rows[rows != row]), np.append(1.0, matches[rows != row])

    def of(self, source: Templates, factors: Array, shares: Sequence[float], most: int) -> Ranked:
        """Return the bank's rows that match a source, and their fast matches in the network, best first.

        source: one row, with its model
        factors: (detector, basis waveform), complex, which turn the source's basis waveforms into each
            detector's signal
        shares: each detector's share of the signal's power
        most: how many templates the caller will choose. The list can be longer or shorter.
        Both results are empty if the source cannot be made.
        """
        ((model, _),) = source.by_model()
        sketch, factors = self._phase_space.sketch(model, source.binaries), factors[:, : model.basis.size]
        if not sketch.made[0]:
            return np.empty(0, int), np.empty(0)
        signals = factors @ polarisations(sketch.waves[0])
        signals /= np.linalg.norm(signals, axis=1, keepdims=True) + 1e-300
        # Each detector's signal becomes the h+ of a sketch. Searching with `kappa` = 0 then sees h+ alone.
        waves = np.zeros((len(factors), 4, signals.shape[1]), np.float32)
        waves[:, 0], waves[:, 1] = signals.real, signals.imag
        amplitudes = np.zeros((len(factors), *sketch.amplitudes.shape[1:]), complex)
        amplitudes[:, 0] = model.basis.chirp_amplitudes(factors, sketch.amplitudes[0])
        views = Sketches(waves, sketch.phases.repeat(len(factors), axis=0), amplitudes, sketch.made)
        shortlist = partial(self._shortlister.candidates, effort=_WIDE)
        rank = shortlist if self._shortlister.trusts_chirps(model) else self._shortlister.scan
        distinct = distinct_views(signals, np.asarray(shares), _ALIKE, _FAINT)
        lists = [(share, *rank(views, n, 0.0, most=_LISTED * most)) for n, share in distinct.items()]
        rows, matches = combined(lists)
        return self._near[rows], matches
