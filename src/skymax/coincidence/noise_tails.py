"""How much likelier than Gaussian noise a glitch makes each loud moment of a detector.

The Bayes factor is against Gaussian noise. Real noise also has glitches, so an event's likelihood under noise
alone is higher by 1 + (the glitches' density) / (the Gaussian singles' density), in each detector. The
logarithm of that is the *penalty*. The glitches are the measured excess of singles, in each region of the
bank and among blips, so in Gaussian noise it is zero. A single's χ² first lowers its power.
"""

from dataclasses import dataclass

import numpy as np

from skymax.filter.singles import BLIPS, WINDOW_S, Singles
from skymax.physics.parameters import Array
from skymax.strain.spans import largest_near

LEVELS = np.array([36.0, 42.0, 49.0, 64.0, 100.0])  # in ρ². Between them, glitches are taken to fall as ρ⁻³.
# Signals seldom reach this reduced χ² by chance. It rises with ρ², since no template is exact.
_CHANCE_CHISQ, _MISMATCH_CHISQ = 1.8, 0.005
# The Gaussian count is scaled from ρ² near 25 or more, as one template's is. A bank's falls more slowly,
# since louder peaks are told apart more finely. Long data would take that for glitches.
_MOST_OVER_GAUSSIAN = (LEVELS / 25) ** 2
_DEVIATIONS = 4.0  # by which a count must exceed the Gaussian one
# A single with one this loud and this near in another detector is a signal. Chance gives under 1% of them.
_CONFIRMING_POWER, _CONFIRMING_S = 32.0, 0.06
_UNCONFIRMED_SIGNALS = 2.0  # for each one that is confirmed, at most
# That holds once there are this many, this loud and this far apart. One or two would only excuse a glitch.
_MANY_SIGNALS, _SIGNAL_POWER, _SIGNALS_APART_S = 3, 49.0, 10.0
# In ρ². A single that a blip fits as well is counted only as that blip, or signals would pay for it twice.
_BLIP_MARGIN = 4.0
# A lone loud single in short data stands for no more than one glitch in this many seconds.
_PRIOR_S = 1e5


def tested_power(power: Array, reduced_chisq: Array) -> Array:
    """As PyCBC's re-weighted SNR, squared, but only beyond the χ² that a signal can have."""
    excess = np.maximum(reduced_chisq / (_CHANCE_CHISQ + _MISMATCH_CHISQ * power), 1)
    return power * ((1 + excess**3) / 2) ** (-1 / 3)


@dataclass(eq=False)
class Counts:
    """One detector's singles above each of the `LEVELS`, (region, level), in so many `seconds`."""

    unconfirmed: Array
    confirmed: Array
    gaussian: Array
    seconds: float
    signals: int = 0

    @classmethod
    def none(cls) -> "Counts":
        return cls(*np.zeros((3, BLIPS + 1, len(LEVELS))), 0.0)  # type: ignore[call-arg]

    def add(self, singles: Singles, others: list[Singles], seconds: float) -> None:
        """Those of one more stretch, given the other detectors' then."""
        loud = np.sort(
            np.concatenate(
                [own.time[tested_power(own.power, own.reduced_chisq) >= _CONFIRMING_POWER] for own in others]
            )
        )
        is_confirmed = (
            np.diff(np.searchsorted(loud, singles.time + _CONFIRMING_S * np.array([[-1], [1]])), axis=0)[0]
            > 0
        )
        power, blips = tested_power(singles.power, singles.reduced_chisq), singles[singles.region == BLIPS]
        as_blip = largest_near(singles.time, blips.time, blips.power, WINDOW_S)
        is_own = (singles.region == BLIPS) | (power > as_blip + _BLIP_MARGIN)
        above = (power[:, None] >= LEVELS) & is_own[:, None]
        np.add.at(self.confirmed, singles.region, above & is_confirmed[:, None])
        np.add.at(self.unconfirmed, singles.region, above & ~is_confirmed[:, None])
        for region in np.unique(singles.region):
            scale = singles.gaussian[singles.region == region].mean()
            self.gaussian[region] += seconds * scale * np.sqrt(LEVELS) * np.exp(-LEVELS / 2)
        times = np.sort(singles.time[is_confirmed & (power >= _SIGNAL_POWER)])
        self.signals += int(np.sum(np.diff(times, prepend=-np.inf) > _SIGNALS_APART_S))
        self.seconds += seconds

    def glitches(self) -> Array:
        """The rate (Hz) above each level, times its ρ³: (region, level). It holds up to the next level."""
        gaussian = _MOST_OVER_GAUSSIAN * self.gaussian
        signals = _UNCONFIRMED_SIGNALS * self.confirmed * (self.signals >= _MANY_SIGNALS)
        excess = self.unconfirmed - signals - gaussian
        excess = np.where(excess > _DEVIATIONS * np.sqrt(gaussian), excess, 0)
        rate = np.maximum(excess - 1, 0) / max(self.seconds, 1) + np.minimum(excess, 1) / (
            self.seconds + _PRIOR_S
        )
        return np.maximum.accumulate(rate[:, ::-1], axis=1)[:, ::-1] * LEVELS**1.5


class Penalties:
    """Of one detector, by time and region. Without `glitches`, only χ² counts."""

    def __init__(self, singles: Singles, glitches: Array | None) -> None:
        power = tested_power(singles.power, singles.reduced_chisq)
        penalty = (singles.power - power) / 2
        if glitches is not None:
            rate = glitches[singles.region, np.maximum(np.searchsorted(LEVELS, power, "right") - 1, 0)]
            with np.errstate(divide="ignore"):
                penalty += np.logaddexp(0, np.log(3 * rate / singles.gaussian / power**3) + power / 2)
        self._singles, self._penalty = singles[penalty > 0.01], penalty[penalty > 0.01]

    def at(self, times: Array, regions: Array) -> Array:
        """For templates of those `regions`, at GPS `times`: the larger of their region's and the blips'."""
        found, singles = np.zeros(len(times)), self._singles
        for region in np.unique(singles.region):
            rows, own = np.flatnonzero((regions == region) | (region == BLIPS)), singles.region == region
            near = largest_near(times[rows], singles.time[own], self._penalty[own], WINDOW_S)
            found[rows] = np.maximum(found[rows], near)
        return found
