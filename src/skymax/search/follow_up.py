"""Leads: the events, in the slides or not, that are worth ranking in full.

They come from pairs of triggers, and from loud single triggers that have no trigger for a partner.
Each has an `prerank` of its ranking, as a squared SNR. For the Bayes factor that is about 2 ln B.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from skymax.coincidence.slide_group import YEAR_S, SlideGroup
from skymax.coincidence.slides import unshifted
from skymax.filter.follow_up import loudest_near
from skymax.filter.triggers import Triggers, loudest_in_window
from skymax.parallel import parallel_map
from skymax.physics.parameters import Array
from skymax.ranking.pre_candidates import PreCandidates
from skymax.ranking.statistic import RecordedData
from skymax.search.prerank import PrerankedTriggers, Preranker, always_listed
from skymax.strain.segments import pairs_near, within
from skymax.waveforms.templates import Templates

# One single trigger is followed up in this many seconds, and the quietest of them in this many slides.
_SECONDS_PER_SINGLE, _FEWEST_SINGLES, _FEWEST_SLIDES = 60, 8, 200
_SAME_EVENT_S, _MUCH_QUIETER = 0.2, 12.0  # the second in ρ²


@dataclass(frozen=True)
class FollowUp:
    """`data` and `penalties` are by detector, `windows` are their network's, and `cluster_window` is in s."""

    templates: Templates
    data: RecordedData
    preranker: Preranker
    windows: Array
    cluster_window: float

    def unshifted(self, triggers: dict[str, PrerankedTriggers], group: SlideGroup) -> list[PreCandidates]:
        """Each detector's loudest triggers, with the others' best SNRs where those gave no trigger."""

        def follow(job: tuple[int, PrerankedTriggers, int]) -> PreCandidates:
            number, single, _ = job
            return self._unpaired(number, self._followed(number, single, group, np.zeros(1, int)), triggers)

        return list(parallel_map(follow, list(self._loudest(triggers, group)), self.data.cores))

    def always_listed(self, triggers: dict[str, PrerankedTriggers], group: SlideGroup) -> list[PreCandidates]:
        """The unshifted leads of the triggers that are listed however they rank."""
        return [
            self._followed(number, own[row], group, np.zeros(1, int))
            for number, own in enumerate(triggers.values())
            for row in always_listed(own.end_time, own.snr).tolist()
            if within(own.end_time[[row]], group.segments)[0]
        ]

    def slid(
        self,
        triggers: dict[str, PrerankedTriggers],
        group: SlideGroup,
        is_wanted: Callable[[Array], Array],
        ranking_cut: float,
    ) -> Iterator[PreCandidates]:
        """The same in the slides whose `times` are wanted, from the estimate `ranking_cut` up.

        The slides are the first ones, which meet one unbroken stretch of the others' data.
        """

        def follow(job: tuple[int, PrerankedTriggers, int]) -> PreCandidates:
            number, single, count = job
            slides = np.arange(1, count)
            if not len(wanted := slides[is_wanted(self._times(number, single, group, slides))]):
                return PreCandidates.none(len(triggers))
            events = self._followed(number, single, group, wanted, YEAR_S / group.live_time / len(slides))
            return self._unpaired(number, events[events.prerank >= ranking_cut], triggers)

        return parallel_map(follow, list(self._loudest(triggers, group)), self.data.cores)

    def _loudest(
        self, triggers: dict[str, PrerankedTriggers], group: SlideGroup
    ) -> Iterator[tuple[int, PrerankedTriggers, int]]:
        """Each with its detector's number and its count of slides. A louder one makes rarer events."""
        count = int(group.live_time / _SECONDS_PER_SINGLE) + _FEWEST_SINGLES
        for number, own in enumerate(triggers.values()):
            power = self.preranker.alone(own)
            # Few clusters are wanted, and each has at most some thousands of triggers.
            rows = np.flatnonzero(
                power >= min(np.sort(power)[-2000 * count :].min(initial=np.inf), self.preranker.sure_single)
            )
            rows = rows[within(own.end_time[rows], group.segments)]
            rows = rows[
                loudest_in_window(np.zeros(len(rows)), own.end_time[rows], power[rows], self.cluster_window)
            ]
            wanted = max(count, np.count_nonzero(power[rows] > self.preranker.sure_single))
            for place, row in enumerate(rows[np.argsort(-power[rows], kind="stable")[:wanted]].tolist(), 1):
                yield number, own[row], min(group.slides, 1 + _FEWEST_SLIDES * count // min(place, count))

    def _times(self, number: int, single: PrerankedTriggers, group: SlideGroup, slides: Array) -> Array:
        return group.shifted(
            single.end_time[:, None], np.outer(slides, number - np.arange(len(self.windows)))
        )

    def _followed(
        self, number: int, single: PrerankedTriggers, group: SlideGroup, slides: Array, rate: float = 0.0
    ) -> PreCandidates:
        (template,), (prerank,) = single.template_id, self.preranker.alone(single)
        times, count = self._times(number, single, group, slides), len(slides)
        peaks, snr = times.copy(), np.full(times.shape, single.snr[0])
        others = [d for d in range(len(self.windows)) if d != number]
        # Noise alone gives a further harmonic, or a further detector, about this much.
        prerank -= 2 * (self.preranker.parts[template] - 1) * len(others) + 4 * (len(others) - 1)
        for d in others:
            own = loudest_near(
                self.data.strain[d], self.templates[[template]], times[:, d], self.windows[number, d]
            )
            peaks[:, d], snr[:, d], power = own.end_time, own.snr, own.snr.astype(float) ** 2
            prerank = prerank + power - 2 * self.data.penalties[d].at(own.end_time, power)
        return PreCandidates(
            prerank, np.full(count, template), times, peaks, snr, np.full(count, rate), np.ones(count, bool)
        )

    def _unpaired(
        self, number: int, pre_candidates: PreCandidates, triggers: dict[str, PrerankedTriggers]
    ) -> PreCandidates:
        """Those whose template has no trigger in another detector then. The rest are among the pairs."""
        is_paired = np.zeros(len(pre_candidates), bool)
        for d, own in enumerate(triggers.values()):
            if d != number:
                rows, near = pairs_near(
                    pre_candidates.times[:, d], own.end_time, self.windows[number, d], is_sorted=True
                )
                is_paired[rows[own.template_id[near] == pre_candidates.template[rows]]] = True
        return pre_candidates[~is_paired]


def has_a_pair(
    pre_candidates: PreCandidates, triggers: Mapping[str, Triggers], windows: Array, ranking_cut: float
) -> Array:
    """Which single leads are among the pairs above `ranking_cut`, by another template, and would count twice.

    The `triggers` are in order of time.
    """
    rows, spacing, local = np.flatnonzero(pre_candidates.is_single), 10 * _SAME_EVENT_S, {}
    # Each lead's triggers are laid beside each other, at a time of its own.
    for times, (name, own) in zip(pre_candidates.times[rows].T, triggers.items(), strict=True):
        pre_candidate, near_rows = pairs_near(times, own.end_time, _SAME_EVENT_S, is_sorted=True)
        near = own[near_rows]
        local[name] = replace(
            near, end_time=near.end_time - times[pre_candidate] + spacing * (pre_candidate + 0.5)
        )
    pairs = unshifted(
        local, np.array([[0, spacing * (len(rows) + 1)]]), windows, ranking_cut=np.sqrt(max(ranking_cut, 0))
    )
    # A pair that is far quieter than the single would seldom be sampled, so the single stands for both.
    owner = rows[(pairs.time / spacing).astype(int)]
    return np.isin(
        np.arange(len(pre_candidates)),
        owner[pairs.ranking**2 > pre_candidates.prerank[owner] - _MUCH_QUIETER],
    )
