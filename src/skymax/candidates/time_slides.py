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
from skymax.physics.parameters import YEAR_S, Array
from skymax.strain.chunks import CHUNK_S, chunk_segment, chunks_of
from skymax.strain.segments import expanded, seconds_in, shared

# Each detector's `_LOUDEST` clusters take `_SLIDES_PER_EVENT` slides for each of `data.slide_events`. Further
# ones take fewer, as their place to the power -`_FALL`. Those beyond the place `_COMMON` make hardly any
# events as rare as one a month, and their slides fall as its square.
_LOUDEST, _SLIDES_PER_EVENT, _FALL, _COMMON = 16, 2200, 0.7, 2000
_FEWEST_SLIDES = 1000  # where clusters would get fewer, only some of them are followed up, in this many
_LISTED_FIRST = 4  # so many signals and glitches take the most slides; further ones take 1 over their place


class SlidTimes(NamedTuple):
    """The slides of one part, as the first arguments of `FollowUp.events`."""

    clusters: Clusters
    counts: Array
    times: Array
    rates: Array


class TimeSlides:
    """The slides of one `group`'s `clusters`, in a network of that many `detectors`.

    slide_events: the config's `data.slide_events`
    parts: the group's parts, each as a slide group of its own
    """

    def __init__(self, group: SlideGroup, clusters: Clusters, detectors: int, slide_events: int) -> None:
        step, self._detectors = group.live_time / group.slides, detectors
        self.parts = [SlideGroup.with_step(segments, step, detectors) for segments in _parts(group.segments)]
        wanted = _wanted_slides(clusters, _SLIDES_PER_EVENT * slide_events)
        # A cluster is kept wherever the running sum of the chances passes a half-integer, loudest first.
        order = np.argsort(-wanted, kind="stable")
        chance = np.minimum(wanted[order] / min(_FEWEST_SLIDES, group.slides - 1), 1)
        is_kept = np.diff(np.floor(np.cumsum(chance) + 0.5), prepend=0) > 0
        self._clusters, chance = clusters[order[is_kept]], chance[is_kept]
        wanted = np.rint(wanted[order[is_kept]] / chance).astype(int)
        # These three arrays have a row for each cluster in each part that it meets.
        available, count = np.array([part.slides - 1 for part in self.parts]), len(self.parts)
        met = np.clip(np.rint(wanted / available.mean()), 1, count).astype(int)
        self._rows, turn = expanded(np.zeros(len(met), int), met)
        self._homes = (
            np.searchsorted([part.segments[0, 0] for part in self.parts], self._clusters.time, "right") - 1
        )
        self._part = (self._homes[self._rows] + turn * count // met[self._rows]) % count
        self._counts = np.minimum(wanted[self._rows], available[self._part])
        slides = np.bincount(self._rows, self._counts, len(met))
        self._rates = YEAR_S / group.live_time / chance / np.maximum(slides, 1)

    def in_part(self, number: int) -> SlidTimes:
        """Return the times in one part at which the other detectors meet each cluster."""
        part, is_here = self.parts[number], self._part == number
        rows, counts = self._rows[is_here], self._counts[is_here]
        clusters = self._clusters[rows]
        # A cluster from another part starts where the time of day puts it, which is as good as at random.
        start = np.where(
            self._homes[rows] == number, part.position(clusters.time), clusters.time % part.live_time
        )
        steps = (np.arange(self._detectors) - clusters.detector[:, None]) % self._detectors
        return SlidTimes(
            clusters, counts, _slid_times(part, clusters.time, start, steps, counts), self._rates[rows]
        )


def slides_taken(group: SlideGroup, slide_events: int) -> int:
    """Return how many slides the loudest clusters take, with the unshifted one. They set the lowest rate."""
    return min(group.slides, 1 + _SLIDES_PER_EVENT * slide_events)


def _wanted_slides(clusters: Clusters, most: int) -> Array:
    """Return how many slides each cluster should have, by its place among its detector's.

    Signals and glitches would take the first places from the noise, so the loudest clusters are placed apart.
    """
    is_listed = clusters.snr[:, 0] >= LISTED_SNR
    kind = 2 * clusters.detector + is_listed
    order = np.lexsort((-clusters.prerank[:, 0], kind))
    place = np.empty(len(order))
    place[order] = 1 + np.arange(len(order)) - np.searchsorted(kind[order], kind[order])
    share = (_LOUDEST / place) ** _FALL * np.minimum(_COMMON / place, 1) ** (2 - _FALL)
    return most * np.minimum(np.where(is_listed, _LISTED_FIRST / place, share), 1)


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
