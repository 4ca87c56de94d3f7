"""Pre-candidates: the events, in the slides or not, that may be worth ranking in full.

`candidates` makes them from triggers, and a `RankingStatistic` turns them into `RankedEvents`.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from skymax.coincidence.coincidences import Coincidences
from skymax.coincidence.slide_group import SlideGroup
from skymax.physics.parameters import Array, Table


@dataclass(frozen=True, eq=False)
class PreCandidates(Table):
    """A table of pre-candidates.

    prerank: a quick estimate of its ranking, like a squared SNR: see `candidates.prerank`. The statistic's
        `quick_rank`, if it has one, later takes its place.
    template: the bank's row
    times: (event, detector), the GPS times that are one moment in its slide; all equal if it is unshifted
    peaks, snr: (event, detector), the GPS time and SNR of each detector's peak, or NaN if not yet known
    rate: how many false alarms a year it stands for, or 0 if it is unshifted
    is_single: whether it comes from following up one loud trigger, and not from a coincidence
    pair_rank: for such a single, the quick rank of a coincidence that is the same event; or else -∞
    """

    prerank: Array
    template: Array
    times: Array
    peaks: Array
    snr: Array
    rate: Array
    is_single: Array
    pair_rank: Any = None

    def __post_init__(self) -> None:
        self._fill("pair_rank", -np.inf, float)

    @classmethod
    def none(cls, detectors: int) -> Self:
        empty, each = np.zeros(0), np.zeros((0, detectors))
        return cls(empty, np.zeros(0, int), each, each, each, empty, np.zeros(0, bool))

    @classmethod
    def of_pairs(cls, events: Coincidences, group: SlideGroup, rate: float) -> Self:
        """Turn coincidences of `PrerankedTriggers` in a slide `group` into pre-candidates of one `rate`."""
        members, count = [events.of(name) for name in events.triggers], len(events)
        # Slide k moved detector number d by k × d steps. Undoing that gives each detector's GPS time.
        times = group.shifted(events.time[:, None], -np.outer(events.slide, np.arange(len(members))))
        peaks = np.column_stack([triggers.end_time for triggers in members])
        snr = np.column_stack([triggers.snr for triggers in members])
        rates, is_single = np.full(count, rate), np.zeros(count, bool)
        return cls(events.ranking**2, events.template_id, times, peaks, snr, rates, is_single)
