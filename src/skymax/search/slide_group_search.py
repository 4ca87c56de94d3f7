"""One ring's candidates and background, in stages that are each far rarer than the last.

Triggers give `pre_candidates`. For the Bayes factor, each lead's own template then gives a first ranking. Those that
could still matter are ranked in full. The slides go through the same stages, but at each only a sample goes
on, which is thinner where events are frequent, and is weighted to match.

A loud signal or glitch makes an event in every slide, and those would crowd the noise's own out of the
sample. So the slides that meet one are sampled apart, and taking a signal out later leaves the rest as fine.
"""

import functools
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skymax.coincidence.slide_group import YEAR_S, SlideGroup
from skymax.coincidence.slides import unshifted
from skymax.coincidence.tiers import thinned, tiers
from skymax.config import Config
from skymax.physics.parameters import Array
from skymax.ranking.events import LISTED_FAR, REMOVED_S, RankedEvents, first_near
from skymax.search.follow_up import FollowUp, PreCandidates, has_a_pair
from skymax.search.judging import BayesJudge, SnrJudge
from skymax.search.prerank import PrerankedTriggers, Preranker, always_listed
from skymax.strain.segments import is_near, merged, within

# Leads, and those that are ranked in full, come at these rates a year. Hardly any other would be listed.
_LEADS_FAR, _RANKED_FAR = 15 * LISTED_FAR, 4 * LISTED_FAR
_SURE_LOG_BAYES = 2.0  # from one template. In Gaussian noise that is rarer than `LISTED_FAR`.
_MORE_LEADS = 3  # for each one in the slides that is ranked in full
_MORE_HELD = 100  # and this many pairs, until their floor is known
# A candidate is loud if Gaussian noise would make its like in under a tenth of such searches.
_LOUD_CHANCE, _LOG_BAYES_ONCE_A_YEAR = 0.1, 13.0
_SAMPLED_APART, _FEWER_WITH_SIGNALS = 12, 12
_RARER = 3.0  # in ln rate, from the floors that are always reached to those of the loud candidates
_EDGE_S = 0.5  # an unshifted event may reach this far beyond the ring's spans
Progress = Callable[[int, str], AbstractContextManager[Any]]


