"""The glitch model: how often one detector has glitches, by loudness and by region.

It is counted from the singles of `filter.singles`, which also defines the regions: ranges of chirp mass, and
families of wavelets. `penalties` turns it into what an event pays for lying near a single.

A *moment* is a second that holds a loud single. It is counted once, in the region that fits it best, and is a
glitch unless Gaussian noise or signals account for it. The glitch rate at a moment comes from the other
moments alone, so a signal never counts against itself.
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
# Signals seldom reach a reduced χ² of `_CHANCE_CHISQ` + `_MISMATCH_CHISQ` × ρ². It rises with ρ², since no
# template is exact.
_CHANCE_CHISQ, _MISMATCH_CHISQ = 1.8, 0.005
_LEVELS = np.array([36.0, 42.0, 49.0, 64.0, 100.0])  # in ρ²: the lower edges of the bins that are counted
# The Gaussian count is scaled from ρ² near 25 or more, as one template's is. A bank's falls more slowly,
# since louder peaks are told apart more finely. Long data would take that for glitches.
_MOST_OVER_GAUSSIAN = (_LEVELS / 25) ** 2
_DEVIATIONS = 4.0  # standard deviations by which a count must exceed the Gaussian one, to hold any glitches
_MOMENT_S = 1.0  # singles this near in time are one moment
_WAVELET_MARGIN = 4.0  # in ρ²: noise alone often lets a template fit a wavelet's glitch better by this much
# Signals must not be counted as glitches. A single is *confirmed* as a signal if another detector has a
# partner for it, with this ρ² and within these seconds. Chance gives under 1% of those.
_CONFIRMING_POWER, _CONFIRMING_S = 32.0, 0.06
# Some signals have no such partner. So each confirmed moment takes this many others out of the count.
_UNCONFIRMED_SIGNALS = 2.0
# That holds once `_MANY_SIGNALS` confirmed moments reach the ρ² `_SIGNAL_POWER`. One or two would only excuse
# a glitch.
_MANY_SIGNALS, _SIGNAL_POWER = 3, 49.0
# Before any of a region's glitches are seen, it is expected to have `_PRIOR_SHARE` of all the detector's
# glitches, plus the rate `_PRIOR_HZ`, above the ρ² `_PRIOR_POWER`. Each pair is (a region of the bank, one of
# wavelets). The bank's least rate is too low to cost a signal in Gaussian noise, but bounds a lone one's
# ranking.
_PRIOR_SHARE, _PRIOR_HZ, _PRIOR_POWER = (0.01, 0.25), (1e-8, 1e-5), 49.0
_PRIOR_COUNT = 0.3  # that expectation weighs as much as this many glitches that were seen


def variance_for(power: Array) -> Array:
    """Return the noise variance, at least 1, in which a moment of this ρ² is ranked: see `LOUDEST_POWER`."""
    return np.maximum(power / LOUDEST_POWER, 1)


def tested_power(power: Array, reduced_chisq: Array, variance: Array) -> Array:
    """Return the *tested* ρ²: the `power` in noise of that `variance`, lowered where χ² is beyond a signal's.

    The form is that of PyCBC's re-weighted SNR, squared, but it starts at a higher χ²: see `_CHANCE_CHISQ`.
    """
    power, reduced_chisq = power / variance, 1 + (reduced_chisq - 1) / variance
    excess = np.maximum(reduced_chisq / (_CHANCE_CHISQ + _MISMATCH_CHISQ * power), 1)
    return power * ((1 + excess**3) / 2) ** (-1 / 3)


def _tested(singles: Singles) -> Array:
    return tested_power(singles.power, singles.reduced_chisq, variance_for(singles.power))


@dataclass(frozen=True, eq=False)
class Moments(Table):
    """A table of one detector's loud moments.

    time: in GPS seconds
    region: the region of the single that fits it best
    power: that single's `tested_power`
    is_confirmed: whether another detector saw it too, so that it is taken for a signal
    """

    time: Array
    region: Array
    power: Array
    is_confirmed: Array

    @classmethod
    def of(cls, singles: Singles, removed: Singles, others: list[Singles]) -> Self:
        """Find one detector's loud moments.

        singles: those of its cleaned data
        removed: the glitches that cleaning took out, which count too, but are never confirmed
        others: each other detector's singles
        """
        both = Singles.join([singles, removed])
        # Cluster in time over all the regions together, and keep what is still loud after its χ².
        fit = both.power + _WAVELET_MARGIN * (both.region >= FIRST_FAMILY)
        rows = loudest_in_window(np.zeros(len(both)), both.time, fit, _MOMENT_S)
        rows = rows[_tested(both[rows]) >= _LEVELS[0]]
        # A partner in any other detector confirms a moment. The `removed` are the rows from `len(singles)`
        # on.
        elsewhere = Singles.join([Singles.none(), *others])
        partners = elsewhere.time[_tested(elsewhere) >= _CONFIRMING_POWER]
        is_confirmed = is_near(both.time[rows], partners, _CONFIRMING_S) & (rows < len(singles))
        return cls(both.time[rows], both.region[rows], _tested(both[rows]), is_confirmed)


@dataclass(frozen=True, eq=False)
class GlitchModel:
    """One detector's glitches, from which `log_odds` gives their rate at any loudness.

    time, region, power: (moment,), as in `Moments`, for those that may be glitches
    weight: (moment,), the chance that it is one
    gaussian: (region,), the median of `Singles.gaussian`, in Hz
    seconds: the live time in which they were counted
    """

    time: Array
    region: Array
    power: Array
    weight: Array
    gaussian: Array
    seconds: float

    @classmethod
    def of(cls, moments: Moments, singles: Singles, seconds: float) -> Self:
        """Count the glitches among the `moments` of so many live `seconds`.

        The moments are binned by region and ρ². A bin's glitches are what is left once Gaussian noise and
        signals are taken off, if that is significant. Its unconfirmed moments share them equally.

        singles: the detector's, for the level of Gaussian noise; a sample of them is enough
        """
        by_region = (singles.gaussian[singles.region == n] for n in range(REGIONS))
        gaussian = np.array([np.median(scales) if len(scales) else LEAST_GAUSSIAN_HZ for scales in by_region])
        # Count the moments in each cell of a table, (region, level of ρ²).
        cell = moments.region, np.searchsorted(_LEVELS, moments.power, "right") - 1
        confirmed, unconfirmed = np.zeros((2, REGIONS, len(_LEVELS)))
        np.add.at(confirmed, cell, moments.is_confirmed)
        np.add.at(unconfirmed, cell, ~moments.is_confirmed)
        # `by_chance` is the most that Gaussian noise is expected to put in each cell: see `Singles.gaussian`.
        above = _MOST_OVER_GAUSSIAN * np.sqrt(_LEVELS) * np.exp(-_LEVELS / 2)
        by_chance = seconds * np.outer(gaussian, -np.diff(above, append=0))
        has_signals = np.sum(moments.is_confirmed & (moments.power >= _SIGNAL_POWER)) >= _MANY_SIGNALS
        excess = unconfirmed - by_chance - _UNCONFIRMED_SIGNALS * confirmed * has_signals
        share = np.where(excess > _DEVIATIONS * np.sqrt(by_chance), excess, 0) / np.maximum(unconfirmed, 1)
        weight = share[cell] * ~moments.is_confirmed
        kept = moments[weight > 0]
        return cls(kept.time, kept.region, kept.power, weight[weight > 0], gaussian, seconds)

    def log_odds(self, time: Array, region: Array, power: Array, variance: Array) -> Array:
        """Return ln (the density of glitches / that of Gaussian singles), for each of some singles.

        The rate of glitches that are as loud is the region's count over the live time, blended with a prior
        expectation (`_PRIOR_SHARE`). It becomes a density by taking the number above an SNR ρ to fall as ρ⁻³
        about each single, as that of signals does.

        time, region: each single's GPS time and region
        power: its `tested_power`, in noise of that `variance`
        """
        # `kind` is 0 for a region of the bank, and 1 for wavelets. `overall` counts glitches of all the
        # regions.
        kind, power = (region >= FIRST_FAMILY).astype(int), np.maximum(power, 1.0)
        overall = self._count(time, np.full(len(time), _PRIOR_POWER), np.ones(len(self.time), bool))
        count = np.zeros(len(time))
        for number in np.unique(region):
            rows = region == number
            count[rows] = self._count(time[rows], power[rows], self.region == number)
        seconds = max(self.seconds, 1.0)
        expected_hz = np.take(_PRIOR_SHARE, kind) * overall / seconds + np.take(_PRIOR_HZ, kind)
        # The prior adds `_PRIOR_COUNT` glitches, scaled to this loudness, and the time that they would take.
        rate = (count + _PRIOR_COUNT * (_PRIOR_POWER / power) ** 1.5) / (seconds + _PRIOR_COUNT / expected_hz)
        # Per unit of ρ, glitches have the density 3 rate / ρ, and Gaussian singles `gaussian` ρ² e^(-ρ²/2).
        # In the ratio, ρ³ has the variance multiplied back in, and the exponent does not.
        return np.log(3 * rate / self.gaussian[region] / (power * variance) ** 1.5) + power / 2

    def _count(self, time: Array, power: Array, is_counted: Array) -> Array:
        """Count the glitches that are about as loud as each `power`, or louder, but for any at its `time`.

        A quieter glitch counts in part, by the cube of the ratio of powers, so that the count is smooth and
        never rises with the power.

        is_counted: (moment,), which of this model's moments to count
        """
        order = np.flatnonzero(is_counted)[np.argsort(self.power[is_counted])]
        levels, weight = self.power[order], self.weight[order]
        # The quieter glitches' `whole` weight is taken off the total, and their `partial` weight is put back.
        quieter = np.searchsorted(levels, power)
        whole, partial = (np.append(0, np.cumsum(terms))[quieter] for terms in (weight, weight * levels**3))
        # `itself` is what the glitches at each single's time have added to that count.
        rows, same = pairs_near(time, self.time[order], _MOMENT_S)
        itself = np.bincount(rows, weight[same] * np.minimum(levels[same] / power[rows], 1) ** 3, len(time))
        return np.maximum(weight.sum() - whole + partial / power**3 - itself, 0)
