"""The rate of false alarms, counted from a study's time slides, with its statistical error."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv

from skymax.coincidence.slide_group import STRETCHES
from skymax.coincidence.slides import Slides
from skymax.physics.parameters import Array


class Counts(NamedTuple):
    """The background's events above each SNR. Each field has one value for each SNR.

    events: how many there are
    independent: how many independent events they are worth, since slides reuse triggers
    low, high: the confidence interval on `events`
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

    The stretches are `STRETCHES` equal parts of the live time. The interval is a Poisson one, of that
    `confidence`, on the number of independent events, and is scaled back up to the number of events.
    """
    events = background.events[background.events.slide != 0]
    # An event's `level` is how many of the values `snr` it reaches.
    level = np.searchsorted(snr, events.ranking, "right")

    def above(rows: Array, stretch: Array | int) -> Array:
        """How many of those events lie above each SNR, in each stretch of the data: (snr, stretch)."""
        table = np.bincount(level[rows] * STRETCHES + stretch, minlength=(len(snr) + 1) * STRETCHES)
        return np.cumsum(table.reshape(-1, STRETCHES)[::-1], axis=0)[::-1][1:]

    # Start from the Poisson variance, which is the count, and add each detector's excess over that.
    variance = total = above(np.arange(len(level)), 0)[:, 0]
    for stretch, is_member in zip(events.stretch.T, events.members.T, strict=True):
        by_stretch = above(is_member, stretch[is_member])
        variance = variance + STRETCHES * by_stretch.var(axis=1, ddof=1) - by_stretch.sum(axis=1)
    inflation = np.maximum(variance, np.maximum(total, 1)) / np.maximum(total, 1)
    independent, tail = total / inflation, (1 - confidence) / 2
    low = np.where(total > 0, gammaincinv(np.maximum(independent, 1e-9), tail), 0)
    return Counts(total, independent, inflation * low, inflation * gammaincinv(independent + 1, 1 - tail))
