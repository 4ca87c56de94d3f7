"""The rate of false alarms in Gaussian noise, predicted without filtering.

Each template's triggers follow Rice's formula, which gives how often Gaussian noise takes its SNR up through
a level (`physics.distribution.crossing_rate`). Different detectors' triggers meet by chance. Of the
coincidences that correlated templates raise together only the loudest survives clustering:
`clustering_correction` measures the share that does.
"""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skymax.physics.distribution import crossing_rate
from skymax.physics.network import combinations
from skymax.physics.parameters import YEAR_S, Array

_CLASSES = 48  # of the weaker circular polarisation's norm; templates in one class share their distribution
# The grid in ρ², from the single threshold's up. Rates fall by 2.5% in a step, and by e^100 over the range.
_POWER_STEP, _POWER_RANGE = 0.05, 200


@dataclass(frozen=True, eq=False)
class Prediction:
    """All that the formula needs to know of a bank, from a sample of its templates.

    A coincidence's *size* is its number of detectors. An axis of sizes starts at 2.

    templates: the number in the whole bank
    weak, bandwidth: (detector, sampled template), from `template_shapes`
    levels: (size, level), the network SNRs at which `survival` was measured
    survival: (size, tested template, level), the chance that a coincidence is the loudest of its cluster
    single_threshold: the least SNR of a trigger
    trigger_window, coincidence_window, cluster_window: in seconds
    volumes: the `coincidence_volume` of each of the detectors' `combinations`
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
    volumes: Any = None

    def __post_init__(self) -> None:
        """Fill in what files of format 1 lack, since they knew only pairs of detectors."""
        object.__setattr__(self, "levels", np.atleast_2d(self.levels))
        object.__setattr__(self, "survival", self.survival.reshape(-1, *self.survival.shape[-2:]))
        if self.volumes is None:
            object.__setattr__(self, "volumes", np.array([2 * self.coincidence_window]))

    @classmethod
    def plain(cls, detectors: int, single_threshold: float) -> "Prediction":
        """A prediction for one aligned template of a usual bandwidth, which serves for ratios of rates."""
        ones, levels = np.ones((detectors, 1)), np.ones((detectors - 1, 1))
        # The coincidence window reaches to either side, so each delay ranges over twice that.
        windows = {"trigger_window": 1.0, "coincidence_window": 0.015, "cluster_window": 1.0}
        volumes = np.array([0.03 ** (len(members) - 1) for members in combinations(detectors)])
        return cls(
            templates=1, weak=0 * ones, bandwidth=60 * ones, levels=levels, survival=levels[..., None],
            single_threshold=single_threshold, volumes=volumes, **windows,
        )  # fmt: skip

    @property
    def is_silent(self) -> bool:
        """Whether no template has any power in the band."""
        return not self.templates or bool(self.bandwidth.max() < 1e-3)

    def surviving_share(self, snr: Any) -> Array:
        """The share of coincidences at each network `snr` that survive clustering, (tested template, snr).

        The sizes of coincidence are averaged, each weighted by its rate at that SNR.
        """
        total = weights = np.zeros(1)
        for levels, survival, (power, rates) in zip(self.levels, self.survival, self._all_rates, strict=True):
            # Below its grid a size cannot occur, and has no weight. Only pairs keep one there.
            rate_below_grid = rates[0] * (levels[0] == self.levels[0, 0])
            weight = np.interp(np.square(snr), power, rates, left=rate_below_grid) + 1e-300
            total = total + weight * np.array([np.interp(snr, levels, row) for row in survival])
            weights = weights + weight
        return total / weights

    def rate(self, snr: Array, loudest_singles: ArrayLike | None = None) -> Array:
        """The clustered coincidences a year above each network `snr`.

        loudest_singles: (detector,), leave out the triggers above these SNRs
        """
        by_size = self._all_rates if loudest_singles is None else self._rates(loudest_singles)
        rate = np.zeros(1)
        for levels, survival, (power, rates) in zip(self.levels, self.survival, by_size, strict=True):
            # `above` is the surviving rate (Hz) from each step's lower edge up. It is interpolated in its
            # logarithm.
            above = np.cumsum((np.interp(np.sqrt(power), levels, survival.mean(axis=0)) * rates)[::-1])[::-1]
            rate = rate + np.exp(np.interp(np.square(snr), power - _POWER_STEP / 2, np.log(above + 1e-300)))
        # Unrelated events hide each other too, once they are frequent.
        dead_time = 2 * self.cluster_window
        return YEAR_S * (-np.expm1(-dead_time * rate) / dead_time if dead_time else rate)

    @functools.cached_property
    def _all_rates(self) -> list[tuple[Array, Array]]:
        return self._rates(np.inf)

    def _rates(self, loudest_singles: ArrayLike) -> list[tuple[Array, Array]]:
        """For each size of coincidence, give steps of network ρ², and the unclustered rate (Hz) in each.

        A step is given by its middle. `loudest_singles` is as in `rate`, or ∞ to keep every trigger.
        """
        detectors, steps = len(self.weak), np.arange(round(_POWER_RANGE / _POWER_STEP))
        edges = self.single_threshold**2 + _POWER_STEP * np.arange(len(steps) + 1)
        # The weaker norm is at most 1/√2, so the classes run from 0 to `_CLASSES`. They are finest near 0.
        classes = np.rint(np.sqrt(self.weak.mean(axis=0) * np.sqrt(2)) * _CLASSES)
        rates = np.zeros((detectors - 1, len(steps)))
        for rows in (classes == value for value in np.unique(classes)):
            # `densities` has each set of detectors' rate in each step of ρ², per Hz of each bandwidth.
            bandwidths, densities = self.bandwidth[:, rows], dict[tuple[int, ...], Array]()
            for n, loudest in enumerate(np.broadcast_to(loudest_singles, detectors)):
                per_hertz = crossing_rate(np.sqrt(edges), self.weak[n, rows].mean(), 1.0)
                # A trigger is kept only if its template has no louder one within the trigger window.
                unhidden = np.exp(-2 * self.trigger_window * bandwidths[n].mean() * per_hertz[1:])
                densities[n,] = -np.diff(per_hertz) * unhidden * (edges[:-1] <= loudest**2)
            for members, volume in zip(combinations(detectors), self.volumes, strict=True):
                # The detectors' ρ² add, so their densities convolve.
                # Smaller sets come first, so the set without the last member is already in `densities`.
                convolved = np.convolve(densities[members[:-1]], densities[members[-1:]])
                densities[members] = density = convolved[: len(steps)]
                rates[len(members) - 2] += volume * bandwidths[list(members)].prod(axis=0).sum() * density
        scale = self.templates / self.weak.shape[1]
        powers = [size * edges[0] + _POWER_STEP * (steps + size / 2) for size in range(2, detectors + 1)]
        return list(zip(powers, scale * rates, strict=True))
