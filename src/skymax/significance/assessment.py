"""From all of a search's ranked events to one list of candidates, with false-alarm rates and p_astro."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from skymax.physics.parameters import YEAR_S, Array
from skymax.ranking.events import RankedEvents
from skymax.significance.one_detector import OneDetectorCounts
from skymax.significance.p_astro import Category, SignalOdds, odds_by_bayes_factor, signal_odds
from skymax.significance.removal import Significance


class Exposure(NamedTuple):
    """How much a search observed. Times are in seconds.

    coincident_s, slides_s: the time in which several detectors were live, and that of all its slides
    alone_s, live_s: (detector,), the time in which each was the only one live, and all its live time
    single_share: the share of the sensitive volume and time that belongs to detectors that were alone
    network_s: the time in which the whole network would find as many signals
    """

    coincident_s: float
    slides_s: float
    alone_s: Array
    live_s: Array
    single_share: float
    network_s: float

    @property
    def live_time(self) -> float:
        return self.coincident_s + float(self.alone_s.sum())

    @property
    def background_time(self) -> float:
        """The time in which false alarms are counted. A single detector's time is its own background."""
        return self.slides_s + float(self.alone_s.sum())


@dataclass(frozen=True, eq=False)
class Assessment:
    """A search's `candidates`, best first, with their `significance` and `odds`.

    counts: gives the shared ranking of any further event, such as an injection's
    """

    candidates: RankedEvents
    significance: Significance
    odds: SignalOdds
    counts: OneDetectorCounts

    @classmethod
    def of(
        cls, events: RankedEvents, exposure: Exposure, window: float, is_snr: bool, rate: float | None = None
    ) -> Self:
        """Assess the `events` of all the slide groups and single detectors.

        window: the seconds within which only the best candidate is kept
        is_snr, rate: as for `signal_odds`
        """
        times, years = (exposure.live_time, exposure.background_time), exposure.live_time / YEAR_S
        is_single, is_background = events.lone_detector >= 0, events.weight > 0
        # The coincident time comes first, since its confident candidates are no single detector's noise.
        coincident, slides = events[~is_single].candidates(window), events[~is_single & is_background]
        first = Significance.of(coincident, slides, *times, is_snr)
        shares = exposure.alone_s / np.maximum(exposure.live_s, 1e-9)
        counts = OneDetectorCounts.of(
            events[is_single & is_background], shares, coincident.time[first.is_confident], first.background,
            years,
        )  # fmt: skip
        unshifted = RankedEvents.join([coincident, events[is_single & ~is_background]])
        rows = counts.on_shared_scale(unshifted).candidate_rows(window)
        as_ranked, candidates = unshifted[rows], counts.on_shared_scale(unshifted[rows])
        background = RankedEvents.join([slides, counts.on_shared_scale(counts.background)])
        significance = Significance.of(candidates, background, *times, is_snr)
        # The loudest event of a single detector has only itself against it, so its rate is a bound.
        is_single = candidates.lone_detector >= 0
        is_counted = significance.is_counted & ~(is_single & (counts.louder(as_ranked.ranking) == 0))
        error = np.where(is_counted, significance.far_error, significance.far)
        significance = replace(significance, is_counted=is_counted, far_error=error)
        categories = _categories(as_ranked, slides, counts, exposure, is_snr)
        odds = signal_odds(categories, candidates.time, significance.is_confident, years, is_snr, rate)
        return cls(candidates, significance, odds, counts)


def _categories(
    candidates: RankedEvents,
    slides: RankedEvents,
    counts: OneDetectorCounts,
    exposure: Exposure,
    is_snr: bool,
) -> list[Category]:
    """Split the `candidates`, which have their statistic's rankings, into coincident and single ones."""
    ranking, lone, shares = candidates.ranking, candidates.lone_detector, counts.shares
    highest = np.full(len(lone), np.inf) if is_snr else odds_by_bayes_factor(ranking, exposure.network_s)
    clearing, one_slide = 1 - shares[lone] * (lone >= 0), exposure.coincident_s / (exposure.slides_s or 1)
    kinds = (
        (np.flatnonzero(lone < 0), slides, one_slide, 1 - exposure.single_share),
        (
            np.flatnonzero(lone >= 0),
            counts.background,
            shares[shares > 0].min(initial=1),
            exposure.single_share,
        ),
    )
    return [
        Category(
            rows,
            ranking[rows],
            RankedEvents.join([background, candidates[rows]]),
            least,
            share,
            highest[rows],
            clearing[rows],
        )
        for rows, background, least, share in kinds
    ]
