"""One slide group's candidates and background, in stages that each keep far fewer events than the last.

Triggers give pre-candidates, each with a prerank. A costly statistic then gives them a quick rank. Those that
could still matter are ranked in full. The time slides go through the same stages as the unshifted data, but
at each stage only a sample of them goes on. It is thinner where events are frequent, and weighted to match.

A loud signal or glitch makes an event in every slide, and those would crowd the noise's own events out of the
sample. So the slides that meet one are sampled apart, and taking a signal out later leaves the rest as fine.

`prerank` defines the prerank, and `RankingStatistic.quick_rank` the quick rank. Each has a *sure* level, from
which events are always kept. A *single* here is a loud trigger that `follow_up` follows up.
"""

import functools
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skymax.candidates.follow_up import ByDetector, FollowUp, pairs_of_singles
from skymax.candidates.prerank import Preranker, always_listed
from skymax.coincidence.slide_group import SlideGroup
from skymax.coincidence.slides import unshifted
from skymax.coincidence.tiers import thinned, tiers
from skymax.physics.parameters import YEAR_S, Array
from skymax.ranking.events import LISTED_FAR, REMOVED_S, RankedEvents, first_near
from skymax.ranking.pre_candidates import PreCandidates
from skymax.ranking.statistic import RankingStatistic, RecordedData
from skymax.strain.segments import is_near, merged, within

# The cuts on the prerank and on the quick rank keep noise events at these rates a year. Hardly any event
# below them would be listed.
_PRERANK_CUT_FAR, _QUICK_CUT_FAR = 15 * LISTED_FAR, 4 * LISTED_FAR
# For each slid event that is ranked in full, `_QUICKLY_RANKED` get a quick rank, and `_HELD` are held until
# the cut on the prerank is known.
_QUICKLY_RANKED, _HELD = 3, 100
# A candidate is loud if Gaussian noise would give its like in under this share of searches.
_LOUD_CHANCE = 0.1
# Each of the `_SAMPLED_APART` best loud candidates has a sample of its slides, which is `_FEWER_WITH_SIGNALS`
# times smaller than the main one.
_SAMPLED_APART, _FEWER_WITH_SIGNALS = 12, 12
_RARER = 3.0  # in ln rate, from the cuts that are always reached to those that find the loud candidates
_EDGE_S = 0.5  # an unshifted event may reach this far beyond the group's segments

Selector = Callable[[Array], Array]  # says which events to keep, given their GPS times, (event, detector)
Progress = Callable[[int, str], AbstractContextManager[Any]]  # makes a progress bar, from its total and unit


