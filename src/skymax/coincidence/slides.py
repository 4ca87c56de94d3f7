"""Sliding and clustering: the one way from triggers to events, for simulated noise and real data alike."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from skymax.coincidence.coincidences import Coincidences
from skymax.coincidence.pairs import SlidTriggers, find_coincidences
from skymax.coincidence.ranking_cut import ranking_cut_for
from skymax.coincidence.slide_group import YEAR_S, SlideGroup
from skymax.filter.triggers import Triggers
from skymax.physics.parameters import Array
from skymax.strain.segments import within


@dataclass(frozen=True, eq=False)
class Slides:
    """The coincidences of every slide of a ring, complete from the ranking `ranking_cut` up.

    Once clustered, they are the background. `loudest_singles` has each detector's largest SNR.
    """

    events: Coincidences
    ranking_cut: float
    group: SlideGroup
    loudest_singles: Array

    @property
    def years(self) -> float:
        """The time in all the slides but the unshifted one."""
        return self.group.background_time / YEAR_S


def slide(
    triggers: Mapping[str, Triggers],
    group: SlideGroup,
    windows: Array,
    most: float = np.inf,
    ranking_cut: float = 0.0,
) -> Slides:
    """The same-template coincidences of any two or more detectors, in every slide: the paper's section VI A.

    `windows` are the `Network`'s. Part of a coincidence is one too, until clustering drops it.
    If there would be more than `most`, the `ranking_cut` in the ranking rises to leave about that many.
    """
    live = {detector: own[within(own.end_time, group.segments)] for detector, own in triggers.items()}
    singles = [
        SlidTriggers(
            own.template_id.astype(np.int64), group.position(own.end_time), own.snr.astype(float) ** 2
        )
        for own in live.values()
    ]
    ranking_cut = (
        max(ranking_cut, ranking_cut_for(singles, group, windows, most)) if most < np.inf else ranking_cut
    )
    rows, slides = find_coincidences(singles, group, windows, ranking_cut)
    power, time, stretch = np.zeros(len(rows)), np.empty(len(rows)), np.zeros(rows.shape, np.uint8)
    for number, own in reversed(list(enumerate(live.values()))):
        present = np.flatnonzero(rows[:, number] >= 0)
        power[present] += singles[number].power[rows[present, number]]
        stretch[present, number] = group.stretch(own.end_time)[rows[present, number]]
        leading = present[(rows[present, :number] < 0).all(axis=1)]
        time[leading] = own.end_time[rows[leading, number]]
        if number:
            time[leading] = group.turned(time[leading], number * slides[leading].astype(np.int64))
    events = Coincidences(np.sqrt(power).astype(np.float32), slides, time, stretch, rows, live)
    return Slides(
        events.pruned(),
        ranking_cut,
        group,
        np.array([own.snr.max(initial=0) for own in live.values()], float),
    )


def cluster(parts: Iterable[Slides], window: float, most: float = np.inf) -> Slides:
    """Join the slides of a bank's slices, and keep the events that nothing within `window` seconds outranks.

    The parts are read one at a time, and the floor rises so that at most `most` events are held.
    """
    kept: list[Coincidences] = []
    ranking_cut, loudest = 0.0, np.zeros(1)
    for part in parts:
        ranking_cut, loudest = max(ranking_cut, part.ranking_cut), np.maximum(loudest, part.loudest_singles)
        kept.append(part.events[part.events.ranking >= ranking_cut])
        if sum(map(len, kept)) > most:
            joined, place = Coincidences.join(kept), -int(most) - 1
            quietest_kept = np.nextafter(np.partition(joined.ranking, place)[place], np.float32(np.inf))
            ranking_cut = max(ranking_cut, float(quietest_kept))
            kept = [joined[joined.ranking >= ranking_cut].pruned()]
    joined = Coincidences.join(kept)
    events = joined[joined.ranking >= ranking_cut].clustered(window).pruned()
    return replace(part, events=events, ranking_cut=ranking_cut, loudest_singles=loudest)


def unshifted(
    triggers: Mapping[str, Triggers], segments: Array, windows: Array, ranking_cut: float = 0.0
) -> Coincidences:
    """All the coincidences in real time from the ranking `ranking_cut` up, not yet clustered."""
    events = slide(triggers, SlideGroup(segments, 1), windows, ranking_cut=ranking_cut).events
    # The ring joins the two sides of a gap, which are not coincident in real time.
    apart = np.abs([events.of(detector).end_time - events.time for detector in triggers])
    return events[~(apart > 1.001 * windows.max()).any(axis=0)]
