"""A search ranked by the Bayes factor, in stages that are each far rarer than the last.

Triggers give `leads`. Each lead's own template gives a first ln B. Those that could then matter get the full
sum. The slides go through the same stages, but at each only a sample goes on, which is thinner where events
are frequent, and is weighted to match.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any

import numpy as np

from skymax.coincidence.candidates import LISTED_FAR, Candidates
from skymax.coincidence.events import Coincidences
from skymax.coincidence.judging import Judge, Verdicts
from skymax.coincidence.leads import Estimator, Leads, followed_singles
from skymax.coincidence.ring import Ring
from skymax.coincidence.slides import unshifted
from skymax.coincidence.tiers import Background, thinned, tiers
from skymax.config import Config
from skymax.filter.triggers import Triggers
from skymax.physics.network import Network
from skymax.physics.parameters import Array

# Leads, and those that get the full sum, come at these rates a year. Hardly any other would be listed.
_LEADS_FAR, _SUMMED_FAR = 25 * LISTED_FAR, 4 * LISTED_FAR
_SURE_LOG_BAYES = 2.0  # from one template. In Gaussian noise that is rarer than `LISTED_FAR`.
_MORE_LEADS = 4  # for each one in the slides that gets the full sum
_SAME_EVENT_S = 0.2
Progress = Callable[[int, str], AbstractContextManager[Any]]


def rank_by_bayes(
    triggers: dict[str, Triggers], judge: Judge, ring: Ring, config: Config, bar: Progress
) -> Candidates:
    own, events = config.background, config.data.slide_events
    windows = Network(tuple(triggers)).windows(own.timing_allowance)
    estimator = Estimator(judge.templates, judge.bayes.prior, judge.data[0].band)
    found = list(tiers(triggers, estimator, ring, own, _LEADS_FAR, np.sqrt(estimator.sure_lead)))
    now = unshifted(triggers, ring.spans, windows, estimator, found[-1].floor).clustered(own.cluster_window)
    singles = followed_singles(
        triggers,
        judge.data,
        judge.templates,
        estimator,
        ring,
        windows,
        config.data.single_threshold,
        own.cluster_window,
    )
    pairs = [Leads.of_pairs(now, ring, 0.0), *(Leads.of_pairs(t.events, t.ring, t.rate) for t in found)]
    leads, floor = _sample(
        Leads.join([*pairs, *singles]), _LEADS_FAR, estimator.sure_lead, _MORE_LEADS * events
    )
    floor = max(np.sqrt(max(floor, 0)), found[-1].floor)
    leads = leads[~_has_a_pair(leads, triggers, windows, estimator, floor)]
    with bar(len(leads), "leads") as shown:
        leads = replace(leads, estimate=judge.alone(leads, shown.update))
    leads, _ = _sample(leads, _SUMMED_FAR, _SURE_LOG_BAYES, events)
    with bar(len(leads), "Bayes factors") as shown:
        verdicts = judge.together(leads, shown.update)
    shifted = leads.rate > 0
    background = Background.of(verdicts.log_bayes[shifted], leads.rate[shifted], -np.inf, found[0].rate)
    listed = verdicts[~shifted & np.isfinite(verdicts.log_bayes)]
    return Candidates.of(_as_events(listed, list(triggers)), background, own.cluster_window)


def _sample(leads: Leads, far: float, sure: float, per_e_fold: int) -> tuple[Leads, float]:
    """The leads down to `far` a year, or to `sure` if that is lower, and that floor.

    All that are unshifted are kept, and a sample of the rest.
    """
    order = np.argsort(-leads.estimate, kind="stable")
    beyond = order[np.cumsum(leads.rate[order]) > far]
    floor = min(float(leads.estimate[beyond[0]]), sure) if len(beyond) else -np.inf
    leads = leads[leads.estimate > floor]
    shifted = leads[leads.rate > 0]
    rows, rate = thinned(shifted.estimate, shifted.rate, per_e_fold)
    return Leads.join([leads[leads.rate == 0], replace(shifted[rows], rate=rate)]), floor


def _has_a_pair(
    leads: Leads, triggers: dict[str, Triggers], windows: Array, estimator: Estimator, floor: float
) -> Array:
    """Which single leads are in fact among the pairs, by another template, and so must not count twice."""
    rows, spacing, local = np.flatnonzero(leads.is_single), 10 * _SAME_EVENT_S, {}
    # Each lead's triggers are laid beside each other, at a time of its own.
    for times, (name, own) in zip(leads.times[rows].T, triggers.items(), strict=True):
        order = np.argsort(own.end_time, kind="stable")
        first, end = np.searchsorted(own.end_time[order], times + _SAME_EVENT_S * np.array([[-1], [1]]))
        lead = np.repeat(np.arange(len(rows)), end - first)
        near = own[order[np.arange(len(lead)) + (end - np.cumsum(end - first))[lead]]]
        local[name] = replace(near, end_time=near.end_time - times[lead] + spacing * (lead + 0.5))
    pairs = unshifted(local, np.array([[0, spacing * (len(rows) + 1)]]), windows, estimator, floor)
    return np.isin(np.arange(len(leads)), rows[(pairs.time / spacing).astype(int)])


def _as_events(verdicts: Verdicts, detectors: list[str]) -> Coincidences:
    """Every detector takes part, however quiet."""
    template, rows = verdicts.template.astype(np.int32), np.indices(verdicts.snr.shape, np.int32)[0]
    triggers = {
        name: Triggers(template, verdicts.times[:, d], verdicts.snr[:, d].astype(np.float32))
        for d, name in enumerate(detectors)
    }
    return Coincidences(
        verdicts.log_bayes, np.zeros(len(rows), np.int32), verdicts.times[:, 0], 0 * rows, rows, triggers
    )
