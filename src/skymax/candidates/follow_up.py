"""Makes pre-candidates, by following up one detector's clusters of triggers in the other detectors.

The other detectors are filtered with the templates of a cluster's members (see `clusters`), and each gives
its best SNR within the coincidence window, however quiet. So a signal needs a trigger in only one detector.
The unshifted data and the time slides differ only in the times at which the others are looked at.
"""

from dataclasses import dataclass

import numpy as np

from skymax.candidates.clusters import LOG_COUNTS, Clusters
from skymax.candidates.prerank import Preranker
from skymax.filter.scanning import Scanner, Scans
from skymax.kernels.compiling import kernel
from skymax.kernels.fast_math import F32, decay
from skymax.physics.parameters import Array
from skymax.ranking.pre_candidates import PreCandidates
from skymax.ranking.statistic import RecordedData
from skymax.strain.segments import expanded

_NOISE_POWER = 4.0  # in ρ²: about what noise alone adds for each detector beyond the second


@dataclass(frozen=True)
class FollowUp:
    """Follows up clusters in the `data` of one set of detectors.

    windows: (detector, detector), the coincidence windows, in seconds
    sums_members: whether a prerank sums the members' likelihoods, as a Bayes factor does, or takes the best
    """

    preranker: Preranker
    scanner: Scanner
    data: RecordedData
    windows: Array
    sums_members: bool

    def at(self, clusters: Clusters, times: Array) -> PreCandidates:
        """Return one event for each of the `clusters`, given its GPS `times`, (cluster, detector)."""
        once = np.ones(len(clusters), int)
        return self.events(clusters, once, times, np.zeros(len(clusters)), -np.inf, self.data.cores)

    def events(
        self, clusters: Clusters, counts: Array, times: Array, rates: Array, cut: float, cores: int = 1
    ) -> PreCandidates:
        """Follow up each of the `clusters` at several times, and return the events of prerank `cut` or more.

        counts: (cluster,), how many events each has
        times: (event, detector), the GPS times that meet the cluster's, for one cluster after another
        rates: (cluster,), the false alarms a year that each of its events stands for
        """
        # `power` is (detector, result). A cluster's results run through its events, member by member.
        first, starts = (np.cumsum(sizes) - sizes for sizes in (counts, counts * clusters.size))
        power = np.zeros((len(self.windows), counts @ clusters.size), F32)
        row, member = expanded(np.zeros(len(clusters), int), clusters.size)
        template, offset = clusters.template[row, member], clusters.offset[row, member]
        scans = Scans(template, first[row], counts[row], offset, starts[row] + member * counts[row])
        for d, (strain, windows) in enumerate(zip(self.data.strain, self.windows, strict=True)):
            for window in np.unique(np.delete(windows, d)):
                is_wanted = (clusters.detector[row] != d) & (windows[clusters.detector[row]] == window)
                in_detector = np.ascontiguousarray(times[:, d])
                self.scanner.fill(power[d], strain, scans[is_wanted], in_detector, float(window), cores)
        others = len(self.windows) - 1
        cost = others * self.preranker.cost[clusters.template] + _NOISE_POWER * (others - 1)
        alone = (clusters.prerank - cost).astype(F32)
        log_counts = LOG_COUNTS if self.sums_members else LOG_COUNTS[:0]
        prerank, boost, member = _combined(power, alone, clusters.size, counts, log_counts)
        # The rest is needed only for the few events that pass the cut.
        kept = np.flatnonzero(prerank >= cut)
        row = np.searchsorted(first + counts, kept, "right")
        best, is_own = (row, member[kept]), np.arange(len(self.windows)) == clusters.detector[row, None]
        times = times[kept] + clusters.offset[best][:, None]
        power = power[:, starts[row] + member[kept] * counts[row] + kept - first[row]].T.astype(float)
        # A penalty is in ln B, so it counts twice in ρ². The cluster's own detector has paid already.
        lost = 2 * self.data.penalty(times, power) * ~is_own
        snr = np.where(is_own, clusters.snr[best][:, None], np.sqrt(power))
        events = PreCandidates(
            prerank[kept] - lost.sum(axis=1), clusters.template[best], times, clusters.detector[row],
            clusters.number[row], snr, rates[row], boost[kept].astype(float),
        )  # fmt: skip
        return events[np.flatnonzero(events.prerank >= cut)]


@kernel
def _combined(
    power: Array, alone: Array, sizes: Array, counts: Array, log_counts: Array
) -> tuple[Array, Array, Array]:
    """Return each event's prerank, its `PreCandidates.boost`, and the number of its best member.

    power: (detector, result), the other detectors' ρ², as in `FollowUp.events`
    alone: (cluster, member), what each member has without them
    sizes, counts: (cluster,), its numbers of members and of events
    log_counts: (member,), the logarithm of how many triggers each stands for; or empty, for no sum over them
    """
    prerank, boost = np.empty(counts.sum(), F32), np.zeros(counts.sum(), F32)
    best, first, start = np.zeros(counts.sum(), np.uint8), 0, 0
    for cluster, count in enumerate(counts):
        top, chosen, summed = prerank[first:], best[first:], boost[first:]
        totals = np.empty((sizes[cluster], count), F32)
        for member in range(sizes[cluster]):
            total = totals[member]
            total[:] = alone[cluster, member]
            for in_detector in power:
                results = in_detector[start + member * count :]
                for k in range(count):
                    total[k] += results[k]
            for k in range(count):
                is_better = member == 0 or total[k] > top[k]
                top[k], chosen[k] = total[k] if is_better else top[k], member if is_better else chosen[k]
        if len(log_counts) and sizes[cluster] > 1:
            for member in range(sizes[cluster]):
                total = totals[member]
                for k in range(count):
                    summed[k] += decay(min((top[k] - total[k]) / F32(2), F32(20)) - F32(log_counts[member]))
            for k in range(count):
                summed[k] = np.log(summed[k])
                top[k] += 2 * summed[k]
        first, start = first + count, start + count * sizes[cluster]
    return prerank, boost, best
