"""Candidates' false-alarm rates, with the confident signals taken out of the slides, loudest first."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from skymax.coincidence.slide_group import YEAR_S
from skymax.physics.parameters import Array
from skymax.ranking.events import REMOVED_S, RankedEvents, first_near

CONFIDENT = 0.01  # the false alarms as loud that the whole search would be expected to give


@dataclass(frozen=True, eq=False)
class Background:
    """`far` is the false alarms a year from each of the falling `ranking`s up.

    `least_far` is one event in all the slides, which is the lowest rate that they can tell. `error` is the
    standard error of `far`. The ranking is ln B, unless it `is_snr`.
    """

    ranking: Array
    far: Array
    least_far: float
    error: Array | float = 0.0
    is_snr: bool = False

    @classmethod
    def of(cls, ranking: Array, rate: Array, times: Array, least_far: float, is_snr: bool = False) -> Self:
        """From events in falling order, that each stand for a `rate` a year. `times` are as in `RankedEvents`."""
        return cls(ranking, np.cumsum(rate), least_far, _error(rate, times), is_snr)

    def at(self, ranking: Array) -> tuple[Array, Array]:
        """The rate a year of events as loud, and whether any was counted: if not, it is an upper bound."""
        louder = np.searchsorted(-self.ranking, -ranking, "right")
        bound = _beyond(ranking, self.ranking, self.far, 0, self.is_snr)
        # A slide of the longest stretch of data weighs less than the mean, which is `least_far`.
        return np.where(louder > 0, np.append(0, self.far)[louder], bound).clip(self.least_far), louder > 0

    def relative_error(self, far: Array | float) -> Array:
        """Of a count that gives this rate a year. One event, or none, is wholly uncertain."""
        return np.append(self.error / self.far, 1.0)[np.searchsorted(self.far[:-1], far)]


@dataclass(frozen=True, eq=False)
class Significance:
    """Each candidate's `far` a year is without the louder confident ones, and `far_with_signals` with all.

    `background` is without any confident one, and `with_signals` is the slides as they were.
    """

    far: Array
    far_error: Array
    is_counted: Array
    far_with_signals: Array
    is_confident: Array
    background: Background
    with_signals: Background

    @classmethod
    def of(
        cls, candidates: RankedEvents, slides: RankedEvents, live_time: float, background_time: float
    ) -> Self:
        """The `candidates` come best first. The times are in seconds."""
        slides = slides[np.argsort(-slides.ranking, kind="stable")]
        rate, least = slides.weight * YEAR_S / live_time, YEAR_S / background_time
        is_snr, number = bool(np.isnan(slides.log_bayes).any()), np.arange(len(candidates))
        whole = Background.of(slides.ranking, rate, slides.times, least, is_snr)
        remover = first_near(slides.times, candidates.time, REMOVED_S).min(axis=1, initial=len(candidates))
        # While all are confident, an event counts from the first candidate that it outranks to its remover.
        first = np.searchsorted(-candidates.ranking, -slides.ranking)
        ranges = np.array([first, np.maximum(remover + 1, first)]).clip(max=len(candidates))
        total, events = (
            np.cumsum(np.subtract(*(np.bincount(edge, weights, len(number) + 1) for edge in ranges)))[:-1]
            for weights in (rate, None)
        )
        loudest = np.searchsorted(np.maximum.accumulate(remover), number)
        bound = _beyond(candidates.ranking, slides.ranking, rate, loudest, is_snr)
        far = np.where(events > 0, total * _made_up(number, live_time), bound).clip(least)
        count = int(np.argmax(np.append(far * live_time / YEAR_S >= CONFIDENT, True)))
        kept, is_counted = remover >= count, events > 0
        made_up = _made_up(count, live_time)
        left = Background.of(slides.ranking[kept], rate[kept] * made_up, slides.times[kept], least, is_snr)
        far[count:], is_counted[count:] = left.at(candidates.ranking[count:])
        share = left.relative_error(far)
        share[:count] = _confident_errors(rate, slides.times, first, remover, count)
        # A confident signal's own slides can outrank it and be gone for the next candidate. Noise cannot give
        # the louder one more often than the quieter, so the quieter one's rate bounds it.
        lowest = np.minimum.accumulate(far[::-1])[::-1]
        is_counted &= lowest == far
        far, error = lowest, lowest * np.where(is_counted, share, 1)
        return cls(far, error, is_counted, whole.at(candidates.ranking)[0], number < count, left, whole)


def _beyond(ranking: Array, slides: Array, rate: Array, loudest: Array | int, is_snr: bool) -> Array:
    """A bound on the rate at each `ranking`, if it is above that of the `loudest` row of the `slides`.

    That event's `rate` may stand for many that were not sampled. Their rate falls as 1/B, or as e^(-ρ²/2).
    """
    height, top = (values**2 / 2 if is_snr else values for values in (ranking, np.append(slides, 0)[loudest]))
    return np.append(rate, 0)[loudest] * np.exp(np.minimum(top - height, 0))


def _error(rate: Array, times: Array) -> Array:
    """Of the running sum of `rate`. Events that share a second of one detector's data come and go together.

    So the variance is the sum of each event's square, and of the products of any two that share one.
    """
    variance = rate**2
    for seconds in np.floor(times.T):
        rows = np.flatnonzero(np.isfinite(seconds))
        rows = rows[np.argsort(seconds[rows], kind="stable")]
        before = np.cumsum(rate[rows]) - rate[rows]
        louder = before - before[np.searchsorted(seconds[rows], seconds[rows])]
        variance[rows] += 2 * rate[rows] * louder.clip(0)
    return np.sqrt(np.cumsum(variance))


def _confident_errors(rate: Array, times: Array, first: Array, last: Array, count: int) -> Array:
    """As shares of the rates of the best `count` candidates, each of which was judged by slides of its own.

    An event counts against the candidates from its `first` to its `last`. A bound is wholly uncertain.
    """
    ever, shares = np.flatnonzero(first <= np.minimum(last, count - 1)), np.ones(count)
    for n in range(count):
        rows = ever[(first[ever] <= n) & (n <= last[ever])]
        if len(rows):
            shares[n] = _error(rate[rows], times[rows])[-1] / rate[rows].sum()
    return shares


def _made_up(removed: Any, live_time: float) -> Any:
    """An event needs two detectors' data, and each has lost some time with every signal."""
    return (1 - np.minimum(2 * REMOVED_S * removed / live_time, 0.5)) ** -2
