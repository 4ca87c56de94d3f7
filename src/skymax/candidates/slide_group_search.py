"""One slide group's candidates and background, in stages that each keep far fewer events than the last.

Clusters of triggers are followed up in the other detectors, which gives pre-candidates, each with a prerank.
A costly statistic then gives them a quick rank. Those that could still matter are ranked in full. The time
slides go through the same stages as the unshifted data, but at each stage only a sample of them goes on. It
is thinner where events are frequent, and weighted to match.

A loud signal or glitch makes an event in every slide, and those would crowd the noise's own events out of the
sample. So the slides that meet one are sampled apart, and taking a signal out later leaves the rest as fine.

`prerank` defines the prerank, and `RankingStatistic.quick_rank` the quick rank. Each has a *sure* level, from
which events are always kept.
"""

import functools
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skymax.candidates.clusters import WINDOW_S, Clusters
from skymax.candidates.follow_up import FollowUp
from skymax.candidates.prerank import SURE_PRERANK, SURE_PRERANK_FAR, PrerankedTriggers
from skymax.candidates.rivals import clustered_slid, clustered_unshifted
from skymax.candidates.thinning import Focus, sample
from skymax.candidates.time_slides import TimeSlides, effort
from skymax.coincidence.slide_group import SlideGroup
from skymax.filter.singles import regions_of
from skymax.parallel import parallel_map
from skymax.physics.parameters import YEAR_S, Array
from skymax.ranking.events import LISTED_FAR, REMOVED_S, RankedEvents, first_near
from skymax.ranking.pre_candidates import PreCandidates
from skymax.ranking.statistic import RankingStatistic
from skymax.strain.segments import is_near

# The cuts on the prerank and on the quick rank keep unshifted events at these rates a year, and
# `_FEWEST_KEPT` more. Hardly any event below them would be listed.
_PRERANK_CUT_FAR, _QUICK_CUT_FAR, _FEWEST_KEPT = 8 * LISTED_FAR, 2.5 * LISTED_FAR, 8
# For each slid event that is ranked in full, `_QUICKLY_RANKED` get a quick rank, and `_HELD` are held until
# all the slides are made.
_QUICKLY_RANKED, _HELD = 3, 200
# A day's samples are densest about the events that decide a threshold at one false alarm a month. By their
# preranks, which are rough, those events seem ten times as common as they are.
_PRERANK_FOCUS, _QUICK_RANK_FOCUS = Focus(20.0, 150.0), Focus(10.0, 25.0)
# A candidate is loud if Gaussian noise would give its like in under this share of searches.
_LOUD_CHANCE = 0.1
# Each of the `_SAMPLED_APART` best loud candidates has a sample of its slides, which is `_FEWER_WITH_SIGNALS`
# times smaller than the main one.
_SAMPLED_APART, _FEWER_WITH_SIGNALS = 12, 12
_RARER = 2.0  # in ln rate, from the sure levels to the cuts that find the loud candidates

Progress = Callable[[int, str], AbstractContextManager[Any]]  # makes a progress bar, from its total and unit


