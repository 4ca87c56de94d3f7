"""The search of the time in which only one detector is live.

That time has no slides. Its background is the detector's own events, ranked as if it were alone, in all of
its live time. `significance.one_detector` counts them.
"""

from dataclasses import dataclass, replace

import numpy as np

from skymax.candidates.slide_group_search import SlideGroupSearch
from skymax.candidates.thinning import sample
from skymax.physics.parameters import Array
from skymax.ranking.events import RankedEvents
from skymax.ranking.pre_candidates import PreCandidates
from skymax.strain.segments import within


@dataclass(frozen=True)
class OneDetectorSearch(SlideGroupSearch):
    """The search of one detector, whose `group` holds all of its live time.

    alone: the GPS segments in which no other detector is live
    """

    alone: Array

    def events(self) -> RankedEvents:
        """Return the candidates, and the background, which holds a copy of each of them.

        A background event's weight is the number of events that it stands for, since those at other times are
        only sampled.
        """
        events, _, _ = self._worth_ranking()
        is_alone = self._is_alone(events)
        candidates, others = self._ranked(events[is_alone]), events[~is_alone]
        sampled = self._ranked(sample(replace(others, rate=np.ones(len(others))), self.slide_events))
        return RankedEvents.join([candidates, replace(candidates, weight=np.ones(len(candidates))), sampled])

    def _loud(self) -> PreCandidates:
        events = super()._loud()
        return events[self._is_alone(events)]

    def _is_alone(self, events: PreCandidates) -> Array:
        return within(self._clusters.time[events.cluster], self.alone)
