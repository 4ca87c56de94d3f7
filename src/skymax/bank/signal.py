"""One signal as each detector of a network sees it, and its matches in the network, for `fitting`.

A template's match in the network is √(Σ σ² m² / Σ σ²), with σ the signal's optimal SNR in a detector and m
the template's match there. It is the share of the network SNR that the template recovers.

Each detector sees cos κ h+ + sin κ h×, at a different angle κ. `sketch` defines sketches.
"""

import functools
from collections.abc import Callable

import numpy as np

from skymax.bank.full_match import DetectorView
from skymax.bank.sketch import Sketches
from skymax.physics.parameters import Array
from skymax.waveforms.templates import Templates
from skymax.waveforms.waves import polarisations

# Detectors whose signals match better than `_ALIKE`, as aligned spins' always do, share one list of fast
# matches. A detector with less than the share `_FAINT` of the power also borrows another's list. This only
# affects which templates are tried, since each detector gets full matches.
_ALIKE, _FAINT = 0.99, 0.03
# Templates' rows and their fast matches, best first.
Ranked = tuple[Array, Array]


class Signal:
    """One source in a network of detectors.

    views: what each detector sees, for an antenna pattern of unit size
    gains: (detector,), the size of each antenna pattern, √(F+² + F×²)
    sketches, n: the source's sketch is row `n` of `sketches`

    It works out `steps`, the frequency step (Hz) that resolves the signal in each detector, and `sigma`, each
    detector's optimal SNR at 1 Mpc.
    """

    def __init__(self, views: list[DetectorView], gains: Array, sketches: Sketches, n: int) -> None:
        self.views, self.sketches, self.n = views, sketches, n
        self.steps = [view.resolving_step() for view in views]
        norms = [np.linalg.norm(view.on(step)) for view, step in zip(views, self.steps, strict=True)]
        self.sigma = gains * norms
        self._shares = self.sigma**2 / np.sum(self.sigma**2) if len(views) > 1 else np.ones(1)

    def matches(self, templates: Templates, to_beat: float) -> Array:
        """Return each template's full match in the network.

        Only the matches that could be the best in some detector converge. With one detector, they must also
        be able to exceed `to_beat`.
        """
        return self.in_network(self.by_detector(templates, 0.0 if len(self.views) > 1 else to_beat))

    def by_detector(self, templates: Templates, to_beat: float | None = None) -> Array:
        """Return the full matches, (template, detector). `DetectorView.matches` explains `to_beat`."""
        views = zip(self.views, self.steps, strict=True)
        return np.column_stack([view.matches(templates, step, to_beat) for view, step in views])

    def in_network(self, matches: Array) -> Array:
        """Combine matches, (…, detector), into matches in the network."""
        return np.sqrt(matches**2 @ self._shares)

    def ranked(self, rank: Callable[[Sketches, int, float], Ranked]) -> Ranked:
        """Return templates' rows and their fast matches in the network, best first.

        `rank(sketches, n, kappa)` gives the same for one detector, as the methods of `Shortlister` do.
        """
        angles = self._distinct_angles.items()
        return combined([(share, *rank(self.sketches, self.n, kappa)) for kappa, share in angles])

    @functools.cached_property
    def _distinct_angles(self) -> dict[float, float]:
        """The angles κ that each need a separate shortlist, with the share of the power behind each."""
        if len(self.views) == 1:
            return {self.views[0].kappa: 1.0}
        kappa = np.array([view.kappa for view in self.views])
        unit = np.column_stack([np.cos(kappa), np.sin(kappa)]) @ polarisations(self.sketches.waves[self.n])
        unit /= np.linalg.norm(unit, axis=1, keepdims=True) + 1e-300
        distinct = distinct_views(unit, self._shares, _ALIKE, _FAINT)
        return {float(kappa[n]): share for n, share in distinct.items()}


def distinct_views(signals: Array, shares: Array, alike: float, faint: float) -> dict[int, float]:
    """Choose the detectors whose signals differ enough to need separate searches for templates.

    Going from the loudest down, a detector joins the most similar one already chosen if their overlap is
    above `alike`, or if its share is below `faint`.

    signals: (detector, sample), complex, of unit norm
    shares: (detector,), of the signal's power
    Returns each chosen detector's number, with the total share of the detectors that it stands for.
    """
    likeness, distinct = np.abs(signals @ signals.conj().T), dict[int, float]()
    for n in np.argsort(-shares).tolist():
        # The loudest detector finds none chosen yet, and so is chosen itself.
        nearest = max(distinct, key=likeness[n].__getitem__, default=n)
        chosen = nearest if likeness[n, nearest] > alike or shares[n] < faint else n
        distinct[chosen] = distinct.get(chosen, 0.0) + shares[n]
    return distinct


def combined(lists: list[tuple[float, Array, Array]]) -> Ranked:
    """Merge detectors' shortlists into templates' rows and fast matches in the network, best first.

    Each of `lists` holds a share of the signal's power, and then rows and fast matches, best first.
    """
    if len(lists) == 1:
        return lists[0][1:]
    rows = np.unique(np.concatenate([listed for _, listed, _ in lists]))
    power = np.zeros(len(rows))
    for share, listed, fast in lists:
        # A template that a list lacks is no better than the list's last.
        filled = np.full(len(rows), fast[-1] if len(fast) else 0.0)
        filled[np.searchsorted(rows, listed)] = fast
        power += share * filled**2
    order = np.argsort(-power, kind="stable")
    return rows[order], np.sqrt(power[order])
