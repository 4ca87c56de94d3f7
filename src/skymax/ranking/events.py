"""A search's ranked events: its candidates, and a weighted sample of its slides."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from skymax.filter.triggers import loudest_in_window
from skymax.physics.parameters import Array, Table
from skymax.strain.segments import pairs_near

LISTED_FAR = 1e5  # a year. A background and its candidates reach at least this far down.
REMOVED_S = 1.0  # on each side of a signal that is taken out of the slides
_CLEAR_SNR = 4.5  # a quieter peak may well be only noise
_SAME_TIME_S = 0.01  # two jobs can find one event, where their times meet
# What a ranking may estimate of a candidate's source: see `ranking.bayes.posterior`.
SOURCE_PARAMETERS = ("mass1_source", "mass2_source", "chirp_mass_source", "distance_mpc", "redshift")
SOURCE_QUANTILES = (0.5, 0.05, 0.95)
_BY_DETECTOR = ("times", "snr", "reduced_chisq", "penalty")


@dataclass(frozen=True, eq=False)
class RankedEvents(Table):
    """A table of events that have been ranked in full, from the unshifted data and from the slides.

    ranking: the ranking statistic
    log_bayes: ln B against Gaussian noise, or NaN under another ranking
    template: the bank's row
    weight: how many false alarms in the unshifted data a slid event stands for; 0 for a candidate.
        A statistic's `rank` gives it as a rate a year, which `SlideGroupSearch.events` then scales.
    times, snr, reduced_chisq, penalty: (event, detector), with NaN for a detector that was not live. The
        times are each detector's unshifted GPS times, and `ranking.penalties` defines the penalty.
    source: (event, `SOURCE_PARAMETERS`, `SOURCE_QUANTILES`), or NaN if the ranking gives no estimates
    """

    ranking: Array
    log_bayes: Array
    template: Array
    weight: Array
    times: Array
    snr: Array
    reduced_chisq: Array
    penalty: Array
    source: Any = None

    def __post_init__(self) -> None:
        if self.source is None:
            shape = len(self), len(SOURCE_PARAMETERS), len(SOURCE_QUANTILES)
            object.__setattr__(self, "source", np.full(shape, np.nan, np.float32))

    @classmethod
    def none(cls, detectors: int) -> Self:
        return cls(*np.zeros((2, 0)), np.zeros(0, int), np.zeros(0), *np.zeros((4, 0, detectors)))  # type: ignore[call-arg]

    @property
    def time(self) -> Array:
        """Each event's GPS time in the first detector that sees it clearly, or else in the loudest."""
        snr = np.nan_to_num(self.snr)
        is_clear = snr >= np.minimum(snr.max(axis=1, keepdims=True, initial=0), _CLEAR_SNR)
        return self.times[np.arange(len(self)), np.argmax(is_clear & np.isfinite(self.times), axis=1)]

    def widened(self, columns: list[int], detectors: int) -> Self:
        """Widen the table to a network of that many `detectors`, in which these are the `columns`."""
        wider = {name: np.full((len(self), detectors), np.nan) for name in _BY_DETECTOR}
        for name, values in wider.items():
            values[:, columns] = getattr(self, name)
        return replace(self, **wider)

    @property
    def lone_detector(self) -> Array:
        """The number of each event's only detector, or -1 if it has several."""
        is_live = np.isfinite(self.times)
        return np.where(is_live.sum(axis=1) == 1, is_live.argmax(axis=1), -1)

    def candidates(self, window: float) -> Self:
        """Return the unshifted events that no other within `window` seconds outranks, best first."""
        return self[self.candidate_rows(window)]

    def candidate_rows(self, window: float) -> Array:
        rows = np.flatnonzero(self.weight == 0)
        time, ranking = self.time[rows], self.ranking[rows]
        rows = rows[loudest_in_window(np.zeros(len(rows)), time, ranking, max(window, _SAME_TIME_S))]
        return rows[np.argsort(-self.ranking[rows], kind="stable")]


def first_near(times: Array, others: Array, window: float) -> Array:
    """Return for each of the `times`, of any shape, the first row of `others` within `window` seconds.

    Where there is none, it is `len(others)`.
    """
    rows, near = pairs_near(times.ravel(), others, window)
    first = np.full(times.size, len(others))
    np.minimum.at(first, rows, near)
    return first.reshape(times.shape)
