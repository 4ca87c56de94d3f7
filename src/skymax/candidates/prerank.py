"""The *prerank*: a quick estimate of an event's ranking, from its triggers alone.

It is like a squared network SNR, and for the Bayes factor it is about 2 ln B, up to a constant. Each trigger
carries its term, so that `coincidence` can add them up in millions of slides. `slide_group_search` then ranks
in full only the events whose prerank is high.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skymax.bank.prior import Prior
from skymax.filter.singles import power_of
from skymax.filter.triggers import Triggers, loudest_in_window
from skymax.physics.grid import NoiseBand
from skymax.physics.parameters import Array
from skymax.ranking.penalties import Penalties
from skymax.ranking.snr_series import filters_of
from skymax.waveforms.templates import Templates

_TYPICAL_POWER = 28.0  # of a signal in one detector, near the threshold
_RARE_POWER = 50.0  # Gaussian noise seldom gives one detector more
# In ρ², for each unit of the weaker circular polarisation's norm: what noise gains from the sky angle.
_SKY_ANGLE_COST = 7.0
_AT_ONCE = 4096  # templates whose filters are made together
# `_SURE_PRERANK` is for a coincidence, and `_SURE_SINGLE` for a lone trigger, both in ρ² + 2 ln (the
# template's share). Gaussian noise reaches them once in 20 s and in 100 s, or less often. Whatever is above
# them is kept, however many signals or glitches crowd the data.
_SURE_PRERANK, _SURE_SINGLE = 30.0, 22.0
# The loudest trigger in a second is always ranked, and listed, from this SNR up. So whatever is loud in the
# slides can be looked up among the candidates.
LISTED_SNR, _LISTED_APART_S = 8.0, 1.0


@dataclass(frozen=True, eq=False)
class PrerankedTriggers(Triggers):
    """Triggers with their `root_prerank`, whose squares add up to the prerank of a coincidence."""

    root_prerank: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._fill("root_prerank", np.nan, np.float32)

    @property
    def loudness(self) -> Array:
        return self.root_prerank


class Preranker:
    """Gives triggers their terms of the prerank: for the Bayes factor with this `prior`, or else for an SNR.

    bonus: (template,), 2 ln of its share of the prior over the largest share. A trigger gets half of it.
    sure_prerank, sure_single: `_SURE_PRERANK` and `_SURE_SINGLE`, on the scale of these preranks
    filter_count: (template,), how many filters add in quadrature; 1 for the sky-maxed SNR
    """

    def __init__(self, templates: Templates, prior: Prior | None, band: NoiseBand) -> None:
        self._rule, self._is_weighted = templates.rule, prior is not None
        share = prior.share if prior else np.full(len(templates), 1 / len(templates))
        self.bonus = 2 * np.log(share / share.max())
        offset = 2 * np.log(share.max())
        self.sure_prerank, self.sure_single = np.array([_SURE_PRERANK, _SURE_SINGLE]) - offset
        # `_cost` is what each template's triggers lose in ρ² for its extra filters. A sky-maxed bank pays it
        # only under a prior, and only if it has templates with a second circular polarisation.
        self.filter_count, self._cost = np.ones(len(templates), int), np.zeros(len(templates))
        if not (self._rule.in_quadrature or (prior and templates.has_several_chirps().any())):
            return
        sizes = self._sizes(templates, band)
        if not self._rule.in_quadrature:
            self._cost = _SKY_ANGLE_COST * sizes[:, 1]
            return
        # A Gaussian signal of these variances has the likelihood ratio Π e^(|z|² v / 2(1 + v)) / (1 + v).
        variance = _TYPICAL_POWER / 2 * sizes / (sizes.sum(axis=1, keepdims=True) + 1e-300)
        # The weights of the filters' |z|², and the costs, are relative to those of a template of one filter.
        self.filter_count = np.count_nonzero(sizes, axis=1)
        self._weights = variance / (1 + variance) / (1 - 1 / (1 + _TYPICAL_POWER / 2))
        self._cost = 2 * self._is_weighted * (np.log1p(variance).sum(axis=1) - np.log1p(_TYPICAL_POWER / 2))

    def _sizes(self, templates: Templates, band: NoiseBand) -> Array:
        """Return each filter's power if they add in quadrature, or else its norm: (template, filter)."""
        proxies, grids, by_subset = templates.proxies(every=True), [band.sparse(64)], []
        for start in range(0, len(templates), _AT_ONCE):
            (filters,) = filters_of(proxies[start : start + _AT_ONCE], grids, self._rule)
            used = np.arange(filters.norms.shape[1]) < np.diff(filters.starts)[:, None]
            sizes = (np.abs(filters.mixing) ** 2).sum(axis=2) if self._rule.in_quadrature else filters.norms
            by_subset.append(used * sizes)
        return np.concatenate(by_subset)

    def of(self, triggers: Triggers, penalties: Penalties) -> PrerankedTriggers:
        """Return one detector's `triggers` with their terms of the prerank.

        A term starts as ρ², in which the Bayes factor gives weak harmonics less weight. It loses the
        `penalties` at its time and a cost for the template's extra filters, and gains half the template's
        bonus. Triggers that this leaves with nothing are dropped, unless they are `always_listed`.
        """
        rows, power = triggers.template_id, triggers.snr**2
        if self._rule.in_quadrature and self._is_weighted and len(rows):
            power = (self._weights[rows] * np.abs(triggers.complex_snr) ** 2).sum(axis=1)
        # `plain` is the one-filter ρ² on which penalties are reckoned. The term loses the same share as it
        # does.
        plain = power_of(triggers, self._rule)
        power = power * (1 - 2 * penalties.at(triggers.end_time, plain) / plain)
        # Signals grow rarer as ρ⁻³. Without this, a loud glitch's slides would crowd out the rest.
        power -= 3 * np.log(np.maximum(plain / _RARE_POWER, 1)) * self._is_weighted
        power = power - self._cost[rows] + self.bonus[rows] / 2
        kept = power > 0
        kept[always_listed(triggers.end_time, triggers.snr)] = True
        root = np.sqrt(power[kept].clip(0)).astype(np.float32)
        return PrerankedTriggers(rows[kept], triggers.end_time[kept], triggers.snr[kept], root_prerank=root)

    def alone(self, triggers: PrerankedTriggers) -> Array:
        """Return each trigger's prerank with no partner, when it takes the other half of the bonus too."""
        return triggers.root_prerank**2 + self.bonus[triggers.template_id] / 2


def always_listed(times: Array, snr: Array) -> Array:
    """Return the rows of one detector's triggers that are listed however they rank: see `LISTED_SNR`."""
    rows = np.flatnonzero(snr >= LISTED_SNR)
    return rows[loudest_in_window(np.zeros(len(rows)), times[rows], snr[rows], _LISTED_APART_S)]