@dataclass(frozen=True)
class SlideGroupSearch:
    """`triggers` are in order of time, and reach a little beyond the `group`."""

    triggers: dict[str, PrerankedTriggers]
    group: SlideGroup
    preranker: Preranker
    judge: SnrJudge | BayesJudge
    config: Config
    slide_events: int
    bar: Progress

    def events(self) -> RankedEvents:
        """The candidates and the background."""
        first = self.loud_candidates().candidates(self.config.background.cluster_window)
        signals = first.time[first.ranking >= self._loud_ranking()]
        singles = (own.end_time[always_listed(own.end_time, own.true_snr)] for own in self.triggers.values())
        loud = np.concatenate([signals, *singles])

        def meets_loud(times: Array) -> Any:
            return is_near(times, loud, REMOVED_S).any(axis=1)

        quiet = {name: own[~is_near(own.end_time, loud, REMOVED_S)] for name, own in self.triggers.items()}
        # The floors are the noise's own, so that signals do not crowd out the weaker ones.
        size, sure = self.slide_events, self.preranker.sure_lead
        pre_candidates, ranking_cut = self._slid(
            quiet, _LEADS_FAR, sure, lambda at: ~meets_loud(at), _MORE_HELD * size
        )
        del quiet
        pre_candidates = self._first_ranked(
            _sample(pre_candidates, ranking_cut, _MORE_LEADS * size), ranking_cut
        )
        second = (
            _floor(pre_candidates, _RANKED_FAR, _SURE_LOG_BAYES)
            if isinstance(self.judge, BayesJudge)
            else ranking_cut
        )
        candidates = self.candidates(ranking_cut, second)
        found = [candidates, self._always_listed(candidates), self._ranked(pre_candidates, second, size)]
        if len(loud):
            pre_candidates, _ = self._slid(self.triggers, 0, ranking_cut, meets_loud, np.inf)
            size = max(size // _FEWER_WITH_SIGNALS, 2)
            # Each of the loudest has a sample of its own, since they may be taken out one by one.
            apart = signals[:_SAMPLED_APART]
            met = first_near(pre_candidates.times, apart, REMOVED_S).min(axis=1)
            for number in np.unique(met):
                own = size * (1 + 2 * (number == len(apart)))
                sample = self._first_ranked(
                    _sample(pre_candidates[met == number], ranking_cut, _MORE_LEADS * own), ranking_cut
                )
                found.append(self._ranked(sample, second, own))
        events = RankedEvents.join(found)
        return replace(events, weight=events.weight * self.group.live_time / YEAR_S)

    def candidates(self, ranking_cut: float, second: float) -> RankedEvents:
        """The unshifted events whose estimates reach `ranking_cut`, and whose first rankings reach `second`."""
        wider = merged(self.group.segments + np.array([-_EDGE_S, _EDGE_S]))
        pairs = unshifted(self.triggers, wider, self.judge.windows, ranking_cut=np.sqrt(max(ranking_cut, 0)))
        pairs = pairs.clustered(self.config.background.cluster_window)
        pairs = pairs[
            within(pairs.time, merged(self.group.segments + self.judge.windows.max() * np.array([-1, 1])))
        ]
        pre_candidates = PreCandidates.join(
            [PreCandidates.of_pairs(pairs, self.group, 0.0), *self._unshifted_singles]
        )
        pre_candidates = self._first_ranked(
            pre_candidates[pre_candidates.estimate >= ranking_cut], ranking_cut
        )
        return self._ranked(pre_candidates, second, 0)

    def _always_listed(self, candidates: RankedEvents) -> RankedEvents:
        """The loud triggers that are in none of these `candidates`."""
        pre_candidates = PreCandidates.join(
            [
                PreCandidates.none(len(self.triggers)),
                *self._follow_up.always_listed(self.triggers, self.group),
            ]
        )
        window = self.config.background.cluster_window
        return self._ranked(
            pre_candidates[~is_near(pre_candidates.times[:, 0], candidates.time, window)], -np.inf, 0
        )

    def loud_candidates(self) -> RankedEvents:
        """Those that Gaussian noise would give once an hour, or less often."""
        ranking_cut = self.preranker.sure_lead + 2 * _RARER
        return self.candidates(
            ranking_cut, _SURE_LOG_BAYES + _RARER / 2 if isinstance(self.judge, BayesJudge) else ranking_cut
        )

    def _loud_ranking(self) -> float:
        rarity = np.log(self.group.live_time / YEAR_S / _LOUD_CHANCE)
        if isinstance(self.judge, BayesJudge):
            return float(_LOG_BAYES_ONCE_A_YEAR + rarity)
        return float(np.sqrt(max(self.preranker.sure_lead + 2 * (rarity + np.log(_LEADS_FAR)), 0)))

    @property
    def _follow_up(self) -> FollowUp:
        judge, window = self.judge, self.config.background.cluster_window
        return FollowUp(judge.templates, judge.data, judge.penalties, self.preranker, judge.windows, window)

    @functools.cached_property
    def _unshifted_singles(self) -> list[PreCandidates]:
        return self._follow_up.unshifted(self.triggers, self.group)

    def _slid(
        self, triggers: dict[str, PrerankedTriggers], far: float, sure: float, is_wanted: Callable[[Array], Array],
        per_e_fold: float,
    ) -> tuple[PreCandidates, float]:  # fmt: skip
        """The shifted leads whose times are wanted, and their floor: at `far` a year, or `sure` if lower."""
        pre_candidates, ranking_cut = PreCandidates.none(len(triggers)), 0.0
        for tier in tiers(triggers, self.group, self.config.background, far, np.sqrt(max(sure, 0))):
            more = PreCandidates.of_pairs(tier.events, tier.group, tier.rate)
            more = _sample(more[is_wanted(more.times)], 0, per_e_fold)
            pre_candidates, ranking_cut = PreCandidates.join([pre_candidates, more]), tier.ranking_cut**2
        # More leads can only raise the floor, and most of the singles' millions are below it already.
        ranking_cut = max(ranking_cut, _floor(pre_candidates, far, sure))
        singles = self._follow_up.slid(triggers, self.group, is_wanted, ranking_cut)
        pre_candidates = PreCandidates.join(
            [pre_candidates[pre_candidates.estimate >= ranking_cut], *singles]
        )
        return pre_candidates, max(ranking_cut, _floor(pre_candidates, far, sure))

    def _first_ranked(self, pre_candidates: PreCandidates, ranking_cut: float) -> PreCandidates:
        pre_candidates = pre_candidates[
            ~has_a_pair(pre_candidates, self.triggers, self.judge.windows, ranking_cut)
        ]
        if not isinstance(self.judge, BayesJudge):
            return pre_candidates
        with self.bar(len(pre_candidates), "leads") as shown:
            return replace(pre_candidates, estimate=self.judge.alone(pre_candidates, shown.update))

    def _ranked(self, pre_candidates: PreCandidates, ranking_cut: float, per_e_fold: int) -> RankedEvents:
        """The shifted ones are thinned once more if they have had a first ranking."""
        is_thinned = per_e_fold and isinstance(self.judge, BayesJudge)
        pre_candidates = (
            _sample(pre_candidates, ranking_cut, per_e_fold)
            if is_thinned
            else pre_candidates[pre_candidates.estimate >= ranking_cut]
        )
        with self.bar(len(pre_candidates), "events") as shown:
            return self.judge.rank(pre_candidates, shown.update)


def _floor(pre_candidates: PreCandidates, far: float, sure: float) -> float:
    """The estimate above which the leads come `far` times a year, or `sure` if that is lower."""
    order = np.argsort(-pre_candidates.estimate, kind="stable")
    beyond: Array = order[np.cumsum(pre_candidates.rate[order]) > far]
    return min(float(pre_candidates.estimate[beyond[0]]), sure) if len(beyond) else -np.inf


def _sample(pre_candidates: PreCandidates, ranking_cut: float, per_e_fold: float) -> PreCandidates:
    pre_candidates = pre_candidates[pre_candidates.estimate >= ranking_cut]
    rows, rate = thinned(pre_candidates.estimate, pre_candidates.rate, per_e_fold)
    return replace(pre_candidates[rows], rate=rate)
