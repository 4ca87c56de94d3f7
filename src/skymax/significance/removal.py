"""Candidates' false-alarm rates, with the confident signals taken out of the slides, loudest first."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from skymax.coincidence.candidates import REMOVED_S, Events, first_near
from skymax.coincidence.ring import YEAR_S
from skymax.physics.parameters import Array

CONFIDENT = 0.01  # the false alarms as loud that the whole search would be expected to give


@dataclass(frozen=True, eq=False)
class Background:
    """`far` is the false alarms a year from each of the falling `ranking`s up.

    `least_far` is the lowest rate that the slides can tell.
    """

    ranking: Array
    far: Array
    least_far: float

    @classmethod
    def of(cls, ranking: Array, rate: Array, least_far: float) -> Self:
        """From events in falling order, that each stand for a `rate` a year."""
        return cls(ranking, np.cumsum(rate), float(rate[0]) if len(rate) else least_far)

    def at(self, ranking: Array) -> tuple[Array, Array]:
        """The rate a year of events as loud, and whether any was counted: if not, it is an upper bound."""
        louder = np.searchsorted(-self.ranking, -ranking, "right")
        return np.append(self.least_far, self.far)[louder], louder > 0


@dataclass(frozen=True, eq=False)
class Significance:
    """Each candidate's `far` a year is without the louder confident ones, and `far_with_signals` with all.

    `background` is without any confident one, and `with_signals` is the slides as they were.
    """

    far: Array
    is_counted: Array
    far_with_signals: Array
    is_confident: Array
    background: Background
    with_signals: Background

    @classmethod
    def of(cls, candidates: Events, slides: Events, live_time: float, background_time: float) -> Self:
        """The `candidates` come best first. The times are in seconds."""
        slides = slides[np.argsort(-slides.ranking, kind="stable")]
        rate, least = slides.weight * YEAR_S / live_time, YEAR_S / background_time
        whole, number = Background.of(slides.ranking, rate, least), np.arange(len(candidates))
        remover = first_near(slides.times, candidates.time, REMOVED_S).min(axis=1, initial=len(candidates))
        # While all are confident, an event counts from the first candidate that it outranks to its remover.
        first = np.searchsorted(-candidates.ranking, -slides.ranking)
        ranges = np.array([first, np.maximum(remover + 1, first)]).clip(max=len(candidates))
        total, events = (
            np.cumsum(np.subtract(*(np.bincount(edge, weights, len(number) + 1) for edge in ranges)))[:-1]
            for weights in (rate, None)
        )
        # The loudest event that is left stands for the bound.
        loudest = np.searchsorted(np.maximum.accumulate(remover), number)
        far = np.where(events > 0, total, np.append(rate, least)[loudest]) * _made_up(number, live_time)
        count = int(np.argmax(np.append(far * live_time / YEAR_S >= CONFIDENT, True)))
        kept, is_counted = remover >= count, events > 0
        left = Background.of(slides.ranking[kept], rate[kept] * _made_up(count, live_time), least)
        far[count:], is_counted[count:] = left.at(candidates.ranking[count:])
        return cls(far, is_counted, whole.at(candidates.ranking)[0], number < count, left, whole)


def _made_up(removed: Any, live_time: float) -> Any:
    """An event needs two detectors' data, and each has lost some time with every signal."""
    return (1 - np.minimum(2 * REMOVED_S * removed / live_time, 0.5)) ** -2
