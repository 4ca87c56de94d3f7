"""The rate of false alarms, counted from time slides."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv

from skymax.physics.parameters import Array
from skymax.search.coincidence import STRETCHES, Coincidences

YEAR_S = 365.25 * 86400


@dataclass(frozen=True, eq=False)
class Background:
    """Clustered coincidences, complete from network SNR `floor` up.

    Each of the `slides`, the unshifted one among them, holds `live_time` seconds. `loudest_singles`
    are H1's and L1's loudest triggers.
    """

    events: Coincidences
    floor: float
    live_time: float
    slides: int
    loudest_singles: tuple[float, float]

    @property
    def years(self) -> float:
        return self.live_time * (self.slides - 1) / YEAR_S


def merge(parts: Iterable[tuple[Coincidences, float]], most: int) -> tuple[Coincidences, float]:
    """Join coincidences that are each complete above their own floor, holding at most `most` at a time."""
    kept: list[Coincidences] = []
    floor = 0.0
    for part, part_floor in parts:
        floor = max(floor, part_floor)
        kept.append(part[part.snr >= floor])
        if sum(map(len, kept)) > most:
            joined = Coincidences.join(kept)
            floor = max(
                floor, float(np.nextafter(np.partition(joined.snr, -most - 1)[-most - 1], np.float32(np.inf)))
            )
            kept = [joined[joined.snr >= floor]]
    joined = Coincidences.join(kept)
    return joined[joined.snr >= floor], floor


class Counts(NamedTuple):
    """Background events above each SNR: how many, how many independent ones they are worth, and an
    interval.
    """

    events: Array
    independent: Array
    low: Array
    high: Array


def count_above(background: Background, snr: Array, confidence: float) -> Counts:
    """Count the shifted events above each of the rising values `snr`.

    Slides reuse triggers, so one loud trigger makes many events. Resampling the stretches of each
    detector's data shows that. The variance of such a resampling is known without drawing it: the
    two detectors' variances added, less the Poisson part that both contain.
    """
    events = background.events[background.events.slide != 0]
    level = np.searchsorted(snr, events.snr, "right")
    scatter = np.zeros(len(snr))
    for stretch in (events.h1_stretch, events.l1_stretch):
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
