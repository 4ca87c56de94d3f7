"""Clusters pre-candidates in time, so that an event counts once, however many triggers it is found from.

A pre-candidate's *rivals* are those in its slide, within the clustering window. It is dropped if a rival has
a higher *claim*, which is mostly the prerank. But one from a listed cluster (see `clusters.LISTED_SNR`) gives
way only to another such. Both functions apply that one rule.
"""

import numpy as np

from skymax.candidates.clusters import Clusters
from skymax.candidates.follow_up import FollowUp
from skymax.filter.triggers import loudest_in_window
from skymax.physics.parameters import Array
from skymax.ranking.pre_candidates import PreCandidates
from skymax.strain.segments import pairs_near

# An event that is found from two detectors has nearly one prerank from both. The louder cluster should stand
# for it, since that takes more slides. So a claim adds this share of the cluster's prerank.
_LOUDER_CLUSTER = 0.5


def clustered_unshifted(clusters: Clusters, follow_up: FollowUp, window: float) -> PreCandidates:
    """Follow up all the `clusters` in the unshifted data, and return the events that no rival beats."""
    events = follow_up.at(clusters, np.repeat(clusters.time[:, None], len(follow_up.windows), axis=1))
    of_all, of_kind = (
        loudest_in_window(label, clusters.time, _claims(events, clusters), window)
        for label in (np.zeros(len(events)), clusters.is_listed)
    )
    return events[np.union1d(of_all, of_kind[clusters.is_listed[of_kind]])]


def clustered_slid(
    slid: PreCandidates, clusters: Clusters, follow_up: FollowUp, window: float
) -> PreCandidates:
    """Return the `slid` events that no rival beats.

    They are only a sample of their slides. So their rivals are made here, from all the `clusters` that are
    near their times in any detector, followed up at the same shifts.
    """
    pairs = []
    for d, times in enumerate(slid.times.T):
        in_detector = np.flatnonzero(clusters.detector == d)
        event, near = pairs_near(times, clusters.time[in_detector], window)
        pairs.append((event, in_detector[near]))
    event, rival = np.concatenate(pairs, axis=1)
    may_win = clusters.is_listed[rival] | ~clusters.is_listed[slid.cluster[event]]
    may_win &= rival != slid.cluster[event]
    event, rival = event[may_win], rival[may_win]
    later = clusters.time[rival] - slid.times[event, clusters.detector[rival]]
    rivals = follow_up.at(clusters[rival], slid.times[event] + later[:, None])
    beaten = event[_claims(rivals, clusters) > _claims(slid, clusters)[event]]
    return slid[~np.isin(np.arange(len(slid)), beaten)]


def _claims(events: PreCandidates, clusters: Clusters) -> Array:
    return events.prerank + _LOUDER_CLUSTER * clusters.prerank[events.cluster, 0]
