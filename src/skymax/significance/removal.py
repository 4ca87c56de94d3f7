"""The false-alarm rates of a search's candidates, with hierarchical removal.

A loud signal's triggers also make loud events in the time slides, which would hide quieter signals. So each
confident candidate is taken out of the slides, loudest first, before the next one gets its rate.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from skymax.physics.parameters import YEAR_S, Array
from skymax.ranking.events import REMOVED_S, RankedEvents, first_near
from skymax.significance.rate_curve import RateCurve, counting_error, rate_beyond

CONFIDENT = 0.01  # a candidate is confident if the whole search expects fewer false alarms as loud than this


@dataclass(frozen=True, eq=False)
class Significance:
    """The candidates' false-alarm rates, a year. Each array has one value for each candidate.

    far, far_error: the rate with the louder confident candidates removed, and its standard error
    is_counted: whether `far` was counted from louder slides; otherwise it is an upper bound
    far_with_signals: the rate with nothing removed
    is_confident: whether the candidate passes `CONFIDENT`, and so was removed
    background, with_signals: the slides' curves, with every confident candidate removed, and with none
    """

    far: Array
    far_error: Array
    is_counted: Array
    far_with_signals: Array
    is_confident: Array
    background: RateCurve
    with_signals: RateCurve

    @classmethod
    def of(
        cls,
        candidates: RankedEvents,
        slides: RankedEvents,
        live_time: float,
        background_time: float,
        is_snr: bool = False,
    ) -> Self:
        """Find the rates of the `candidates`, which come best first, from the `slides`' weighted events.

        live_time, background_time: the seconds of unshifted data, and of all the slides together
        is_snr: whether the ranking is like an SNR, or else like the logarithm of a likelihood ratio
        """
        slides = slides[np.argsort(-slides.ranking, kind="stable")]
        rate, least = slides.weight * YEAR_S / live_time, YEAR_S / background_time
        number = np.arange(len(candidates))
        whole = RateCurve.of_slides(slides.ranking, rate, slides.times, least, is_snr)
        # An event's *remover* is the best candidate whose removal takes it away.
        remover = first_near(slides.times, candidates.time, REMOVED_S).min(axis=1, initial=len(candidates))
        # First suppose that all are confident. An event then counts against the candidates from the first
        # that it outranks to its remover, and running sums over those ranges give every rate at once.
        first = np.searchsorted(-candidates.ranking, -slides.ranking)
        ranges = np.array([first, np.maximum(remover + 1, first)]).clip(max=len(candidates))
        # Each event is added where its range starts, and taken off where it ends. That gives each candidate
        # the `total` rate against it, and the number of those `events`.
        total, events = (
            np.cumsum(np.subtract(*(np.bincount(edge, weights, len(number) + 1) for edge in ranges)))[:-1]
            for weights in (rate, None)
        )
        # This is the row of the loudest slid event that is not yet removed at each candidate's turn.
        loudest = np.searchsorted(np.maximum.accumulate(remover), number)
        bound = rate_beyond(candidates.ranking, slides.ranking, rate, loudest, is_snr)
        far = np.where(events > 0, total * _lost_time_factor(number, live_time), bound).clip(least)
        # That holds for the `count` before the first that is not confident. All the others share one curve.
        count = int(np.argmax(np.append(far * live_time / YEAR_S >= CONFIDENT, True)))
        kept, is_counted = remover >= count, events > 0
        kept_rate = rate[kept] * _lost_time_factor(count, live_time)
        left = RateCurve.of_slides(slides.ranking[kept], kept_rate, slides.times[kept], least, is_snr)
        far[count:], is_counted[count:] = left.at(candidates.ranking[count:])
        relative_error = left.relative_error(far)
        relative_error[:count] = _confident_errors(rate, slides.times, first, remover, count)
        # The slides of a confident signal can outrank it and be gone for the next candidate. Noise cannot
        # give the louder one more often than the quieter, so the quieter one's rate bounds it.
        lowest = np.minimum.accumulate(far[::-1])[::-1]
        is_counted &= lowest == far
        far, error = lowest, lowest * np.where(is_counted, relative_error, 1)
        return cls(far, error, is_counted, whole.at(candidates.ranking)[0], number < count, left, whole)


def _confident_errors(rate: Array, times: Array, first: Array, last: Array, count: int) -> Array:
    """The relative errors of the rates of the best `count` candidates, which each meet different slides.

    rate, times: each slid event's rate a year, and its GPS times, (event, detector)
    first, last: for each event, the first and the last candidate that it counts against

    A candidate that no event counts against has only a bound, whose relative error is 1.
    """
    ever, shares = np.flatnonzero(first <= np.minimum(last, count - 1)), np.ones(count)
    for n in range(count):
        rows = ever[(first[ever] <= n) & (n <= last[ever])]
        if len(rows):
            shares[n] = counting_error(rate[rows], times[rows])[-1] / rate[rows].sum()
    return shares


def _lost_time_factor(removed: Any, live_time: float) -> Any:
    """The factor on a rate that makes up for the time that so many `removed` signals took with them.

    It is a square, since an event needs two detectors' data, and each has lost that time.
    """
    return (1 - np.minimum(2 * REMOVED_S * removed / live_time, 0.5)) ** -2
