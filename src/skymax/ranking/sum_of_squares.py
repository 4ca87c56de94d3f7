"""The base of the ranking statistics that add up a power from each detector, as the network SNR does."""

from dataclasses import replace

import numpy as np

from skymax.filter.follow_up import loudest_near
from skymax.physics.parameters import Array
from skymax.ranking.events import RankedEvents
from skymax.ranking.pre_candidates import PreCandidates
from skymax.ranking.statistic import Advance, RankingStatistic, RecordedData


class SumOfSquares(RankingStatistic):
    """Ranks by the root of the detectors' summed `power`. One that has no trigger gives its best peak.

    uses_chisq: whether `power` needs χ²; otherwise only the unshifted events get one, to be listed
    """

    uses_chisq = False

    def power(self, events: RankedEvents, data: RecordedData) -> Array:
        """What each detector adds to the square of the ranking: (event, detector)."""
        return events.snr**2

    def rank(self, events: PreCandidates, data: RecordedData, advance: Advance) -> RankedEvents:
        """Give each event a peak in every detector, then its χ² if that is needed, and then its ranking."""
        times, snr, blank = events.times.copy(), events.snr.copy(), np.full(len(events), np.nan)
        for n, peaks in data.map(lambda n: self._peaks(events[n], data), range(len(events)), advance):
            times[n], snr[n] = peaks
        unknown = np.nan * snr, np.nan * snr  # the χ² and the penalty
        # The ranking is filled in last, and ln B stays NaN. An event whose rate is 0 is unshifted.
        ranked = RankedEvents(blank, blank, events.template, events.rate, times, snr, *unknown)
        chisq = self.reduced_chisq(ranked, data, (events.rate == 0) | self.uses_chisq)
        ranked = replace(ranked, reduced_chisq=chisq)
        return replace(ranked, ranking=np.sqrt(self.power(ranked, data).sum(axis=1)))

    def _peaks(self, event: PreCandidates, data: RecordedData) -> tuple[Array, Array]:
        """One event's GPS time and SNR in each detector.

        The trigger is taken as it is. From the loudest down, each other detector then gives its best peak at
        a possible delay from those of the detectors before it.
        """
        times, snr, moment = event.times[0].copy(), event.snr[0].copy(), event.times[0]
        order = np.lexsort((-snr, np.arange(len(snr)) != event.detector[0]))
        for place, d in enumerate(order[1:], 1):
            # `low` to `high` are the lags (s) from this detector's `moment` that coincide with all of those.
            lags, windows = (times - moment)[order[:place]], self.windows[d, order[:place]]
            low, high = (lags - windows).max(), (lags + windows).min()
            template, centre = self.templates[event.template], moment[[d]] + (low + high) / 2
            peak = loudest_near(data.strain[d], template, centre, (high - low) / 2)
            times[d], snr[d] = peak.end_time[0], peak.snr[0]
        return times, snr
