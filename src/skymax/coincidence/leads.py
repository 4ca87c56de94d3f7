"""Leads: the events, in the slides or not, that are worth a Bayes factor.

They come from pairs of triggers, and from loud single triggers whose partners stay below the threshold.
Each has an `estimate` of its ranking, as a squared SNR: about 2 ln B, but for a constant.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skymax.bank.prior import Prior
from skymax.coincidence.events import Coincidences
from skymax.coincidence.ring import YEAR_S, Ring
from skymax.coincidence.ringing import Listening, filters_of
from skymax.filter.looking import loudest_near
from skymax.filter.triggers import Triggers, loudest_in_window
from skymax.physics.distribution import harmonic_threshold
from skymax.physics.grid import NoiseBand
from skymax.physics.parameters import Array, Table
from skymax.physics.statistic import FILTERED_HARMONICS, FILTERED_SHARE
from skymax.strain.segment import Whitened
from skymax.waveforms.templates import Templates

_TYPICAL_POWER = 28.0  # of a signal in one detector, near the threshold
_HALVES_COST = (
    7.0  # in ρ², for each unit of a weaker half's norm: what noise gains from choosing the sky angle
)
_AT_ONCE = 4096
# One single trigger is followed up in this many seconds, and the quietest of them in this many slides.
_SECONDS_PER_SINGLE, _FEWEST_SINGLES, _FEWEST_SLIDES = 60, 8, 200
# In ρ² + 2 ln (the template's share). Gaussian noise reaches these once in 20 s and in 100 s, or less often.
# Whatever is above them is kept, however many signals or glitches crowd the data.
_SURE_LEAD, _SURE_SINGLE = 30.0, 22.0


@dataclass(frozen=True, eq=False)
class Leads(Table):
    """`times`, (lead, detector), are the GPS times that are one moment in the lead's slide.

    A lead stands for `rate` false alarms a year, which is 0 if it is unshifted.
    """

    estimate: Array
    template: Array
    times: Array
    rate: Array
    is_single: Array

    @classmethod
    def of_pairs(cls, events: Coincidences, ring: Ring, rate: float) -> Self:
        detectors, count = np.arange(len(events.triggers)), len(events)
        times = ring.turned(events.time[:, None], -np.outer(events.slide, detectors))
        return cls(events.ranking**2, events.template_id, times, np.full(count, rate), np.zeros(count, bool))


class Estimator:
    """A `Ranking` whose squares add up to the estimate, for a pair."""

    def __init__(self, templates: Templates, prior: Prior, band: NoiseBand) -> None:
        self.bonus, self._are_harmonic = 2 * np.log(prior.share / prior.share.max()), templates.are_harmonic
        self.sure_lead, self.sure_single = np.array([_SURE_LEAD, _SURE_SINGLE]) - 2 * np.log(
            prior.share.max()
        )
        guides, grids, shares = templates.guides(every=True), [band.sparse(64)], []
        listening = Listening(FILTERED_HARMONICS, FILTERED_SHARE, self.bonus, 0.0)
        for start in range(0, len(templates), _AT_ONCE):
            (own,) = filters_of(guides[start : start + _AT_ONCE], grids, listening)
            used = np.arange(own.norms.shape[1]) < np.diff(own.starts)[:, None]
            shares.append(used * ((np.abs(own.mixing) ** 2).sum(axis=2) if self._are_harmonic else own.norms))
        share = np.concatenate(shares)
        self.parts = np.count_nonzero(share, axis=1) if self._are_harmonic else np.ones(len(share), int)
        # A Gaussian signal of these variances has the likelihood ratio Π e^(|z|² v / 2(1 + v)) / (1 + v).
        variance = _TYPICAL_POWER / 2 * share / (share.sum(axis=1, keepdims=True) + 1e-300)
        self._weights = variance / (1 + variance) / (1 - 1 / (1 + _TYPICAL_POWER / 2))
        spread = 2 * (np.log1p(variance).sum(axis=1) - np.log1p(_TYPICAL_POWER / 2))
        self._cost = spread if self._are_harmonic else _HALVES_COST * share[:, 1]

    def power(self, triggers: Triggers) -> Array:
        """A trigger's evidence, as the squared SNR of a plain template that would give as much."""
        rows = triggers.template_id
        if not self._are_harmonic or not len(rows):
            return triggers.snr**2 - self._cost[rows]
        return (self._weights[rows] * np.abs(triggers.complex_snr) ** 2).sum(axis=1) - self._cost[rows]

    def __call__(self, triggers: Triggers) -> Array:
        return np.sqrt(np.maximum(self.power(triggers) + self.bonus[triggers.template_id] / 2, 0.01))


def followed_singles(
    triggers: dict[str, Triggers], data: list[Whitened], templates: Templates, estimator: Estimator,
    ring: Ring, windows: Array, threshold: float, cluster_window: float,
) -> list[Leads]:  # fmt: skip
    """Each detector's loudest triggers, with the others' best SNRs, where those are below `threshold`.

    A louder trigger makes rarer events, and is followed through more slides. Those are the first ones, which
    meet one unbroken stretch of the others' data.
    """
    count, found = int(ring.live_time / _SECONDS_PER_SINGLE) + _FEWEST_SINGLES, []
    for number, own in enumerate(triggers.values()):
        power = estimator.power(own) + estimator.bonus[own.template_id]
        rows = loudest_in_window(np.zeros(len(own)), own.end_time, power, cluster_window)
        wanted = max(count, np.count_nonzero(power[rows] > estimator.sure_single))
        for place, row in enumerate(rows[np.argsort(-power[rows], kind="stable")[:wanted]].tolist(), 1):
            slides, template = (
                np.arange(min(ring.slides, 1 + _FEWEST_SLIDES * count // min(place, count))),
                own.template_id[row],
            )
            times = ring.turned(own.end_time[[row], None], np.outer(slides, number - np.arange(len(data))))
            snr = np.array([
                loudest_near(other, templates[[template]], times[:, d], windows[number, d])
                for d, other in enumerate(data)
                if d != number
            ])  # fmt: skip
            parts = estimator.parts[template]
            # Noise alone gives a further detector, or a further harmonic, about this much.
            estimate = power[row] + (snr**2 - 2 * (parts - 1)).sum(axis=0) - 4 * (len(snr) - 1)
            rate = (slides > 0) * YEAR_S / ring.live_time / (len(slides) - 1)
            leads = Leads(estimate, np.full(len(slides), template), times, rate, np.ones(len(slides), bool))
            found.append(leads[(snr < harmonic_threshold(threshold, parts)).all(axis=0)])
    return found
