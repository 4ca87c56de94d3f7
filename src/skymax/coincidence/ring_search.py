"""One ring's candidates and background, in stages that are each far rarer than the last.

Triggers give `leads`. For the Bayes factor, each lead's own template then gives a first ranking. Those that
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

from skymax.coincidence.candidates import LISTED_FAR, REMOVED_S, Events, first_near
from skymax.coincidence.estimates import Estimated, Estimator, always_listed
from skymax.coincidence.judging import BayesJudge, SnrJudge
from skymax.coincidence.leads import FollowUp, Leads, has_a_pair
from skymax.coincidence.ring import YEAR_S, Ring
from skymax.coincidence.slides import unshifted
from skymax.coincidence.tiers import thinned, tiers
from skymax.config import Config
from skymax.physics.parameters import Array
from skymax.strain.spans import is_near, merged, within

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
class RingSearch:
    """`triggers` are in order of time, and reach a little beyond the `ring`."""

    triggers: dict[str, Estimated]
    ring: Ring
    estimator: Estimator
    judge: SnrJudge | BayesJudge
    config: Config
    slide_events: int
    bar: Progress

    def events(self) -> Events:
        """The candidates and the background."""
        first = self.loud_candidates().candidates(self.config.background.cluster_window)
        signals = first.time[first.ranking >= self._loud_ranking()]
        singles = (own.end_time[always_listed(own.end_time, own.true_snr)] for own in self.triggers.values())
        loud = np.concatenate([signals, *singles])

        def meets_loud(times: Array) -> Any:
            return is_near(times, loud, REMOVED_S).any(axis=1)

        quiet = {name: own[~is_near(own.end_time, loud, REMOVED_S)] for name, own in self.triggers.items()}
        # The floors are the noise's own, so that signals do not crowd out the weaker ones.
        size, sure = self.slide_events, self.estimator.sure_lead
        leads, floor = self._slid(quiet, _LEADS_FAR, sure, lambda at: ~meets_loud(at), _MORE_HELD * size)
        del quiet
        leads = self._first_ranked(_sample(leads, floor, _MORE_LEADS * size), floor)
        second = _floor(leads, _RANKED_FAR, _SURE_LOG_BAYES) if isinstance(self.judge, BayesJudge) else floor
        candidates = self.candidates(floor, second)
        found = [candidates, self._always_listed(candidates), self._ranked(leads, second, size)]
        if len(loud):
            leads, _ = self._slid(self.triggers, 0, floor, meets_loud, np.inf)
            size = max(size // _FEWER_WITH_SIGNALS, 2)
            # Each of the loudest has a sample of its own, since they may be taken out one by one.
            apart = signals[:_SAMPLED_APART]
            met = first_near(leads.times, apart, REMOVED_S).min(axis=1)
            for number in np.unique(met):
                own = size * (1 + 2 * (number == len(apart)))
                sample = self._first_ranked(_sample(leads[met == number], floor, _MORE_LEADS * own), floor)
                found.append(self._ranked(sample, second, own))
        events = Events.join(found)
        return replace(events, weight=events.weight * self.ring.live_time / YEAR_S)

    def candidates(self, floor: float, second: float) -> Events:
        """The unshifted events whose estimates reach `floor`, and whose first rankings reach `second`."""
        wider = merged(self.ring.spans + np.array([-_EDGE_S, _EDGE_S]))
        pairs = unshifted(self.triggers, wider, self.judge.windows, floor=np.sqrt(max(floor, 0)))
        pairs = pairs.clustered(self.config.background.cluster_window)
        pairs = pairs[
            within(pairs.time, merged(self.ring.spans + self.judge.windows.max() * np.array([-1, 1])))
        ]
        leads = Leads.join([Leads.of_pairs(pairs, self.ring, 0.0), *self._unshifted_singles])
        leads = self._first_ranked(leads[leads.estimate >= floor], floor)
        return self._ranked(leads, second, 0)

    def _always_listed(self, candidates: Events) -> Events:
        """The loud triggers that are in none of these `candidates`."""
        leads = Leads.join(
            [Leads.none(len(self.triggers)), *self._follow_up.always_listed(self.triggers, self.ring)]
        )
        window = self.config.background.cluster_window
        return self._ranked(leads[~is_near(leads.times[:, 0], candidates.time, window)], -np.inf, 0)

    def loud_candidates(self) -> Events:
        """Those that Gaussian noise would give once an hour, or less often."""
        floor = self.estimator.sure_lead + 2 * _RARER
        return self.candidates(
            floor, _SURE_LOG_BAYES + _RARER / 2 if isinstance(self.judge, BayesJudge) else floor
        )

    def _loud_ranking(self) -> float:
        rarity = np.log(self.ring.live_time / YEAR_S / _LOUD_CHANCE)
        if isinstance(self.judge, BayesJudge):
            return float(_LOG_BAYES_ONCE_A_YEAR + rarity)
        return float(np.sqrt(max(self.estimator.sure_lead + 2 * (rarity + np.log(_LEADS_FAR)), 0)))

    @property
    def _follow_up(self) -> FollowUp:
        judge, window = self.judge, self.config.background.cluster_window
        return FollowUp(judge.templates, judge.data, judge.penalties, self.estimator, judge.windows, window)

    @functools.cached_property
    def _unshifted_singles(self) -> list[Leads]:
        return self._follow_up.unshifted(self.triggers, self.ring)

    def _slid(
        self, triggers: dict[str, Estimated], far: float, sure: float, is_wanted: Callable[[Array], Array],
        per_e_fold: float,
    ) -> tuple[Leads, float]:  # fmt: skip
        """The shifted leads whose times are wanted, and their floor: at `far` a year, or `sure` if lower."""
        leads, floor = Leads.none(len(triggers)), 0.0
        for tier in tiers(triggers, self.ring, self.config.background, far, np.sqrt(max(sure, 0))):
            more = Leads.of_pairs(tier.events, tier.ring, tier.rate)
            more = _sample(more[is_wanted(more.times)], 0, per_e_fold)
            leads, floor = Leads.join([leads, more]), tier.floor**2
        # More leads can only raise the floor, and most of the singles' millions are below it already.
        floor = max(floor, _floor(leads, far, sure))
        singles = self._follow_up.slid(triggers, self.ring, is_wanted, floor)
        leads = Leads.join([leads[leads.estimate >= floor], *singles])
        return leads, max(floor, _floor(leads, far, sure))

    def _first_ranked(self, leads: Leads, floor: float) -> Leads:
        leads = leads[~has_a_pair(leads, self.triggers, self.judge.windows, floor)]
        if not isinstance(self.judge, BayesJudge):
            return leads
        with self.bar(len(leads), "leads") as shown:
            return replace(leads, estimate=self.judge.alone(leads, shown.update))

    def _ranked(self, leads: Leads, floor: float, per_e_fold: int) -> Events:
        """The shifted ones are thinned once more if they have had a first ranking."""
        is_thinned = per_e_fold and isinstance(self.judge, BayesJudge)
        leads = _sample(leads, floor, per_e_fold) if is_thinned else leads[leads.estimate >= floor]
        with self.bar(len(leads), "events") as shown:
            return self.judge.rank(leads, shown.update)


def _floor(leads: Leads, far: float, sure: float) -> float:
    """The estimate above which the leads come `far` times a year, or `sure` if that is lower."""
    order = np.argsort(-leads.estimate, kind="stable")
    beyond: Array = order[np.cumsum(leads.rate[order]) > far]
    return min(float(leads.estimate[beyond[0]]), sure) if len(beyond) else -np.inf


def _sample(leads: Leads, floor: float, per_e_fold: float) -> Leads:
    leads = leads[leads.estimate >= floor]
    rows, rate = thinned(leads.estimate, leads.rate, per_e_fold)
    return replace(leads[rows], rate=rate)
