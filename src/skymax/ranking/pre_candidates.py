"""Pre-candidates: the events, in the slides or not, that may be worth ranking in full.

`candidates` makes them from triggers, and a `RankingStatistic` turns them into `RankedEvents`.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skymax.physics.parameters import Array, Table


@dataclass(frozen=True, eq=False)
class PreCandidates(Table):
    """A table of pre-candidates.

    prerank: a quick estimate of its ranking, like a squared SNR: see `candidates.prerank`. The statistic's
        `quick_rank`, if it has one, later takes its place.
    template: the bank's row
    times: (event, detector), the GPS times that are one moment in its slide; all equal if it is unshifted
    detector: the number of the detector whose trigger was followed up. Its time and SNR are that trigger's.
    cluster: the number of that trigger's cluster: see `candidates.clusters`
    snr: (event, detector); the other detectors' are rough, and their peaks lie within a coincidence window
    rate: how many false alarms a year it stands for, or 0 if it is unshifted
    boost: the logarithm of the likelihood of all the templates that were followed up, over this one's
    """

    prerank: Array
    template: Array
    times: Array
    detector: Array
    cluster: Array
    snr: Array
    rate: Array
    boost: Array

    @classmethod
    def none(cls, detectors: int) -> Self:
        empty, numbers, each = np.zeros(0), np.zeros(0, int), np.zeros((0, detectors))
        return cls(empty, numbers, each, numbers, numbers, each, empty, empty)
