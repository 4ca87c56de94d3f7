"""The rate of false alarms in Gaussian noise, predicted without filtering.

Each template's triggers follow Rice's formula, and two detectors' triggers meet by chance. Of the
coincidences that correlated templates raise together only the loudest survives clustering:
`clustering_correction` measures the share that does.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skymax.coincidence.ring import YEAR_S
from skymax.physics.distribution import crossing_rate
from skymax.physics.parameters import Array

_CLASSES = 48  # of the weaker half's norm; templates in one class share their distribution
# The grid in ρ², from the single threshold's up. Rates fall by 2.5% in a step, and by e^100 over the range.
_POWER_STEP, _POWER_RANGE = 0.05, 200


@dataclass(frozen=True, eq=False)
class Prediction:
    """A sample that stands for a bank of `templates`.

    weak, bandwidth: (detector, sampled template), from `template_shapes`
    survival: (tested template, level), the chance that a coincidence of network SNR `levels[level]`
        is the loudest of its cluster

    The windows are in seconds.
    """

    templates: float
    weak: Array
    bandwidth: Array
    levels: Array
    survival: Array
    single_threshold: float
    trigger_window: float
    coincidence_window: float
    cluster_window: float

    @property
    def is_silent(self) -> bool:
        """Whether no template has any power in the band."""
        return not self.templates or bool(self.bandwidth.max() < 1e-3)

    def surviving_share(self, snr: Any) -> Array:
        """For each tested template, interpolated to `snr`."""
        return np.array([np.interp(snr, self.levels, row) for row in self.survival])

    def rate(self, snr: Array, loudest_singles: ArrayLike = np.inf) -> Array:
        """Clustered coincidences a year above each network `snr`, among triggers up to `loudest_singles`."""
        power, pairs = self._pair_rates(loudest_singles)
        share = np.interp(np.sqrt(power), self.levels, self.survival.mean(axis=0))
        above = np.cumsum((share * pairs)[::-1])[::-1]
        rate = np.exp(np.interp(np.square(snr), power - _POWER_STEP / 2, np.log(above + 1e-300)))
        # Unrelated events hide each other too, once they are frequent.
        dead = 2 * self.cluster_window
        return YEAR_S * (-np.expm1(-dead * rate) / dead if dead else rate)

    def _pair_rates(self, loudest_singles: ArrayLike) -> tuple[Array, Array]:
        """Squared network SNRs in even steps, and the rate (Hz) of coincidences at each, before
        clustering.
        """
        edges = self.single_threshold**2 + _POWER_STEP * np.arange(round(_POWER_RANGE / _POWER_STEP) + 1)
        classes = np.rint(np.sqrt(self.weak.mean(axis=0) * np.sqrt(2)) * _CLASSES)
        pairs = np.zeros(len(edges) - 1)
        for rows in (classes == value for value in np.unique(classes)):
            singles = []
            for weak, bandwidth, loudest in zip(
                self.weak[:, rows],
                self.bandwidth[:, rows],
                np.broadcast_to(loudest_singles, len(self.weak)),
                strict=True,
            ):
                per_hertz = crossing_rate(np.sqrt(edges), weak.mean(), 1.0)
                unhidden = np.exp(-2 * self.trigger_window * bandwidth.mean() * per_hertz[1:])
                singles.append(-np.diff(per_hertz) * unhidden * (edges[:-1] <= loudest**2))
            pairs += self.bandwidth[:, rows].prod(axis=0).sum() * np.convolve(*singles)[: len(pairs)]
        scale = 2 * self.coincidence_window * self.templates / self.weak.shape[1]
        return edges[0] + edges[1:], scale * pairs