@dataclass(frozen=True)
class SlideGroupSearch:
    """The search of one slide group.

    triggers: each detector's, in order of time; they reach a little beyond the `group`
    slide_events: about how many slid events are ranked in full in each factor e of false-alarm rate
    """

    triggers: ByDetector
    group: SlideGroup
    preranker: Preranker
    statistic: RankingStatistic
    data: RecordedData
    slide_events: int
    bar: Progress

    def events(self) -> RankedEvents:
        """Return the candidates, and the weighted sample of the slides that is their background.

        The loud candidates and triggers are found first. The slides of the time away from them set the cuts
        on the prerank and on the quick rank, and the unshifted data then take the same cuts. Last, the slides
        that meet something loud are sampled apart.
        """
        loudest = self.loud_candidates().candidates(self._cluster_window)
        signals = loudest.time[loudest.ranking >= self._loud_ranking()]
        loud_singles = (t.end_time[always_listed(t.end_time, t.snr)] for t in self.triggers.values())
        loud_times = np.concatenate([signals, *loud_singles])

        def meets_loud(times: Array) -> Any:
            return is_near(times, loud_times, REMOVED_S).any(axis=1)

        # The cuts come from the quiet time alone, so that loud signals do not crowd out the weaker ones.
        quiet = {name: t[~is_near(t.end_time, loud_times, REMOVED_S)] for name, t in self.triggers.items()}
        size, sure = self.slide_events, self.preranker.sure_prerank
        slid, prerank_cut = self._slid(quiet, _PRERANK_CUT_FAR, sure, lambda t: ~meets_loud(t), _HELD * size)
        del quiet
        slid = self._quickly_ranked(_sample(slid, prerank_cut, _QUICKLY_RANKED * size), prerank_cut)
        quick_cut = _cut_for(
            slid[np.isneginf(slid.pair_rank)], _QUICK_CUT_FAR, self.statistic.sure_quick_rank
        )
        candidates = self._candidates(prerank_cut, quick_cut)
        tables = [candidates, self._always_listed(candidates), self._ranked(slid, quick_cut, size)]
        if len(loud_times):
            # With `far` 0, these slides reach down only to the cut that is already set. None is thinned yet.
            slid, _ = self._slid(self.triggers, 0, prerank_cut, meets_loud, np.inf)
            tables += self._ranked_apart(slid, signals[:_SAMPLED_APART], prerank_cut, quick_cut)
        events = RankedEvents.join(tables)
        # Each weight turns from a rate a year into a number of false alarms in the live time.
        return replace(events, weight=events.weight * self.group.live_time / YEAR_S)

    def loud_candidates(self) -> RankedEvents:
        """The unshifted events above cuts that Gaussian noise passes only once in some minutes, or less."""
        prerank_cut = self.preranker.sure_prerank + 2 * _RARER
        return self._candidates(prerank_cut, self.statistic.sure_quick_rank + _RARER / 2)

    def _candidates(self, prerank_cut: float, quick_cut: float) -> RankedEvents:
        """The unshifted events that pass both cuts, ranked in full."""
        segments, windows = self.group.segments, self.statistic.windows
        # Pairs are found and clustered a little beyond the segments, and then only those within them are
        # kept.
        wider = merged(segments + np.array([-_EDGE_S, _EDGE_S]))
        pairs = unshifted(self.triggers, wider, windows, ranking_cut=np.sqrt(max(prerank_cut, 0)))
        pairs = pairs.clustered(self._cluster_window)
        pairs = pairs[within(pairs.time, merged(segments + windows.max() * np.array([-1, 1])))]
        # A rate of 0 marks an event as unshifted.
        events = PreCandidates.of_pairs(pairs, self.group, 0.0)
        events = PreCandidates.join([events, *self._unshifted_singles])
        events = self._quickly_ranked(events[events.prerank >= prerank_cut], prerank_cut)
        return self._ranked(events, quick_cut)

    def _always_listed(self, candidates: RankedEvents) -> RankedEvents:
        """The events of the loud triggers that are listed however they rank, and are not yet `candidates`."""
        followed = self._follow_up.always_listed(self.triggers)
        events = PreCandidates.join([PreCandidates.none(len(self.triggers)), *followed])
        is_new = ~is_near(events.times[:, 0], candidates.time, self._cluster_window)
        return self._ranked(events[is_new], -np.inf)

    def _ranked_apart(
        self, slid: PreCandidates, signals: Array, prerank_cut: float, quick_cut: float
    ) -> list[RankedEvents]:
        """Rank separate samples of the `slid` events, which all meet something loud.

        Each of the GPS times `signals` has one, since those may be taken out of the slides one by one. The
        events that meet none of them share one that is three times as large.
        """
        size, samples = max(self.slide_events // _FEWER_WITH_SIGNALS, 2), []
        # This is the number of the first signal that each event meets, or `len(signals)` if it meets none.
        signal_met = first_near(slid.times, signals, REMOVED_S).min(axis=1)
        for number in np.unique(signal_met):
            per_e_fold = 3 * size if number == len(signals) else size
            sample = _sample(slid[signal_met == number], prerank_cut, _QUICKLY_RANKED * per_e_fold)
            samples.append(self._ranked(self._quickly_ranked(sample, prerank_cut), quick_cut, per_e_fold))
        return samples

    def _loud_ranking(self) -> float:
        """The ranking from which a candidate is loud: see `_LOUD_CHANCE`."""
        years = self.group.live_time / YEAR_S / _LOUD_CHANCE
        # Noise reaches the sure prerank about `_PRERANK_CUT_FAR` times a year, and e times less often for
        # each 2 more. So this is the prerank that it gives once in those `years`.
        prerank = self.preranker.sure_prerank + 2 * (np.log(years) + np.log(_PRERANK_CUT_FAR))
        return self.statistic.ranking_once_in(years, prerank)

    @property
    def _cluster_window(self) -> float:
        return self.statistic.config.background.cluster_window

    @property
    def _follow_up(self) -> FollowUp:
        return FollowUp(self.group, self.preranker, self.statistic, self.data)

    @functools.cached_property
    def _unshifted_singles(self) -> list[PreCandidates]:
        return self._follow_up.unshifted(self.triggers)

    def _slid(
        self, triggers: ByDetector, far: float, sure: float, is_wanted: Selector, per_e_fold: float
    ) -> tuple[PreCandidates, float]:
        """Return the slides' pre-candidates, from pairs and from loud singles, and the cut on their prerank.

        far, sure: as in `_cut_for`
        is_wanted: says which events to keep
        per_e_fold: about how many pairs are kept in each factor e of rate
        """
        events, cut = PreCandidates.none(len(triggers)), 0.0
        # Each tier has quieter events, from fewer slides: see `coincidence.tiers`. Its cut is a root of a
        # prerank.
        for tier in tiers(triggers, self.group, self.statistic.config.background, far, np.sqrt(max(sure, 0))):
            pairs = PreCandidates.of_pairs(tier.events, tier.group, tier.rate)
            events = PreCandidates.join([events, _sample(pairs[is_wanted(pairs.times)], 0, per_e_fold)])
            cut = tier.ranking_cut**2
        # More events can only raise the cut, and most of the singles' millions are below it already.
        cut = max(cut, _cut_for(events, far, sure))
        singles = self._follow_up.slid(triggers, is_wanted, cut)
        events = PreCandidates.join([events[events.prerank >= cut], *singles])
        return events, max(cut, _cut_for(events, far, sure))

    def _quickly_ranked(self, events: PreCandidates, prerank_cut: float) -> PreCandidates:
        """The `events` with a quick rank, if there is one, in place of their prerank.

        A single that is also a pair would count twice, so it is dropped, but only if the pair goes on to be
        ranked in full. That depends on a cut which is set later, so the single keeps its pair's quick rank.
        """
        rows, pairs = pairs_of_singles(events, self.triggers, self.statistic.windows, prerank_cut)
        if not self.statistic.has("quick_rank"):
            return events[~np.isin(np.arange(len(events)), rows)]
        with self.bar(len(events) + len(pairs), "pre-candidates") as bar:
            ranks = self.statistic.quick_rank(PreCandidates.join([events, pairs]), self.data, bar.update)
        pair_rank = np.full(len(events), -np.inf)
        pair_rank[rows] = ranks[len(events) :]
        return replace(events, prerank=ranks[: len(events)], pair_rank=pair_rank)

    def _ranked(self, events: PreCandidates, quick_cut: float, per_e_fold: int = 0) -> RankedEvents:
        """Rank the `events` in full.

        If they have a quick rank, it is in their `prerank` column, and only those that reach the `quick_cut`
        are taken. For slid events, `per_e_fold` then thins them to about that many in each factor e of rate.
        """
        if self.statistic.has("quick_rank"):
            events = events[(events.prerank >= quick_cut) & (events.pair_rank <= quick_cut)]
            events = _sample(events, quick_cut, per_e_fold) if per_e_fold else events
        with self.bar(len(events), "events") as bar:
            return self.statistic.rank(events, self.data, bar.update)


def _cut_for(slid: PreCandidates, far: float, sure: float) -> float:
    """The prerank above which the `slid` events come `far` times a year, or `sure` if that is lower.

    It is -∞ if all of them together come less often.
    """
    order = np.argsort(-slid.prerank, kind="stable")
    beyond: Array = order[np.cumsum(slid.rate[order]) > far]
    return min(float(slid.prerank[beyond[0]]), sure) if len(beyond) else -np.inf


def _sample(slid: PreCandidates, cut: float, per_e_fold: float) -> PreCandidates:
    """A weighted sample of the `slid` events above the `cut`: about `per_e_fold` in each factor e of rate."""
    slid = slid[slid.prerank >= cut]
    rows, rate = thinned(slid.prerank, slid.rate, per_e_fold)
    return replace(slid[rows], rate=rate)
