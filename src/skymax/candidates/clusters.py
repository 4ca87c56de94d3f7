"""Clusters of one detector's triggers, which a search follows up in the other detectors.

A signal or a fluctuation of the noise triggers many similar templates at once. A *cluster* is the best of
those triggers, by prerank, with some of the others. They are its *members*. The template that suits the whole
network is often not the best in one detector, so all the members are followed up.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skymax.candidates.prerank import PrerankedTriggers
from skymax.filter.triggers import loudest_in_window
from skymax.physics.parameters import Array, Table
from skymax.strain.segments import within

WINDOW_S = 0.25  # similar templates peak within this time of each other
# The members' places among all the cluster's triggers, counted from the best. Each stands for itself and for
# those that were passed over since the member before.
_PLACES = np.array([0, 1, 2, 3, 5, 8, 14, 26])
# The loudest trigger in a second is always ranked, and listed, from this SNR up. So whatever is loud in the
# slides can be looked up among the candidates.
LISTED_SNR, _LISTED_APART_S = 8.0, 1.0
_ABOVE_ANY_PRERANK = 100.0  # of a trigger below `LISTED_SNR`
LOG_COUNTS = np.log(np.diff(_PLACES, prepend=-1))


@dataclass(frozen=True, eq=False)
class Clusters(Table):
    """A table of clusters.

    number: its row among all of a slide group's clusters
    detector: its detector's number
    time: the GPS time of its best trigger
    is_listed: whether it is listed however it ranks: see `LISTED_SNR`
    size: its number of members
    template, offset, snr, prerank: (cluster, member), best first, and of no meaning beyond its `size`. The
        offset is in seconds from the `time`.
    """

    number: Array
    detector: Array
    time: Array
    is_listed: Array
    size: Array
    template: Array
    offset: Array
    snr: Array
    prerank: Array

    @classmethod
    def of(cls, by_detector: Sequence[PrerankedTriggers], regions: Array, segments: Array) -> Self:
        """Cluster each detector's triggers in each region of the bank, and keep those in the `segments`.

        regions: (template,), each one's region: see `filter.singles`
        """
        detectors, tables = [], []
        for number, triggers in enumerate(by_detector):
            for region in np.unique(regions):
                tables.append(_members(triggers[regions[triggers.template_id] == region]))
                detectors.append(np.full(len(tables[-1][0]), number))
        detector, (time, *members) = np.concatenate(detectors), map(np.concatenate, zip(*tables, strict=True))
        clusters = cls(np.zeros(len(time), int), detector, time, np.zeros(len(time), bool), *members)
        loud = np.flatnonzero(clusters.snr[:, 0] >= LISTED_SNR)
        loudest = loudest_in_window(detector[loud], time[loud], clusters.snr[loud, 0], _LISTED_APART_S)
        clusters.is_listed[loud[loudest]] = True
        clusters = clusters[within(time, segments)]
        return replace(clusters, number=np.arange(len(clusters)))


def _members(triggers: PrerankedTriggers) -> tuple[Array, ...]:
    """Cluster one region's `triggers`. Return the column `time` of `Clusters`, and those from `size` on."""
    # Penalties leave little between the preranks of a very loud signal's triggers, and its side lobes' can
    # even be higher. So loud triggers come first, and go by their SNR.
    merit = np.where(triggers.snr >= LISTED_SNR, _ABOVE_ANY_PRERANK + triggers.snr, triggers.prerank)
    time = triggers.end_time[loudest_in_window(np.zeros(len(triggers)), triggers.end_time, merit, WINDOW_S)]
    # Each trigger joins the nearest cluster, if that is near enough.
    nearest = np.searchsorted((time[1:] + time[:-1]) / 2, triggers.end_time)
    offset = triggers.end_time - time[nearest]
    rows = np.flatnonzero(np.abs(offset) <= WINDOW_S)
    rows = rows[np.lexsort((-merit[rows], nearest[rows]))]
    sizes = np.bincount(nearest[rows], minlength=len(time))
    # Beyond a cluster's last trigger, its best one fills the table.
    is_member = sizes[:, None] > _PLACES
    rows = rows[(np.cumsum(sizes) - sizes)[:, None] + _PLACES * is_member]
    columns = triggers.template_id, offset, triggers.snr, triggers.prerank
    return time, is_member.sum(axis=1), *(column[rows] for column in columns)
