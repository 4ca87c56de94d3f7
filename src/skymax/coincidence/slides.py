"""Sliding and clustering: the one way from triggers to events, for simulated noise and real data alike."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from skymax.coincidence.events import Coincidences
from skymax.coincidence.pairs import Singles, find_pairs, floor_for
from skymax.coincidence.rankings import Ranking, plain_snr
from skymax.coincidence.ring import YEAR_S, Ring
from skymax.filter.triggers import Triggers
from skymax.physics.parameters import Array
from skymax.strain.spans import within


@dataclass(frozen=True, eq=False)
class Slides:
    """The coincidences of every slide of a ring, complete from the ranking `floor` up.

    Once clustered, they are the background. `loudest_singles` has each detector's largest SNR.
    """

    events: Coincidences
    floor: float
    ring: Ring
    loudest_singles: Array

    @property
    def years(self) -> float:
        """The time in all the slides but the unshifted one."""
        return self.ring.background_time / YEAR_S


def slide(
    triggers: dict[str, Triggers],
    ring: Ring,
    window: float,
    most: float = np.inf,
    ranking: Ranking = plain_snr,
) -> Slides:
    """The same-template coincidences within `window` seconds, in every slide: the paper's section VI A.

    If there would be more than `most`, a floor in the ranking leaves about that many.
    """
    live = {detector: own[within(own.end_time, ring.spans)] for detector, own in triggers.items()}
    first, second = (
        Singles(
            own.template_id.astype(np.int64), ring.position(own.end_time), ranking(own).astype(float) ** 2
        )
        for own in live.values()
    )
    floor = floor_for(first, second, ring, window, most)
    rows, slides = find_pairs(first, second, ring, window, floor)
    times = [own.end_time[column] for own, column in zip(live.values(), rows.T, strict=True)]
    loudness = np.sqrt(first.power[rows[:, 0]] + second.power[rows[:, 1]]).astype(np.float32)
    events = Coincidences(
        loudness, slides, times[0], np.column_stack(list(map(ring.stretch, times))), rows, live
    )
    return Slides(
        events.pruned(), floor, ring, np.array([own.snr.max(initial=0) for own in live.values()], float)
    )


def cluster(parts: Iterable[Slides], window: float, most: float = np.inf) -> Slides:
    """Join the slides of a bank's slices, and keep the events that nothing within `window` seconds outranks.

    The parts are read one at a time, and the floor rises so that at most `most` events are held.
    """
    kept: list[Coincidences] = []
    floor, loudest = 0.0, np.zeros(1)
    for part in parts:
        floor, loudest = max(floor, part.floor), np.maximum(loudest, part.loudest_singles)
        kept.append(part.events[part.events.ranking >= floor])
        if sum(map(len, kept)) > most:
            joined, place = Coincidences.join(kept), -int(most) - 1
            quietest_kept = np.nextafter(np.partition(joined.ranking, place)[place], np.float32(np.inf))
            floor = max(floor, float(quietest_kept))
            kept = [joined[joined.ranking >= floor].pruned()]
    joined = Coincidences.join(kept)
    events = joined[joined.ranking >= floor].clustered(window).pruned()
    return replace(part, events=events, floor=floor, loudest_singles=loudest)


def unshifted(
    triggers: dict[str, Triggers], spans: Array, window: float, ranking: Ranking = plain_snr
) -> Coincidences:
    """All the coincidences in real time, not yet clustered."""
    events = slide(triggers, Ring(spans, 1), window, ranking=ranking).events
    # The ring joins the two sides of a gap, which are not coincident in real time.
    apart = np.abs([events.of(detector).end_time - events.time for detector in triggers]).max(axis=0)
    return events[apart <= 1.001 * window]