@dataclass(frozen=True)
class SlideGroupSearch:
    """The search of one slide group.

    triggers: each detector's; they may reach beyond the `group`
    slide_events: about how many slid events are ranked in full in each factor e of false-alarm rate
    """

    triggers: list[PrerankedTriggers]
    group: SlideGroup
    follow_up: FollowUp
    statistic: RankingStatistic
    slide_events: int
    bar: Progress

    def events(self) -> RankedEvents:
        """Return the candidates, and the weighted sample of the slides that is their background.

        The unshifted data come first, and set the cuts on the prerank and on the quick rank. The slides then
        take the same cuts.
        """
        unshifted, prerank_cut, quick_cut = self._worth_ranking()
        candidates = self._ranked(unshifted)
        tables = [candidates]
        best = candidates.candidates(self._cluster_window)
        samples = self._slid(prerank_cut, best.time[best.ranking >= self._loud_ranking()])
        for slid, per_e_fold, strength in samples:
            slid = sample(slid, _QUICKLY_RANKED * per_e_fold, _PRERANK_FOCUS.times(strength))
            slid = self._quickly_ranked(
                clustered_slid(slid, self._clusters, self.follow_up, self._cluster_window)
            )
            slid = sample(slid[slid.prerank >= quick_cut], per_e_fold, _QUICK_RANK_FOCUS.times(strength))
            tables.append(self._ranked(slid))
        events = RankedEvents.join(tables)
        # Each weight turns from a rate a year into a number of false alarms in the live time.
        return replace(events, weight=events.weight * self.group.live_time / YEAR_S)

    def loud_candidates(self) -> RankedEvents:
        """The unshifted events above cuts that Gaussian noise passes only once in some minutes, or less."""
        return self._ranked(self._loud())

    def _loud(self) -> PreCandidates:
        events = self._quickly_ranked(self._above(self._unshifted(), SURE_PRERANK + 2 * _RARER))
        return self._above(events, self.statistic.sure_quick_rank + _RARER / 2)

    def _worth_ranking(self) -> tuple[PreCandidates, float, float]:
        """The unshifted events that pass the cuts on the prerank and on the quick rank, and those cuts."""
        unshifted = self._unshifted()
        prerank_cut = self._cut_for(unshifted, _PRERANK_CUT_FAR, SURE_PRERANK)
        unshifted = self._quickly_ranked(self._above(unshifted, prerank_cut))
        quick_cut = self._cut_for(unshifted, _QUICK_CUT_FAR, self.statistic.sure_quick_rank)
        return self._above(unshifted, quick_cut), prerank_cut, quick_cut

    @property
    def _cluster_window(self) -> float:
        return max(self.statistic.config.background.cluster_window, WINDOW_S)

    @functools.cached_property
    def _clusters(self) -> Clusters:
        regions = regions_of(self.statistic.templates)
        return Clusters.of(self.triggers, regions, self.group.segments)

    def _unshifted(self) -> PreCandidates:
        return clustered_unshifted(self._clusters, self.follow_up, self._cluster_window)

    def _above(self, unshifted: PreCandidates, cut: float) -> PreCandidates:
        """The `unshifted` events whose prerank reaches the `cut`, and those of the listed clusters."""
        return unshifted[(unshifted.prerank >= cut) | self._clusters.is_listed[unshifted.cluster]]

    def _slid(self, prerank_cut: float, signals: Array) -> list[tuple[PreCandidates, float, float]]:
        """Return the slides' events in separate samples, each with its `per_e_fold` and its focus's strength.

        The first sample meets nothing loud. Each of the best `signals`, given by their GPS times, has one,
        since they may be taken out of the slides one by one. Whatever else is loud shares one more.
        """
        loud, apart = (
            np.append(signals, self._clusters.time[self._clusters.is_listed]),
            signals[:_SAMPLED_APART],
        )
        few = max(self.slide_events // _FEWER_WITH_SIGNALS, 2)
        sizes = [(self.slide_events, effort(self.group)), *[(few, 0.0)] * len(apart), (3 * few, 0.0)]
        detectors, data = len(self.triggers), self.follow_up.data
        slides = TimeSlides(self.group, self._clusters, detectors, self.statistic.config.data.slide_events)

        def in_lot(number: int) -> list[PreCandidates]:
            slid = self.follow_up.events(*slides.lot(number), prerank_cut)
            # `first_near` gives `len(apart)` for an event that meets none of them.
            kind = 1 + first_near(slid.times, apart, REMOVED_S).min(axis=1)
            kind *= is_near(slid.times, loud, REMOVED_S).any(axis=1)
            held = [_HELD * size / len(slides) ** 0.75 for size, _ in sizes]
            return [sample(slid[kind == n], size) for n, size in enumerate(held)]

        by_lot = []
        with self.bar(len(slides), "lots of slides") as bar:
            for samples in parallel_map(in_lot, range(len(slides)), data.cores):
                by_lot.append(samples)
                bar.update(1)
        return [(PreCandidates.join([lot[n] for lot in by_lot]), *size) for n, size in enumerate(sizes)]

    def _cut_for(self, unshifted: PreCandidates, far: float, sure: float) -> float:
        """The prerank that the `unshifted` events reach `far` times a year, or `sure` if that is lower.

        It is -∞ if all of them together come less often, or if `sure` is.
        """
        count = int(far * self.group.live_time / YEAR_S) + _FEWEST_KEPT
        return min(float(np.sort(unshifted.prerank)[-count]), sure) if count < len(unshifted) else -np.inf

    def _loud_ranking(self) -> float:
        """The ranking from which a candidate is loud: see `_LOUD_CHANCE`."""
        years = self.group.live_time / YEAR_S / _LOUD_CHANCE
        # Noise reaches the sure prerank about `SURE_PRERANK_FAR` times a year, and e times less often for
        # each 2 more. So this is the prerank that it gives once in those `years`.
        prerank = SURE_PRERANK + 2 * (np.log(years) + np.log(SURE_PRERANK_FAR))
        return self.statistic.ranking_once_in(years, prerank)

    def _quickly_ranked(self, events: PreCandidates) -> PreCandidates:
        """The `events` with a quick rank, if there is one, in place of their prerank."""
        if not self.statistic.has("quick_rank"):
            return events
        with self.bar(len(events), "pre-candidates") as bar:
            return replace(events, prerank=self.statistic.quick_rank(events, self.follow_up.data, bar.update))

    def _ranked(self, events: PreCandidates) -> RankedEvents:
        with self.bar(len(events), "events") as bar:
            return self.statistic.rank(events, self.follow_up.data, bar.update)
