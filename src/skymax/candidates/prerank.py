"""The *prerank*: a quick estimate of an event's ranking, from its SNRs alone.

It is the squared network SNR, plus 2 ln (the template's share of the prior), less some costs. For the Bayes
factor that is about 2 ln B, up to a constant. Without a prior, all templates have equal shares. A trigger has
a prerank too, which is that of an event with nothing in the other detectors. `slide_group_search` ranks in
full only the events whose prerank is high.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skymax.bank.prior import Prior
from skymax.filter.singles import power_of
from skymax.filter.triggers import Triggers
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
# Gaussian noise reaches this prerank about `SURE_PRERANK_FAR` times a year, or less often. Whatever is above
# it is kept, however many signals or glitches crowd the data.
SURE_PRERANK, SURE_PRERANK_FAR = 31.0, 1e6


@dataclass(frozen=True, eq=False)
class PrerankedTriggers(Triggers):
    """Triggers with their `prerank`."""

    prerank: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._fill("prerank", np.nan, np.float32)


class Preranker:
    """Gives triggers their prerank: for the Bayes factor with this `prior`, or else for an SNR.

    weights: (template, filter), the factor on each filter's squared output, in a detector's ρ²
    cost: (template,), what each detector's ρ² loses for the template's extra filters
    """

    def __init__(self, templates: Templates, prior: Prior | None, band: NoiseBand) -> None:
        self._rule, self._is_weighted = templates.rule, prior is not None
        self._log_share = np.log(prior.share if prior else np.full(len(templates), 1 / len(templates)))
        self.weights, self.cost = np.ones((len(templates), self._rule.most_filters)), np.zeros(len(templates))
        if not (prior and (self._rule.in_quadrature or templates.has_several_chirps().any())):
            return
        sizes = self._sizes(templates, band)
        if not self._rule.in_quadrature:
            self.cost = _SKY_ANGLE_COST * sizes[:, 1]
            return
        # A Gaussian signal of these variances has the likelihood ratio Π e^(|z|² v / 2(1 + v)) / (1 + v).
        variance = _TYPICAL_POWER / 2 * sizes / (sizes.sum(axis=1, keepdims=True) + 1e-300)
        # The weights of the filters' |z|², and the costs, are relative to those of a template of one filter.
        self.weights = variance / (1 + variance) / (1 - 1 / (1 + _TYPICAL_POWER / 2))
        self.cost = 2 * (np.log1p(variance).sum(axis=1) - np.log1p(_TYPICAL_POWER / 2))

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
        """Return one detector's `triggers` with their prerank.

        It starts as ρ², in which the Bayes factor gives weak harmonics less weight. It loses the `penalties`
        at its time and the template's `cost`, and gains the template's term for the prior.
        """
        rows, power = triggers.template_id, triggers.snr**2
        if self._rule.in_quadrature and self._is_weighted and len(rows):
            power = (self.weights[rows] * np.abs(triggers.complex_snr) ** 2).sum(axis=1)
        # `plain` is the one-filter ρ² on which penalties are reckoned. The prerank loses the same share.
        plain = power_of(triggers, self._rule)
        power = power * (1 - 2 * penalties.at(triggers.end_time, plain) / plain)
        # Signals grow rarer as ρ⁻³. Without this, a loud glitch's slides would crowd out the rest.
        power -= 3 * np.log(np.maximum(plain / _RARE_POWER, 1)) * self._is_weighted
        prerank = (power - self.cost[rows] + 2 * self._log_share[rows]).astype(np.float32)
        return PrerankedTriggers(rows, triggers.end_time, triggers.snr, prerank=prerank)
