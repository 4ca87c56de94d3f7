"""The rate of false alarms in Gaussian noise, predicted without filtering.

Each template's triggers follow Rice's formula, and two detectors' triggers meet by chance. Of the
coincidences that correlated templates raise together only the loudest survives clustering:
`results.correlation` measures the share that does.
"""

from dataclasses import dataclass

import numpy as np

from skymax.physics.distribution import crossing_rate
from skymax.physics.grid import Band
from skymax.physics.halves import split_waves
from skymax.physics.parameters import Array
from skymax.physics.templates import Templates
from skymax.search.background import YEAR_S

_CLASSES = 48
_POWER_STEP = 0.05
_POWER_RANGE = 200


def template_shapes(templates: Templates, band: Band) -> tuple[Array, Array]:
    """Each template's weaker half's norm, and its bandwidth √(a² σ_L² + b² σ_R²) in Hz."""
    grid = band.sparse(512)
    halves, weak = split_waves(templates.guides().sample(grid))
    power = np.nan_to_num(halves[:, 0::2] ** 2 + halves[:, 1::2] ** 2).astype(float)
    variance = power @ grid.frequencies**2 - (power @ grid.frequencies) ** 2 / np.maximum(
        power.sum(axis=2), 1e-30
    )
    return np.nan_to_num(weak), np.sqrt(np.maximum(variance.sum(axis=1), 0))


@dataclass(frozen=True, eq=False)
class Prediction:
    """A sample that stands for a bank of `templates`.

    `weak` and `bandwidth` have a row for each detector. `survival[n, j]` is the chance that a
    coincidence of network SNR `levels[j]` in the nth tested template is the loudest of its cluster.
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

    def surviving_share(self, snr: Array) -> Array:
        """For each tested template, interpolated to `snr`."""
        return np.array([np.interp(snr, self.levels, row) for row in self.survival])

    def rate(self, snr: Array, loudest_singles: tuple[float, float] = (np.inf, np.inf)) -> Array:
        """Clustered coincidences a year above each network `snr`, among triggers up to `loudest_singles`."""
        power, pairs = self._pair_rates(loudest_singles)
        share = np.interp(np.sqrt(power), self.levels, self.survival.mean(axis=0))
        above = np.cumsum((share * pairs)[::-1])[::-1]
        rate = np.exp(np.interp(np.square(snr), power - _POWER_STEP / 2, np.log(above + 1e-300)))
        # Unrelated events hide each other too, once they are frequent.
        dead = 2 * self.cluster_window
        return YEAR_S * (-np.expm1(-dead * rate) / dead if dead else rate)

    def _pair_rates(self, loudest_singles: tuple[float, float]) -> tuple[Array, Array]:
        """Squared network SNRs in even steps, and the rate (Hz) of coincidences at each, before clustering."""
        edges = self.single_threshold**2 + _POWER_STEP * np.arange(round(_POWER_RANGE / _POWER_STEP) + 1)
        classes = np.rint(np.sqrt(self.weak.mean(axis=0) * np.sqrt(2)) * _CLASSES)
        pairs = np.zeros(len(edges) - 1)
        for rows in (classes == value for value in np.unique(classes)):
            singles = []
            for weak, bandwidth, loudest in zip(
                self.weak[:, rows], self.bandwidth[:, rows], loudest_singles, strict=True
            ):
                per_hertz = crossing_rate(np.sqrt(edges), weak.mean(), 1.0)
                unhidden = np.exp(-2 * self.trigger_window * bandwidth.mean() * per_hertz[1:])
                singles.append(-np.diff(per_hertz) * unhidden * (edges[:-1] <= loudest**2))
            pairs += self.bandwidth[:, rows].prod(axis=0).sum() * np.convolve(*singles)[: len(pairs)]
        scale = 2 * self.coincidence_window * self.templates / self.weak.shape[1]
        return edges[0] + edges[1:], scale * pairs
