"""Leads: the events, in the slides or not, that are worth ranking in full.

They come from pairs of triggers, and from loud single triggers whose partners stay below the threshold.
Each has an `estimate` of its ranking, as a squared SNR. For the Bayes factor that is about 2 ln B.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skymax.coincidence.estimates import Estimated, Estimator
from skymax.coincidence.events import Coincidences
from skymax.coincidence.ring import YEAR_S, Ring
from skymax.coincidence.slides import unshifted
from skymax.filter.blocks import Blocks
from skymax.filter.looking import loudest_near
from skymax.filter.triggers import Triggers, loudest_in_window
from skymax.physics.distribution import harmonic_threshold
from skymax.physics.parameters import Array, Table
from skymax.strain.spans import within
from skymax.waveforms.templates import Templates

# One single trigger is followed up in this many seconds, and the quietest of them in this many slides.
_SECONDS_PER_SINGLE, _FEWEST_SINGLES, _FEWEST_SLIDES = 60, 8, 200
_SAME_EVENT_S, _MUCH_QUIETER = 0.2, 12.0  # the second in ρ²


@dataclass(frozen=True, eq=False)
class Leads(Table):
    """`times`, (lead, detector), are the GPS times that are one moment in the lead's slide.

    `peaks` and `snr` are each detector's own time and SNR, or NaN where those are not yet known.
    A lead stands for `rate` false alarms a year, which is 0 if it is unshifted.
    """

    estimate: Array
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
    def of_pairs(cls, events: Coincidences, ring: Ring, rate: float) -> Self:
        """From the coincidences of an `Estimator`'s triggers."""
        members, count = [events.of(name) for name in events.triggers], len(events)
        times = ring.turned(events.time[:, None], -np.outer(events.slide, np.arange(len(members))))
        peaks, snr = (
            np.column_stack([getattr(own, name) for own in members]) for name in ("end_time", "true_snr")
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


@dataclass(frozen=True)
class FollowUp:
    """`windows` are the network's, `threshold` a trigger's SNR, and `cluster_window` in seconds."""

    templates: Templates
    data: list[Blocks]
    estimator: Estimator
    windows: Array
    threshold: float
    cluster_window: float

    def unshifted(self, triggers: dict[str, Estimated], ring: Ring) -> list[Leads]:
        """Each detector's loudest triggers, with the others' best SNRs where those are below threshold."""
        return [
            self._followed(number, single, self._times(number, single, ring, np.zeros(1, int)), 0.0)
            for number, single, _ in self._loudest(triggers, ring)
        ]

    def slid(
        self, triggers: dict[str, Estimated], ring: Ring, is_wanted: Callable[[Array], Array], floor: float
    ) -> Iterator[Leads]:
        """The same in the slides whose `times` are wanted, from the estimate `floor` up.

        The slides are the first ones, which meet one unbroken stretch of the others' data.
        """
        for number, single, slides in self._loudest(triggers, ring):
            times = self._times(number, single, ring, np.arange(1, slides))
            if len(wanted := times[is_wanted(times)]):
                leads = self._followed(number, single, wanted, YEAR_S / ring.live_time / len(times))
                yield leads[leads.estimate >= floor]

    def _loudest(self, triggers: dict[str, Estimated], ring: Ring) -> Iterator[tuple[int, Estimated, int]]:
        """Each with its detector's number and its count of slides. A louder one makes rarer events."""
        count = int(ring.live_time / _SECONDS_PER_SINGLE) + _FEWEST_SINGLES
        for number, own in enumerate(triggers.values()):
            power = self.estimator.alone(own)
            # Few clusters are wanted, and each has at most some thousands of triggers.
            rows = np.flatnonzero(
                power >= min(np.sort(power)[-2000 * count :].min(initial=np.inf), self.estimator.sure_single)
            )
            rows = rows[within(own.end_time[rows], ring.spans)]
            rows = rows[
                loudest_in_window(np.zeros(len(rows)), own.end_time[rows], power[rows], self.cluster_window)
            ]
            wanted = max(count, np.count_nonzero(power[rows] > self.estimator.sure_single))
            for place, row in enumerate(rows[np.argsort(-power[rows], kind="stable")[:wanted]].tolist(), 1):
                yield number, own[row], min(ring.slides, 1 + _FEWEST_SLIDES * count // min(place, count))

    def _times(self, number: int, single: Estimated, ring: Ring, slides: Array) -> Array:
        return ring.turned(single.end_time[:, None], np.outer(slides, number - np.arange(len(self.data))))

    def _followed(self, number: int, single: Estimated, times: Array, rate: float) -> Leads:
        (template,), (power,), count = single.template_id, self.estimator.alone(single), len(times)
        peaks, snr = times.copy(), np.full(times.shape, single.true_snr[0])
        others = [d for d in range(len(self.data)) if d != number]
        for d in others:
            own = loudest_near(self.data[d], self.templates[[template]], times[:, d], self.windows[number, d])
            peaks[:, d], snr[:, d] = own.end_time, own.snr
        parts = self.estimator.parts[template]
        # Noise alone gives a further harmonic, or a further detector, about this much.
        estimate = power + (snr[:, others] ** 2 - 2 * (parts - 1)).sum(axis=1) - 4 * (len(others) - 1)
        rates, is_single = np.full(count, rate), np.ones(count, bool)
        leads = Leads(estimate, np.full(count, template), times, peaks, snr, rates, is_single)
        return leads[(snr[:, others] < harmonic_threshold(self.threshold, parts)).all(axis=1)]


def has_a_pair(leads: Leads, triggers: Mapping[str, Triggers], windows: Array, floor: float) -> Array:
    """Which single leads are among the pairs above `floor`, by another template, and would count twice.

    The `triggers` are in order of time.
    """
    rows, spacing, local = np.flatnonzero(leads.is_single), 10 * _SAME_EVENT_S, {}
    # Each lead's triggers are laid beside each other, at a time of its own.
    for times, (name, own) in zip(leads.times[rows].T, triggers.items(), strict=True):
        first, end = np.searchsorted(own.end_time, times + _SAME_EVENT_S * np.array([[-1], [1]]))
        lead = np.repeat(np.arange(len(rows)), end - first)
        near = own[np.arange(len(lead)) + (end - np.cumsum(end - first))[lead]]
        local[name] = replace(near, end_time=near.end_time - times[lead] + spacing * (lead + 0.5))
    pairs = unshifted(
        local, np.array([[0, spacing * (len(rows) + 1)]]), windows, floor=np.sqrt(max(floor, 0))
    )
    # A pair that is far quieter than the single would seldom be sampled, so the single stands for both.
    owner = rows[(pairs.time / spacing).astype(int)]
    return np.isin(np.arange(len(leads)), owner[pairs.ranking**2 > leads.estimate[owner] - _MUCH_QUIETER])
