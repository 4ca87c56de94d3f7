"""The rate of false alarms, counted from time slides."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv

from skymax.coincidence.slide_group import STRETCHES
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
    detectors' variances added, less the Poisson part, which each event's further members count again.
    """
    events = background.events[background.events.slide != 0]
    level = np.searchsorted(snr, events.ranking, "right")

    def above(rows: Array, stretch: Array | int) -> Array:
        table = np.bincount(level[rows] * STRETCHES + stretch, minlength=(len(snr) + 1) * STRETCHES)
        return np.cumsum(table.reshape(-1, STRETCHES)[::-1], axis=0)[::-1][1:]

    variance = total = above(np.arange(len(level)), 0)[:, 0]
    for stretch, is_member in zip(events.stretch.T, events.members.T, strict=True):
        own = above(is_member, stretch[is_member])
        variance = variance + STRETCHES * own.var(axis=1, ddof=1) - own.sum(axis=1)
    worth = np.maximum(variance, np.maximum(total, 1)) / np.maximum(total, 1)
    independent, tail = total / worth, (1 - confidence) / 2
    low = np.where(total > 0, gammaincinv(np.maximum(independent, 1e-9), tail), 0)
    return Counts(total, independent, worth * low, worth * gammaincinv(independent + 1, 1 - tail))
