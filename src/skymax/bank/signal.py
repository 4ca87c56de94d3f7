"""One signal, as each detector of a network sees it.

A template's match in the network is √(Σ σ² m² / Σ σ²), with σ the signal's optimal SNR in a detector and
m the template's match there: the share of the network SNR that it recovers.
"""

import functools
from collections.abc import Callable

import numpy as np

from skymax.bank.full_match import Seen
from skymax.bank.sketch import Sketches
from skymax.physics.parameters import Array
from skymax.waveforms.templates import Templates
from skymax.waveforms.waves import polarisations

# Detectors whose signals match this well, as aligned spins' always do, share one list of fast matches.
# So does one with less than this share of the power. The full matches show what that costs.
_ALIKE, _FAINT = 0.99, 0.03
Ranked = tuple[Array, Array]


class Signal:
    """`views` has a `Seen` for each detector, and `gains` the size of its antenna pattern.

    The signal's sketch is row `n` of `sketches`.
    """

    def __init__(self, views: list[Seen], gains: Array, sketches: Sketches, n: int) -> None:
        self.views, self.sketches, self.n = views, sketches, n
        self.steps = [view.resolving_step() for view in views]
        self.sigma = gains * [
            np.linalg.norm(view.on(step)) for view, step in zip(views, self.steps, strict=True)
        ]
        self._shares = self.sigma**2 / np.sum(self.sigma**2) if views[1:] else np.ones(1)

    def matches(self, templates: Templates, to_beat: float) -> Array:
        """Full matches in the network. Only those that could be the best, and above `to_beat`, converge."""
        return self.in_network(self.by_detector(templates, 0.0 if self.views[1:] else to_beat))

    def by_detector(self, templates: Templates, to_beat: float | None = None) -> Array:
        """Full matches, (template, detector)."""
        return np.column_stack(
            [v.matches(templates, step, to_beat) for v, step in zip(self.views, self.steps, strict=True)]
        )

    def in_network(self, matches: Array) -> Array:
        return np.sqrt(matches**2 @ self._shares)

    def ranked(self, rank: Callable[[Sketches, int, float], Ranked]) -> Ranked:
        """Templates and their fast matches in the network, best first, from `rank`'s at each sky angle κ."""
        angles = self._distinct_angles.items()
        return combined([(share, *rank(self.sketches, self.n, kappa)) for kappa, share in angles])

    @functools.cached_property
    def _distinct_angles(self) -> dict[float, float]:
        """The sky angles κ that need a search of their own, each with its share of the power."""
        if len(self.views) == 1:
            return {self.views[0].kappa: 1.0}
        kappa = np.array([view.kappa for view in self.views])
        seen = np.column_stack([np.cos(kappa), np.sin(kappa)]) @ polarisations(self.sketches.waves[self.n])
        seen /= np.linalg.norm(seen, axis=1, keepdims=True) + 1e-300
        return {
            float(kappa[n]): share for n, share in distinct_views(seen, self._shares, _ALIKE, _FAINT).items()
        }


def distinct_views(signals: Array, shares: Array, alike: float, faint: float) -> dict[int, float]:
    """Which of the detectors' unit `signals` stand for the rest, each with the share that it stands for."""
    likeness, found = np.abs(signals @ signals.conj().T), dict[int, float]()
    for n in np.argsort(-shares).tolist():
        nearest = max(found, key=likeness[n].__getitem__, default=n)
        own = nearest if likeness[n, nearest] > alike or shares[n] < faint else n
        found[own] = found.get(own, 0.0) + shares[n]
    return found


def combined(lists: list[tuple[float, Array, Array]]) -> Ranked:
    """Templates and their matches in the network, best first, from each view's share and list."""
    if len(lists) == 1:
        return lists[0][1:]
    rows = np.unique(np.concatenate([own for _, own, _ in lists]))
    power = np.zeros(len(rows))
    for share, own, fast in lists:
        # A template that a list lacks is no better than the list's last.
        filled = np.full(len(rows), fast[-1] if len(fast) else 0.0)
        filled[np.searchsorted(rows, own)] = fast
        power += share * filled**2
    order = np.argsort(-power, kind="stable")
    return rows[order], np.sqrt(power[order])
