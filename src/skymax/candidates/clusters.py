"""Clusters of one detector's triggers, which a search follows up in the other detectors.

A signal or a fluctuation of the noise triggers many similar templates at once. A *cluster* is the best of
those triggers, by prerank, with some of the others. They are its *members*. The template that suits the whole
network is often not the best in one detector, so all the members are followed up.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skymax.candidates.prerank import PrerankedTriggers
from skymax.filter.triggers import loudest_in_window
from skymax.physics.parameters import Array, Table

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

    detector: its detector's number
    time: the GPS time of its best trigger
    size: its number of members
    template, offset, snr, prerank: (cluster, member), best first, and of no meaning beyond its `size`. The
        offset is in seconds from the `time`.
    """

    detector: Array
    time: Array
    size: Array
    template: Array
    offset: Array
    snr: Array
    prerank: Array

    def is_listed(self) -> Array:
        """Whether each is listed however it ranks, as its detector's loudest nearby: see `LISTED_SNR`."""
        rows = np.flatnonzero(self.snr[:, 0] >= LISTED_SNR)
        loudest = loudest_in_window(self.detector[rows], self.time[rows], self.snr[rows, 0], _LISTED_APART_S)
        return np.isin(np.arange(len(self)), rows[loudest])

    @classmethod
    def alone(cls, detector: int, triggers: PrerankedTriggers) -> Self:
        """Make each of one `detector`'s `triggers` the only member of a cluster."""
        count, zeros = len(triggers), np.zeros(len(triggers), np.float32)
        columns = triggers.template_id, zeros, triggers.snr, triggers.prerank
        members = (np.repeat(column[:, None], len(_PLACES), axis=1) for column in columns)
        return cls(np.full(count, detector), triggers.end_time, np.ones(count, int), *members)

    @classmethod
    def of(cls, detector: int, triggers: PrerankedTriggers, regions: Array) -> Self:
        """Cluster one `detector`'s `triggers`, in each region of the bank apart: see `filter.singles`.

        regions: (template,), each one's region
        """
        region, by_region = regions[triggers.template_id], [cls.alone(detector, triggers[:0])]
        for number in np.unique(region):
            by_region.append(cls._in_region(detector, triggers[region == number]))
        return cls.join(by_region)

    @classmethod
    def _in_region(cls, detector: int, triggers: PrerankedTriggers) -> Self:
        # Penalties leave little between the preranks of a very loud signal's triggers, and its side lobes'
        # can even be higher. So loud triggers come first, and go by their SNR.
        merit = np.where(triggers.snr >= LISTED_SNR, _ABOVE_ANY_PRERANK + triggers.snr, triggers.prerank)
        best = loudest_in_window(np.zeros(len(triggers)), triggers.end_time, merit, WINDOW_S)
        clusters = cls.alone(detector, triggers[best])
        # Each trigger joins the nearest cluster, if that is near enough.
        nearest = np.searchsorted((clusters.time[1:] + clusters.time[:-1]) / 2, triggers.end_time)
        offset = triggers.end_time - clusters.time[nearest]
        rows = np.flatnonzero(np.abs(offset) <= WINDOW_S)
        rows = rows[np.lexsort((-merit[rows], nearest[rows]))]
        place = np.arange(len(rows)) - np.searchsorted(nearest[rows], nearest[rows])
        is_member = np.isin(place, _PLACES)
        rows, member = rows[is_member], np.searchsorted(_PLACES, place[is_member])
        at = nearest[rows], member
        clusters.template[at], clusters.offset[at] = triggers.template_id[rows], offset[rows]
        clusters.snr[at], clusters.prerank[at] = triggers.snr[rows], triggers.prerank[rows]
        clusters.size[:] = np.bincount(nearest[rows], minlength=len(clusters))
        return clusters
