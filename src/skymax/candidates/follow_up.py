"""Makes pre-candidates from loud triggers that have no trigger for a partner in another detector.

A signal can be loud in one detector and below the threshold in the others, so that it gives no coincidence.
Each detector's loudest triggers are therefore *followed up*: the other detectors are filtered again with the
same template, and give their best SNR within the coincidence window, however quiet. The time slides are
treated alike. `slide_group_search` joins these pre-candidates to those from pairs of triggers.

A *pair* is any coincidence of triggers, and a *single* here is a trigger that is followed up. `prerank`
defines the prerank.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from skymax.candidates.prerank import PrerankedTriggers, Preranker, always_listed
from skymax.coincidence.slide_group import SlideGroup
from skymax.coincidence.slides import unshifted
from skymax.filter.follow_up import loudest_near
from skymax.filter.triggers import Triggers, loudest_in_window
from skymax.parallel import parallel_map
from skymax.physics.parameters import YEAR_S, Array
from skymax.ranking.pre_candidates import PreCandidates
from skymax.ranking.statistic import RankingStatistic, RecordedData
from skymax.strain.segments import pairs_near, within

# Each detector has one trigger followed up for every `_SECONDS_PER_SINGLE` of live time, and
# `_FEWEST_SINGLES` more. The quietest of them is followed up in `_FEWEST_SLIDES` slides.
_SECONDS_PER_SINGLE, _FEWEST_SINGLES, _FEWEST_SLIDES = 60, 8, 200
# A pair within `_SAME_EVENT_S` of a followed trigger is the same event, unless its prerank is lower by
# `_MUCH_QUIETER`.
_SAME_EVENT_S, _MUCH_QUIETER = 0.2, 12.0

ByDetector = dict[str, PrerankedTriggers]  # each detector's triggers, in order of time
_Job = tuple[int, PrerankedTriggers, int]  # a detector's number, one of its triggers, and a count of slides


@dataclass(frozen=True)
class FollowUp:
    """Follows up loud triggers in one slide `group`. The `statistic` supplies the bank and the windows."""

    group: SlideGroup
    preranker: Preranker
    statistic: RankingStatistic
    data: RecordedData

    def unshifted(self, triggers: ByDetector) -> list[PreCandidates]:
        """Follow up each detector's loudest triggers in the unshifted data, and keep the unpaired ones."""

        def follow(job: _Job) -> PreCandidates:
            detector, single, _ = job
            return self._unpaired(detector, self._followed(detector, single, np.zeros(1, int)), triggers)

        return list(parallel_map(follow, list(self._loudest(triggers)), self.data.cores))

    def always_listed(self, triggers: ByDetector) -> list[PreCandidates]:
        """Follow up, in the unshifted data, the triggers that are listed however they rank, paired or not."""
        return [
            self._followed(detector, table[row], np.zeros(1, int))
            for detector, table in enumerate(triggers.values())
            for row in always_listed(table.end_time, table.snr).tolist()
            if within(table.end_time[[row]], self.group.segments)[0]
        ]

    def slid(
        self, triggers: ByDetector, is_wanted: Callable[[Array], Array], prerank_cut: float
    ) -> Iterator[PreCandidates]:
        """Follow up each detector's loudest triggers in the time slides, and yield the unpaired events.

        A trigger takes the first slides, which meet one unbroken stretch of the other detectors' data. Each
        event's rate makes up for the slides that are not taken.

        is_wanted: says which events to follow up, given their GPS times, (event, detector)
        prerank_cut: events with a lower prerank are dropped
        """

        def follow(job: _Job) -> PreCandidates:
            detector, single, count = job
            slides = np.arange(1, count)
            if not len(wanted := slides[is_wanted(self._times(detector, single, slides))]):
                return PreCandidates.none(len(triggers))
            events = self._followed(detector, single, wanted, YEAR_S / self.group.live_time / len(slides))
            return self._unpaired(detector, events[events.prerank >= prerank_cut], triggers)

        return parallel_map(follow, list(self._loudest(triggers)), self.data.cores)

    def _loudest(self, triggers: ByDetector) -> Iterator[_Job]:
        """Yield the triggers to follow up: each detector's loudest by prerank, after clustering in time.

        A louder one makes rarer events, so it gets more slides. Each job's count of slides includes the
        unshifted one.
        """
        count = int(self.group.live_time / _SECONDS_PER_SINGLE) + _FEWEST_SINGLES
        sure, window = self.preranker.sure_single, self.statistic.config.background.cluster_window
        for detector, table in enumerate(triggers.values()):
            power = self.preranker.alone(table)
            # Few clusters are wanted, and each has at most some thousands of triggers.
            rows = np.flatnonzero(power >= min(np.sort(power)[-2000 * count :].min(initial=np.inf), sure))
            rows = rows[within(table.end_time[rows], self.group.segments)]
            rows = rows[loudest_in_window(np.zeros(len(rows)), table.end_time[rows], power[rows], window)]
            # All those above `sure` are followed up, even if they are more than `count`.
            wanted = max(count, np.count_nonzero(power[rows] > sure))
            for place, row in enumerate(rows[np.argsort(-power[rows], kind="stable")[:wanted]].tolist(), 1):
                # The slides go as 1 / `place`, down to `_FEWEST_SLIDES` from the place `count` on.
                slides = min(self.group.slides, 1 + _FEWEST_SLIDES * count // min(place, count))
                yield detector, table[row], slides

    def _times(self, detector: int, single: PrerankedTriggers, slides: Array) -> Array:
        """Return the GPS times, (slide, detector), that the `slides` bring to one `detector`'s trigger."""
        steps = np.outer(slides, detector - np.arange(len(self.statistic.windows)))
        return self.group.shifted(single.end_time[:, None], steps)

    def _followed(
        self, detector: int, single: PrerankedTriggers, slides: Array, rate: float = 0.0
    ) -> PreCandidates:
        """Return the pre-candidate that one `detector`'s trigger makes in each of the `slides`.

        Its prerank is the trigger's alone, plus each other detector's best ρ², less its penalty there.

        rate: how many false alarms a year each stands for
        """
        (row,), (prerank,) = single.template_id, self.preranker.alone(single)
        template, windows = self.statistic.templates[[row]], self.statistic.windows[detector]
        times, count = self._times(detector, single, slides), len(slides)
        peaks, snr = times.copy(), np.full(times.shape, single.snr[0])
        others = [d for d in range(len(windows)) if d != detector]
        # Noise alone adds about 2 to another detector's ρ² for each further harmonic, and about 4 for each
        # detector beyond the second. That is taken off.
        prerank -= 2 * (self.preranker.filter_count[row] - 1) * len(others) + 4 * (len(others) - 1)
        for d in others:
            best = loudest_near(self.data.strain[d], template, times[:, d], windows[d])
            peaks[:, d], snr[:, d], power = best.end_time, best.snr, best.snr.astype(float) ** 2
            # The penalty is in ln B, so it counts twice in ρ².
            prerank = prerank + power - 2 * self.data.penalties[d].at(best.end_time, power)
        rates, is_single = np.full(count, rate), np.ones(count, bool)
        return PreCandidates(prerank, np.full(count, row), times, peaks, snr, rates, is_single)

    def _unpaired(self, detector: int, events: PreCandidates, triggers: ByDetector) -> PreCandidates:
        """Drop the `events` of a `detector`'s trigger whose template has a coincident trigger in another.

        Those are among the pairs already.
        """
        is_paired, windows = np.zeros(len(events), bool), self.statistic.windows[detector]
        for d, table in enumerate(triggers.values()):
            if d != detector:
                rows, near = pairs_near(events.times[:, d], table.end_time, windows[d], is_sorted=True)
                is_paired[rows[table.template_id[near] == events.template[rows]]] = True
        return events[~is_paired]


def pairs_of_singles(
    events: PreCandidates, triggers: Mapping[str, Triggers], windows: Array, prerank_cut: float
) -> tuple[Array, PreCandidates]:
    """Return the rows of the singles in `events` that are also a pair in another template, and those pairs.

    Both together would count twice. To test all their slides at once, the triggers near each event are copied
    to a made-up time for that event, and one search for unshifted coincidences is run on the copies.

    triggers: each detector's, in order of time, with their prerank
    windows: (detector, detector), the coincidence windows, in seconds
    prerank_cut: pairs with a lower prerank are not kept by the search, and so do not count
    """
    # Event number n is copied to the time (n + 0.5) × `spacing`, so a pair's time tells whose it is.
    rows, spacing, copies = np.flatnonzero(events.is_single), 10 * _SAME_EVENT_S, {}
    for times, (name, table) in zip(events.times[rows].T, triggers.items(), strict=True):
        event, near_rows = pairs_near(times, table.end_time, _SAME_EVENT_S, is_sorted=True)
        near = table[near_rows]
        copies[name] = replace(near, end_time=near.end_time - times[event] + spacing * (event + 0.5))
    segments = np.array([[0, spacing * (len(rows) + 1)]])
    pairs = unshifted(copies, segments, windows, ranking_cut=np.sqrt(max(prerank_cut, 0)))
    pairs = pairs.clustered(spacing / 4)
    number, since = np.divmod(pairs.time, spacing)
    rows = rows[number.astype(int)]
    singles, snr = events[rows], np.column_stack([pairs.of(name).snr for name in pairs.triggers])
    times = singles.times + (since - spacing / 2)[:, None]
    as_events = replace(singles, prerank=pairs.ranking**2, template=pairs.template_id, times=times, snr=snr)
    # A pair that is far quieter than the single would seldom be sampled, so the single stands for both.
    is_alike = as_events.prerank > singles.prerank - _MUCH_QUIETER
    return rows[is_alike], as_events[is_alike]
