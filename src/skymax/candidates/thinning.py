"""Takes a weighted sample of the time slides' events, since there are far too many to rank in full."""

from dataclasses import replace

import numpy as np

from skymax.physics.parameters import Array
from skymax.ranking.pre_candidates import PreCandidates

# A sample can be denser about the rate `_FOCUS_FAR` a year, by a Gaussian of the width `_FOCUS_WIDTH` in ln
# rate. The events that decide a threshold at one a month lie there, by their rough ranks.
_FOCUS_FAR, _FOCUS_WIDTH = 40.0, 1.5


def thinned(ranking: Array, rate: Array, per_e_fold: float, focus: float = 0.0) -> tuple[Array, Array]:
    """Choose a subset of background events that gives nearly the same false-alarm rate at every ranking.

    The loudest events are all kept. Quieter ones are kept at even intervals, ever more sparsely, and the rate
    of each is raised to stand for those that were dropped.

    ranking: (event,), larger for louder events
    rate: (event,), the false alarms a year that each event stands for
    per_e_fold: about how many events to keep for each factor of e in the cumulative rate
    focus: so many times as many more are kept near one false alarm a month

    Returns the rows that are kept, loudest first, and their new rates.
    """
    order = np.argsort(-ranking, kind="stable")
    total = np.cumsum(rate[order])
    wanted = per_e_fold * (1 + focus * np.exp(-((np.log(total / _FOCUS_FAR) / _FOCUS_WIDTH) ** 2) / 2))
    chance = np.minimum(wanted * rate[order] / total, 1)
    # An event is kept wherever the running sum of the chances passes a half-integer. No randomness is needed.
    kept = np.diff(np.floor(np.cumsum(chance) + 0.5), prepend=0) > 0
    return order[kept], rate[order[kept]] / chance[kept]


def sample(slid: PreCandidates, per_e_fold: float, focus: float = 0.0) -> PreCandidates:
    """Return the `slid` events, `thinned` by their prerank."""
    rows, rate = thinned(slid.prerank, slid.rate, per_e_fold, focus)
    return replace(slid[rows], rate=rate)
