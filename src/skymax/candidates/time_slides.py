"""Chooses the time slides in which each cluster of triggers is followed up: more for a louder one.

Following up every cluster in every slide would cost many times as much as the filter. But a rare, loud
background event nearly always holds one of the few loudest clusters. Those therefore take the most slides,
and the events of a cluster with fewer slides are weighted up to match.

A slide group is cut into *parts* of about a chunk. A cluster is slid against the other detectors' data in its
own part first, and then in further parts that are spread over the whole group.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from skymax.candidates.clusters import LISTED_SNR, Clusters
from skymax.coincidence.slide_group import SlideGroup
from skymax.config.data import DataConfig
from skymax.physics.parameters import YEAR_S, Array
from skymax.strain.chunks import CHUNK_S, chunk_segment, chunks_of
from skymax.strain.segments import expanded, seconds_in, shared

# With the default `data.slide_events`, a cluster takes at most `_MOST_SLIDES`. In a day, each detector's
# `_LOUDEST` clusters take that many. Further ones take fewer, as their place to the power -`_FALL`. Those
# beyond the place `_COMMON` make hardly any events as rare as one a month, and their slides fall as its
# square.
_MOST_SLIDES, _LOUDEST, _FALL, _COMMON = 220_000, 16, 0.7, 2000
_FEWEST_SLIDES = 1000  # where clusters would get fewer, only some of them are followed up, in this many
_FIRST_GLITCHES = 4  # so many signals and glitches take the most slides; further ones take 1 over their place
_EVENTS_AT_ONCE = 2e6  # in one lot, which bounds the memory
_DAY_S = 86400


class SlidTimes(NamedTuple):
    """One lot of slides, as the first arguments of `FollowUp.events`."""

    clusters: Clusters
    counts: Array
    times: Array
    rates: Array


class TimeSlides:
    """The slides of one `group`'s `clusters`, in a network of that many `detectors`. They come in *lots*.

    slide_events: the config's `data.slide_events`
    parts: the group's parts, each as a slide group of its own
    """

    def __init__(self, group: SlideGroup, clusters: Clusters, detectors: int, slide_events: int) -> None:
        step, self._detectors = group.live_time / group.slides, detectors
        self.parts = [SlideGroup.with_step(segments, step, detectors) for segments in _parts(group.segments)]
        wanted = _most_slides(slide_events) * _shares(clusters, effort(group))
        # A cluster is kept wherever the running sum of the chances passes a half-integer, loudest first.
        order = np.argsort(-wanted, kind="stable")
        chance = np.minimum(wanted[order] / min(_FEWEST_SLIDES, max(group.slides - 1, 1)), 1)
        is_kept = np.diff(np.floor(np.cumsum(chance) + 0.5), prepend=0) > 0
        self._clusters, chance = clusters[order[is_kept]], chance[is_kept]
        wanted = np.rint(wanted[order[is_kept]] / chance).astype(int)
        starts, available = np.transpose([(part.segments[0, 0], part.slides - 1) for part in self.parts])
        self._homes, count = np.searchsorted(starts, self._clusters.time, "right") - 1, len(self.parts)
        # `_rows`, `part` and `_counts` have an entry for each cluster in each part that it meets.
        met = np.clip(np.rint(wanted / max(available.mean(), 1)), 1, count).astype(int)
        self._rows, turn = expanded(np.zeros(len(met), int), met)
        part = (self._homes[self._rows] + turn * count // met[self._rows]) % count
        self._counts = np.minimum(wanted[self._rows], available[part]).astype(int)
        slides = np.bincount(self._rows, self._counts, len(met))
        self._rates = YEAR_S / group.live_time / chance / np.maximum(slides, 1)
        # A lot is a part's number, and some of its entries.
        self._lots: list[tuple[int, Array]] = []
        for number in range(count):
            entries = np.flatnonzero(part == number)
            lots = 1 + int(self._counts[entries].sum() / _EVENTS_AT_ONCE)
            self._lots += [(number, entries[first::lots]) for first in range(lots)]

    def __len__(self) -> int:
        return len(self._lots)

    def lot(self, number: int) -> SlidTimes:
        """Return the times at which the other detectors meet each cluster, in one lot of the slides."""
        part_number, entries = self._lots[number]
        part, rows, counts = self.parts[part_number], self._rows[entries], self._counts[entries]
        clusters, is_home = self._clusters[rows], self._homes[rows] == part_number
        # A cluster from another part starts where its GPS time puts it, which is as good as at random.
        start = np.where(is_home, part.position(clusters.time), clusters.time % part.live_time)
        steps = (np.arange(self._detectors) - clusters.detector[:, None]) % self._detectors
        times = _slid_times(part, clusters.time, start, steps, counts)
        return SlidTimes(clusters, counts, times, self._rates[rows])


def slides_taken(group: SlideGroup, slide_events: int) -> int:
    """Return how many slides the loudest clusters take, with the unshifted one. They set the lowest rate."""
    return min(group.slides, 1 + _most_slides(slide_events))


def effort(group: SlideGroup) -> float:
    """Return how fine a sample a `group` is worth, relative to a day.

    A shorter one has few loud triggers, and their scarcity outweighs what a finer sample could add. One
    that is shorter than a chunk has so few slides that it costs little in any case.
    """
    return float(np.clip(group.live_time / _DAY_S, CHUNK_S / _DAY_S, 1) ** 0.5)


def _most_slides(slide_events: int) -> int:
    return round(_MOST_SLIDES * (slide_events / DataConfig().slide_events) ** 0.5)


def _shares(clusters: Clusters, scale: float) -> Array:
    """Return each cluster's share of the most slides, by its place among its detector's.

    Signals and glitches would take the first places from the noise, so they are placed apart.

    scale: multiplies the places `_LOUDEST` and `_COMMON`
    """
    is_loud = clusters.snr[:, 0] >= LISTED_SNR
    kind = 2 * clusters.detector + is_loud
    order = np.lexsort((-clusters.prerank[:, 0], kind))
    place = np.empty(len(order))
    place[order] = 1 + np.arange(len(order)) - np.searchsorted(kind[order], kind[order])
    share = (scale * _LOUDEST / place) ** _FALL * np.minimum(scale * _COMMON / place, 1) ** (2 - _FALL)
    return np.minimum(np.where(is_loud, _FIRST_GLITCHES / place, share), 1)


def _parts(segments: Array) -> Iterator[Array]:
    """Yield the `segments` in runs of whole chunks, each with half a chunk of live time if it can."""
    gathered, left = np.zeros((0, 2)), seconds_in(segments)
    for chunk in chunks_of(segments):
        in_chunk = shared([segments, chunk_segment(chunk)])
        gathered, left = np.concatenate([gathered, in_chunk]), left - seconds_in(in_chunk)
        if min(seconds_in(gathered), left) >= CHUNK_S / 2:
            yield gathered
            gathered = gathered[:0]
    yield gathered


def _slid_times(part: SlideGroup, times: Array, start: Array, steps: Array, counts: Array) -> Array:
    """Return the GPS times, (event, detector), of each cluster's first `counts` slides in a `part`.

    times, start: (cluster,), its GPS time, and the position in the part from which it is slid
    steps: (cluster, detector), how many steps each slide moves that detector; 0 for the cluster's own
    """
    row, slide = expanded(np.ones(len(counts), int), counts + 1)
    slid = np.empty((steps.shape[1], len(row)))
    for column, factor in zip(slid, steps.T, strict=True):
        column[:], moves = times[row], np.flatnonzero((factor > 0)[row])
        shift = (factor * part.live_time / part.slides)[row[moves]] * slide[moves]
        column[moves] = part.time_at(start[row[moves]] + shift)
    return slid.T
