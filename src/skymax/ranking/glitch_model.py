"""How often a detector has glitches that look like each region of the bank, or like each family of wavelets.

Each loud moment is counted once, in the region that fits it best. It is a glitch unless Gaussian noise or
signals account for it. A moment is always judged by the other moments, so a signal never counts against
itself.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skymax.filter.singles import FIRST_FAMILY, LEAST_GAUSSIAN_HZ, REGIONS, Singles
from skymax.filter.triggers import loudest_in_window
from skymax.physics.parameters import Array, Table
from skymax.strain.segments import is_near, pairs_near

# No template is exact, and the Bayes factor would take a loud signal's misfit for noise. So a moment with
# more than this ρ² is ranked as if the noise were louder then, by the `variance` that brings it down to this.
LOUDEST_POWER = 200.0
# Signals seldom reach this reduced χ² by chance. It rises with ρ², since no template is exact.
_CHANCE_CHISQ, _MISMATCH_CHISQ = 1.8, 0.005
_LEVELS = np.array([36.0, 42.0, 49.0, 64.0, 100.0])  # in ρ²: the lower edges of the bins that are counted
# The Gaussian count is scaled from ρ² near 25 or more, as one template's is. A bank's falls more slowly,
# since louder peaks are told apart more finely. Long data would take that for glitches.
_MOST_OVER_GAUSSIAN = (_LEVELS / 25) ** 2
_DEVIATIONS = 4.0  # by which a count must exceed the Gaussian one
_MOMENT_S = 1.0
_WAVELET_MARGIN = 4.0  # in ρ²: noise alone often lets a template fit a wavelet's glitch better by this much
# A single with one this loud and this near in another detector is a signal. Chance gives under 1% of them.
_CONFIRMING_POWER, _CONFIRMING_S = 32.0, 0.06
# Some signals have no such partner. Each one that has excuses this many that have not.
_UNCONFIRMED_SIGNALS = 2.0
# That holds once there are this many signals, with this ρ². One or two would only excuse a glitch.
_MANY_SIGNALS, _SIGNAL_POWER = 3, 49.0
# Before any of a region's glitches are seen, it is expected to have a share of all the detector's glitches,
# and at least a rate (Hz), above `_PRIOR_POWER`. These are for regions of the bank, and for wavelets.
# The bank's least rate is too low to cost a signal in Gaussian noise, but bounds a lone one's ranking.
_PRIOR_SHARE, _PRIOR_HZ, _PRIOR_POWER = (0.01, 0.25), (1e-8, 1e-5), 49.0
_PRIOR_COUNT = 0.3  # that expectation weighs as much as this many glitches that were seen


def variance_for(power: Array) -> Array:
    """See `LOUDEST_POWER`."""
    return np.maximum(power / LOUDEST_POWER, 1)


def tested_power(power: Array, reduced_chisq: Array, variance: Array) -> Array:
    """The ρ² in noise of that `variance`. As in PyCBC's re-weighted SNR, a χ² beyond a signal's lowers it."""
    power, reduced_chisq = power / variance, 1 + (reduced_chisq - 1) / variance
    excess = np.maximum(reduced_chisq / (_CHANCE_CHISQ + _MISMATCH_CHISQ * power), 1)
    return power * ((1 + excess**3) / 2) ** (-1 / 3)


def _tested(singles: Singles) -> Array:
    return tested_power(singles.power, singles.reduced_chisq, variance_for(singles.power))


@dataclass(frozen=True, eq=False)
class Moments(Table):
    """One detector's loud moments: each one's best region, its tested ρ², and whether another saw it too."""

    time: Array
    region: Array
    power: Array
    is_confirmed: Array

    @classmethod
    def of(cls, singles: Singles, removed: Singles, others: list[Singles]) -> Self:
        """From the cleaned data's `singles`, the glitches that were `removed`, and the `others`' singles."""
        both = Singles.join([singles, removed])
        fit = both.power + _WAVELET_MARGIN * (both.region >= FIRST_FAMILY)
        rows = loudest_in_window(np.zeros(len(both)), both.time, fit, _MOMENT_S)
        rows = rows[_tested(both[rows]) >= _LEVELS[0]]
        elsewhere = Singles.join([Singles.none(), *others])
        partners = elsewhere.time[_tested(elsewhere) >= _CONFIRMING_POWER]
        is_confirmed = is_near(both.time[rows], partners, _CONFIRMING_S) & (rows < len(singles))
        return cls(both.time[rows], both.region[rows], _tested(both[rows]), is_confirmed)


@dataclass(frozen=True, eq=False)
class GlitchModel:
    """Moments at GPS `time`s, each of which is a glitch with the chance `weight`, in so many live `seconds`.

    `gaussian` is each region's, as in `Singles`.
    """

    time: Array
    region: Array
    power: Array
    weight: Array
    gaussian: Array
    seconds: float

    @classmethod
    def of(cls, moments: Moments, singles: Singles, seconds: float) -> Self:
        """`singles` need only be a sample of the detector's."""
        gaussian = np.array(
            [
                np.median(singles.gaussian[singles.region == n]) if n in singles.region else LEAST_GAUSSIAN_HZ
                for n in range(REGIONS)
            ]
        )
        cell = moments.region, np.searchsorted(_LEVELS, moments.power, "right") - 1
        confirmed, unconfirmed = np.zeros((2, REGIONS, len(_LEVELS)))
        np.add.at(confirmed, cell, moments.is_confirmed)
        np.add.at(unconfirmed, cell, ~moments.is_confirmed)
        above = _MOST_OVER_GAUSSIAN * np.sqrt(_LEVELS) * np.exp(-_LEVELS / 2)
        by_chance = seconds * np.outer(gaussian, -np.diff(above, append=0))
        has_signals = np.sum(moments.is_confirmed & (moments.power >= _SIGNAL_POWER)) >= _MANY_SIGNALS
        excess = unconfirmed - by_chance - _UNCONFIRMED_SIGNALS * confirmed * has_signals
        share = np.where(excess > _DEVIATIONS * np.sqrt(by_chance), excess, 0) / np.maximum(unconfirmed, 1)
        weight = share[cell] * ~moments.is_confirmed
        kept = moments[weight > 0]
        return cls(kept.time, kept.region, kept.power, weight[weight > 0], gaussian, seconds)

    def log_odds(self, time: Array, region: Array, power: Array, variance: Array) -> Array:
        """ln of the glitches' density over the Gaussian singles', at each tested ρ² and `variance`.

        Glitches above an SNR ρ are taken to fall as ρ⁻³ about each single, as signals do.
        """
        kind, power = (region >= FIRST_FAMILY).astype(int), np.maximum(power, 1.0)
        overall = self._count(time, np.full(len(time), _PRIOR_POWER), np.ones(len(self.time), bool))
        count = np.zeros(len(time))
        for number in np.unique(region):
            rows = region == number
            count[rows] = self._count(time[rows], power[rows], self.region == number)
        seconds = max(self.seconds, 1.0)
        expected_hz = np.take(_PRIOR_SHARE, kind) * overall / seconds + np.take(_PRIOR_HZ, kind)
        rate = (count + _PRIOR_COUNT * (_PRIOR_POWER / power) ** 1.5) / (seconds + _PRIOR_COUNT / expected_hz)
        return np.log(3 * rate / self.gaussian[region] / (power * variance) ** 1.5) + power / 2

    def _count(self, time: Array, power: Array, is_counted: Array) -> Array:
        """The glitches that are about as loud as each `power`, or louder, without the one at its `time`.

        A quieter glitch counts in part, so that the count is smooth and never rises with the power.
        """
        order = np.flatnonzero(is_counted)[np.argsort(self.power[is_counted])]
        levels, weight = self.power[order], self.weight[order]
        quieter = np.searchsorted(levels, power)
        whole, partial = (np.append(0, np.cumsum(part))[quieter] for part in (weight, weight * levels**3))
        rows, same = pairs_near(time, self.time[order], _MOMENT_S)
        itself = np.bincount(rows, weight[same] * np.minimum(levels[same] / power[rows], 1) ** 3, len(time))
        return np.maximum(weight.sum() - whole + partial / power**3 - itself, 0)
