"""Time slides and clustering, by which a study turns its triggers into events.

`slide` finds the coincidences of every slide, and `cluster` keeps the loudest in each window of time, which
gives the background. `coincidence.slide_group` defines the slides, and `coincidence.pairs` does the search.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from skymax.coincidence.coincidences import Coincidences
from skymax.coincidence.pairs import SlidTriggers, find_coincidences
from skymax.coincidence.ranking_cut import ranking_cut_for
from skymax.coincidence.slide_group import SlideGroup
from skymax.filter.triggers import Triggers
from skymax.physics.parameters import YEAR_S, Array
from skymax.strain.segments import within


@dataclass(frozen=True, eq=False)
class Slides:
    """The coincidences in all the time slides of one slide group. Once clustered, they are the background.

    events: the coincidences, with those of the unshifted slide 0
    ranking_cut: the ranking from which `events` is complete; quieter events were not kept
    group: the live time and its number of slides
    loudest_singles: (detector,), the largest SNR of any trigger in each detector
    """

    events: Coincidences
    ranking_cut: float
    group: SlideGroup
    loudest_singles: Array

    @property
    def years(self) -> float:
        """The background time in years: the live time of all the slides but the unshifted one."""
        return self.group.background_time / YEAR_S


def slide(
    triggers: Mapping[str, Triggers],
    group: SlideGroup,
    windows: Array,
    most: float = np.inf,
    ranking_cut: float = 0.0,
) -> Slides:
    """Find the same-template coincidences of two or more detectors in every slide: the paper's section VI A.

    triggers: each detector's triggers, by its name; those outside the group's segments are ignored
    windows: (detector, detector), the largest time difference (s) of coincident triggers: `Network.windows`
    most: if more events than this are expected, the ranking cut is raised to leave about this many
    ranking_cut: the least ranking to keep. An event ranks by the root sum of its triggers' squared SNRs.

    The result is not clustered. So each pair within a triple coincidence, say, is an event too, if it passes
    the cut.
    """
    live = {name: table[within(table.end_time, group.segments)] for name, table in triggers.items()}
    singles = []
    for table in live.values():
        template_id, position = table.template_id.astype(np.int64), group.position(table.end_time)
        singles.append(SlidTriggers(template_id, position, table.snr.astype(float) ** 2))
    if most < np.inf:
        ranking_cut = max(ranking_cut, ranking_cut_for(singles, group, windows, most))
    # `rows` is (event, detector), with -1 for a detector that takes no part. `slides` is each event's slide.
    rows, slides = find_coincidences(singles, group, windows, ranking_cut)
    power, time, stretch = np.zeros(len(rows)), np.empty(len(rows)), np.zeros(rows.shape, np.uint8)
    for detector, table in reversed(list(enumerate(live.values()))):
        present = np.flatnonzero(rows[:, detector] >= 0)
        power[present] += singles[detector].power[rows[present, detector]]
        stretch[present, detector] = group.stretch(table.end_time)[rows[present, detector]]
        # An event takes its time from the first detector that is in it, shifted to detector 0's clock.
        leading = present[(rows[present, :detector] < 0).all(axis=1)]
        time[leading] = table.end_time[rows[leading, detector]]
        if detector > 0:
            time[leading] = group.shifted(time[leading], detector * slides[leading].astype(np.int64))
    events = Coincidences(np.sqrt(power).astype(np.float32), slides, time, stretch, rows, live)
    loudest_singles = np.array([table.snr.max(initial=0) for table in live.values()], float)
    return Slides(events.pruned(), ranking_cut, group, loudest_singles)


def cluster(slices: Iterable[Slides], window: float, most: float = np.inf) -> Slides:
    """Join the slides of a bank's slices, and keep the events that nothing within `window` seconds outranks.

    slices: the result of `slide` for each slice of the bank, all for one slide group. They are read one at a
        time, so they need not fit in memory together.
    most: the ranking cut rises so that no more events than this are held from one slice to the next

    The result's ranking cut is at least the highest of the slices', since only above that are all complete.
    """
    kept: list[Coincidences] = []
    ranking_cut, loudest = 0.0, np.zeros(1)
    for slides in slices:
        ranking_cut = max(ranking_cut, slides.ranking_cut)
        loudest = np.maximum(loudest, slides.loudest_singles)
        kept.append(slides.events[slides.events.ranking >= ranking_cut])
        if sum(map(len, kept)) > most:
            joined = Coincidences.join(kept)
            # The cut goes just above the loudest event that does not fit, so that its equals are dropped too.
            loudest_dropped = np.partition(joined.ranking, -int(most) - 1)[-int(most) - 1]
            ranking_cut = max(ranking_cut, float(np.nextafter(loudest_dropped, np.float32(np.inf))))
            kept = [joined[joined.ranking >= ranking_cut].pruned()]
    joined = Coincidences.join(kept)
    events = joined[joined.ranking >= ranking_cut].clustered(window).pruned()
    # `slides` is the last slice, and gives only the slide group, which they all share.
    return replace(slides, events=events, ranking_cut=ranking_cut, loudest_singles=loudest)


def unshifted(
    triggers: Mapping[str, Triggers], segments: Array, windows: Array, ranking_cut: float = 0.0
) -> Coincidences:
    """Return the zero-lag coincidences in `segments` that rank at least `ranking_cut`, not yet clustered.

    `triggers` and `windows` are as for `slide`.
    """
    events = slide(triggers, SlideGroup(segments, 1), windows, ranking_cut=ranking_cut).events
    # A slide group closes the gaps between segments, so triggers on the two sides of a gap can seem
    # coincident. They are dropped here, by their GPS times. An absent detector gives NaN, which is never too
    # far, and the 1.001 leaves room for rounding.
    apart = np.abs([events.of(detector).end_time - events.time for detector in triggers])
    return events[~(apart > 1.001 * windows.max()).any(axis=0)]
