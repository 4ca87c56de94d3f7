"""The rate of false alarms, counted from time slides."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv

from skymax.coincidence.ring import STRETCHES
from skymax.coincidence.slides import Slides
from skymax.physics.parameters import Array


class Counts(NamedTuple):
    """Background events above each SNR: how many, how many independent ones they are worth, and an
    interval.
    """

    events: Array
    independent: Array
    low: Array
    high: Array


def count_above(background: Slides, snr: Array, confidence: float) -> Counts:
    """Count the shifted events above each of the rising values `snr`: the paper's section VI A.

    Slides reuse triggers, so one loud trigger makes many events. Resampling the stretches of each
    detector's data shows that. The variance of such a resampling is known without drawing it: the
    two detectors' variances added, less the Poisson part that both contain.
    """
    events = background.events[background.events.slide != 0]
    level = np.searchsorted(snr, events.ranking, "right")
    scatter = np.zeros(len(snr))
    for stretch in events.stretch.T:
        table = np.bincount(level * STRETCHES + stretch, minlength=(len(snr) + 1) * STRETCHES).reshape(
            -1, STRETCHES
        )
        above = np.cumsum(table[::-1], axis=0)[::-1][1:]
        scatter += STRETCHES * above.var(axis=1, ddof=1)
    total = above.sum(axis=1)
    worth = np.maximum(scatter - total, np.maximum(total, 1)) / np.maximum(total, 1)
    independent, tail = total / worth, (1 - confidence) / 2
    low = np.where(total > 0, gammaincinv(np.maximum(independent, 1e-9), tail), 0)
    return Counts(total, independent, worth * low, worth * gammaincinv(independent + 1, 1 - tail))
