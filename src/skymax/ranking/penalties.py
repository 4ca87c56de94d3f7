"""What each moment of a detector costs an event that holds it, in ln B or in half of ρ².

The Bayes factor is against Gaussian noise. Glitches make an event likelier under noise alone, by 1 + (their
density) / (the Gaussian singles' density) in each detector, and the logarithm of that is the *penalty*. It
belongs to the moment and not to the event's template, so the unshifted data and the slides pay it alike.

`filter.singles` defines a single, and `glitch_model` defines a moment and the *variance* of a loud one.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skymax.filter.singles import FIRST_FAMILY, WINDOW_S, Singles
from skymax.physics.parameters import Array
from skymax.ranking.glitch_model import GlitchModel, tested_power, variance_for
from skymax.strain.segments import largest_near, pairs_near

_NEGLIGIBLE = 0.01  # a moment is dropped if its penalty, and its variance's excess over 1, are this small
_GOOD_FIT = 0.7  # a template fits well if its χ² leaves it this share of its ρ²


@dataclass(frozen=True, eq=False)
class Penalties:
    """The moments of one detector that cost an event something, if it lies within `WINDOW_S` of them.

    time: in GPS seconds
    variance: the event's ρ² in this detector is divided by this: see `glitch_model.LOUDEST_POWER`
    penalty: the event also loses this much of ln B
    """

    time: Array
    variance: Array
    penalty: Array

    @classmethod
    def none(cls) -> Self:
        return cls(*np.zeros((3, 0)))

    @classmethod
    def without_negligible(cls, time: Array, variance: Array, penalty: Array) -> Self:
        kept = (penalty > _NEGLIGIBLE) | (variance > 1 + _NEGLIGIBLE)
        return cls(time[kept], variance[kept], penalty[kept])

    def variance_at(self, times: Array) -> Array:
        """Return the largest variance near each of the GPS `times`, or 1."""
        return np.maximum(largest_near(times, self.time, self.variance, WINDOW_S), 1)

    def at(self, times: Array, power: Array) -> Array:
        """Return the ln B lost by events that have the ρ² `power` in this detector at those GPS `times`.

        The loss is to the variance and the penalty together, of whichever nearby moment makes it largest.
        """
        rows, near = pairs_near(times, self.time, WINDOW_S)
        loss = np.zeros(len(times))
        np.maximum.at(loss, rows, lost_to_variance(power[rows], self.variance[near]) + self.penalty[near])
        return loss


def lost_to_variance(power: Array, variance: Array) -> Array:
    """The ln B that a ρ² loses when it is ranked in noise of that `variance`."""
    return power / 2 * (1 - 1 / variance)


def penalty_of(singles: Singles, variance: Array, model: GlitchModel, pays_for_chisq: Array | bool) -> Array:
    """Return each single's penalty in ln B, in noise of that `variance`: ln (1 + the odds of a glitch).

    pays_for_chisq: for which singles the ρ² / 2 that their χ² takes away is added to the penalty
    """
    tested = tested_power(singles.power, singles.reduced_chisq, variance)
    for_glitches = np.logaddexp(0, model.log_odds(singles.time, singles.region, tested, variance))
    return for_glitches + pays_for_chisq * (singles.power / variance - tested) / 2


def is_explained(singles: Singles) -> Array:
    """Whether a louder template fits well near each single. Its poor χ² is then no sign of a glitch."""
    variance = variance_for(singles.power)
    fits = tested_power(singles.power, singles.reduced_chisq, variance) > _GOOD_FIT * singles.power / variance
    good = singles[fits & (singles.region < FIRST_FAMILY)]
    return largest_near(singles.time, good.time, good.power, WINDOW_S) > singles.power
