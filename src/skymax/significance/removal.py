"""Candidates' false-alarm rates, with the confident signals taken out of the slides, loudest first."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from skymax.coincidence.slide_group import YEAR_S
from skymax.physics.parameters import Array
from skymax.ranking.events import REMOVED_S, RankedEvents, first_near
from skymax.significance.rate_curve import RateCurve, counting_error, rate_beyond

CONFIDENT = 0.01  # the false alarms as loud that the whole search would be expected to give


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
        """The `candidates` come best first. The times are in seconds."""
        slides = slides[np.argsort(-slides.ranking, kind="stable")]
        rate, least = slides.weight * YEAR_S / live_time, YEAR_S / background_time
        number = np.arange(len(candidates))
        whole = RateCurve.of_slides(slides.ranking, rate, slides.times, least, is_snr)
        remover = first_near(slides.times, candidates.time, REMOVED_S).min(axis=1, initial=len(candidates))
        # While all are confident, an event counts from the first candidate that it outranks to its remover.
        first = np.searchsorted(-candidates.ranking, -slides.ranking)
        ranges = np.array([first, np.maximum(remover + 1, first)]).clip(max=len(candidates))
        total, events = (
            np.cumsum(np.subtract(*(np.bincount(edge, weights, len(number) + 1) for edge in ranges)))[:-1]
            for weights in (rate, None)
        )
        loudest = np.searchsorted(np.maximum.accumulate(remover), number)
        bound = rate_beyond(candidates.ranking, slides.ranking, rate, loudest, is_snr)
        far = np.where(events > 0, total * _made_up(number, live_time), bound).clip(least)
        count = int(np.argmax(np.append(far * live_time / YEAR_S >= CONFIDENT, True)))
        kept, is_counted = remover >= count, events > 0
        made_up = _made_up(count, live_time)
        left = RateCurve.of_slides(
            slides.ranking[kept], rate[kept] * made_up, slides.times[kept], least, is_snr
        )
        far[count:], is_counted[count:] = left.at(candidates.ranking[count:])
        share = left.relative_error(far)
        share[:count] = _confident_errors(rate, slides.times, first, remover, count)
        # A confident signal's own slides can outrank it and be gone for the next candidate. Noise cannot give
        # the louder one more often than the quieter, so the quieter one's rate bounds it.
        lowest = np.minimum.accumulate(far[::-1])[::-1]
        is_counted &= lowest == far
        far, error = lowest, lowest * np.where(is_counted, share, 1)
        return cls(far, error, is_counted, whole.at(candidates.ranking)[0], number < count, left, whole)


def _confident_errors(rate: Array, times: Array, first: Array, last: Array, count: int) -> Array:
    """As shares of the rates of the best `count` candidates, each of which was judged by slides of its own.

    An event counts against the candidates from its `first` to its `last`. A bound is wholly uncertain.
    """
    ever, shares = np.flatnonzero(first <= np.minimum(last, count - 1)), np.ones(count)
    for n in range(count):
        rows = ever[(first[ever] <= n) & (n <= last[ever])]
        if len(rows):
            shares[n] = counting_error(rate[rows], times[rows])[-1] / rate[rows].sum()
    return shares


def _made_up(removed: Any, live_time: float) -> Any:
    """An event needs two detectors' data, and each has lost some time with every signal."""
    return (1 - np.minimum(2 * REMOVED_S * removed / live_time, 0.5)) ** -2
