"""Takes a weighted sample of the time slides' events, since there are far too many to rank in full."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skymax.physics.parameters import Array
from skymax.ranking.pre_candidates import PreCandidates

_FOCUS_WIDTH = 1.3  # in ln rate


class Focus(NamedTuple):
    """Makes a sample denser about the rate `far` a year, by a Gaussian in ln rate of this `height`."""

    height: float
    far: float

    def times(self, factor: float) -> "Focus":
        return Focus(factor * self.height, self.far)

    def density(self, rate: Array) -> Array:
        """Return the factor by which the sample is denser at each cumulative `rate` a year."""
        return 1 + self.height * np.exp(-((np.log(rate / self.far) / _FOCUS_WIDTH) ** 2) / 2)


EVEN = Focus(0.0, 1.0)


def thinned(ranking: Array, rate: Array, per_e_fold: float, focus: Focus = EVEN) -> tuple[Array, Array]:
    """Choose a subset of background events that gives nearly the same false-alarm rate at every ranking.

    The loudest events are all kept. Quieter ones are kept at even intervals, ever more sparsely, and the rate
    of each is raised to stand for those that were dropped.

    ranking: (event,), larger for louder events
    rate: (event,), the false alarms a year that each event stands for
    per_e_fold: about how many events to keep for each factor of e in the cumulative rate
    focus: where more than that are kept

    Returns the rows that are kept, loudest first, and their new rates.
    """
    order = np.argsort(-ranking)
    total = np.cumsum(rate[order])
    chance = np.minimum(per_e_fold * focus.density(total) * rate[order] / total, 1)
    # An event is kept wherever the running sum of the chances passes a half-integer. No randomness is needed.
    kept = np.diff(np.floor(np.cumsum(chance) + 0.5), prepend=0) > 0
    return order[kept], rate[order[kept]] / chance[kept]


def sample(slid: PreCandidates, per_e_fold: float, focus: Focus = EVEN) -> PreCandidates:
    """Return the `slid` events, `thinned` by their prerank."""
    rows, rate = thinned(slid.prerank, slid.rate, per_e_fold, focus)
    return replace(slid[rows], rate=rate)
