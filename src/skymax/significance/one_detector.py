"""Puts the events of one detector on the same scale as coincident ones, so that they share one list.

A detector's background is its own events in all of its live time, except those that another detector
confirmed. Each stands for T_alone / T_live false alarms, since only those in its time alone are candidates.
A candidate counts against itself, so no rate is below one in the time counted.

If such events kept their ranking, one glitch that outranked the coincident candidates would give them all
that least rate. So an event's ranking is lowered where needed, until the slides have as many false alarms
above it as the single detectors have. Single detectors then take at most half of the false alarms at any
threshold, and none below the least rate that they can count.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skymax.physics.parameters import Array
from skymax.ranking.events import REMOVED_S, RankedEvents
from skymax.significance.rate_curve import RateCurve, from_log_likelihood, to_log_likelihood
from skymax.strain.segments import is_near


@dataclass(frozen=True, eq=False)
class OneDetectorCounts:
    """The counts of single detectors' events, beside the slides' curve.

    background: those events, best first, each with the false alarms that it stands for as its weight
    shares: (detector,), the share of each one's live time in which it is alone
    slides: the false alarms a year of the coincident time, without the confident signals
    years: the whole search's live time
    """

    background: RankedEvents
    shares: Array
    slides: RateCurve
    years: float

    @classmethod
    def of(
        cls, counted: RankedEvents, shares: Array, confirmed: Array, slides: RateCurve, years: float
    ) -> Self:
        """Count the background events of `OneDetectorSearch`, but for any at the GPS times `confirmed`."""
        kept = counted[~is_near(counted.time, confirmed, REMOVED_S)]
        kept = kept[np.argsort(-kept.ranking, kind="stable")]
        return cls(replace(kept, weight=kept.weight * shares[kept.lone_detector]), shares, slides, years)

    def louder(self, ranking: Array) -> Array:
        """Return the false alarms that single detectors give above each `ranking`, but not at it."""
        places = np.searchsorted(-self.background.ranking, -ranking)
        return np.append(0, np.cumsum(self.background.weight))[places]

    def shared_ranking(self, ranking: Array, detector: Array) -> Array:
        """Return each `ranking` on the shared scale. `detector` is as `RankedEvents.lone_detector`."""
        if not len(self.slides.ranking):
            return ranking
        with np.errstate(divide="ignore"):  # a coincident event's share means nothing
            log_rate = np.log((self.louder(ranking) + self.shares[detector]) / self.years)
        heights = to_log_likelihood(self.slides.ranking, self.slides.is_snr)[::-1]
        log_rates = np.log(self.slides.rate[::-1])
        # Beyond each end of the slides, their rate is taken to fall by a factor e for each 1 in height.
        beyond = log_rate - log_rate.clip(log_rates[0], log_rates[-1])
        highest = from_log_likelihood(np.interp(log_rate, log_rates, heights) - beyond, self.slides.is_snr)
        return np.where(detector < 0, ranking, np.minimum(ranking, highest))

    def on_shared_scale(self, events: RankedEvents) -> RankedEvents:
        return replace(events, ranking=self.shared_ranking(events.ranking, events.lone_detector))
