"""Pre-candidates: the events, in the slides or not, that may be worth ranking in full."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skymax.coincidence.coincidences import Coincidences
from skymax.coincidence.slide_group import SlideGroup
from skymax.physics.parameters import Array, Table


@dataclass(frozen=True, eq=False)
class PreCandidates(Table):
    """`times`, (lead, detector), are the GPS times that are one moment in the lead's slide.

    `peaks` and `snr` are each detector's own time and SNR, or NaN where those are not yet known.
    A lead stands for `rate` false alarms a year, which is 0 if it is unshifted.
    """

    prerank: Array
    template: Array
    times: Array
    peaks: Array
    snr: Array
    rate: Array
    is_single: Array

    @classmethod
    def none(cls, detectors: int) -> Self:
        empty, each = np.zeros(0), np.zeros((0, detectors))
        return cls(empty, np.zeros(0, int), each, each, each, empty, np.zeros(0, bool))

    @classmethod
    def of_pairs(cls, events: Coincidences, group: SlideGroup, rate: float) -> Self:
        """From the coincidences of an `Preranker`'s triggers."""
        members, count = [events.of(name) for name in events.triggers], len(events)
        times = group.shifted(events.time[:, None], -np.outer(events.slide, np.arange(len(members))))
        peaks, snr = (
            np.column_stack([getattr(own, name) for own in members]) for name in ("end_time", "snr")
        )
        return cls(
            events.ranking**2,
            events.template_id,
            times,
            peaks,
            snr,
            np.full(count, rate),
            np.zeros(count, bool),
        )
