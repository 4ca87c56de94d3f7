"""Set operations on GPS segments, and searches for times that lie near each other.

*Segments* are a sorted array of shape (segment, 2), with a GPS start and end in each row and no overlaps.
"""

import functools
import itertools
from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from skymax.physics.network import LEAST_DETECTORS
from skymax.physics.parameters import Array


def within(times: Array, segments: Array) -> Array:
    """Return whether each time lies in one of the `segments`. A segment holds its start, but not its end."""
    return np.searchsorted(segments.ravel(), times, "right") % 2 == 1


def shared(all_segments: Iterable[Array]) -> Array:
    """Return the intersection of several lists of segments: the time that every one of them covers."""
    return functools.reduce(_intersect, all_segments)


def _intersect(first: Array, second: Array) -> Array:
    """Return the time that both cover. Each segment of `first` meets a run of rows of `second`."""
    low = np.searchsorted(second[:, 1], first[:, 0], "right")
    high = np.searchsorted(second[:, 0], first[:, 1])
    i, j = expanded(low, high)
    starts, ends = np.maximum(first[i, 0], second[j, 0]), np.minimum(first[i, 1], second[j, 1])
    return np.column_stack([starts, ends])[ends > starts]


def merged(segments: ArrayLike, closing: float = 0.0) -> Array:
    """Return the union of intervals in any order, as segments. Gaps of up to `closing` seconds are filled."""
    rows = np.reshape(segments, (-1, 2)).astype(float)
    starts, ends = rows[np.argsort(rows[:, 0], kind="stable")].T
    ends = np.maximum.accumulate(ends)
    # An interval opens a segment if it starts after all the earlier ones have ended. The interval just before
    # it closes the previous segment, and the roll makes the last interval close the last.
    is_first = starts > np.append(-np.inf, ends[:-1]) + closing
    return np.column_stack([starts[is_first], ends[np.roll(is_first, -1)]])


def without(segments: Array, removed: ArrayLike) -> Array:
    """Return the `segments` less the `removed` intervals, which may overlap and come in any order."""
    return _intersect(segments, np.concatenate([[-np.inf], merged(removed).ravel(), [np.inf]]).reshape(-1, 2))


def seconds_in(segments: Array) -> float:
    return float(np.diff(segments).sum())


def by_detector_set(live: Mapping[str, Array], least: int = LEAST_DETECTORS) -> dict[tuple[str, ...], Array]:
    """Split the time that is analysed by which detectors are live, given each detector's `live` segments.

    Each set of `least` detectors or more gets the segments in which just those are live. The largest sets
    come first, and those with no time are left out.
    """
    by_set = {}
    for size in range(len(live), least - 1, -1):
        for members in itertools.combinations(live, size):
            others = [np.zeros((0, 2)), *(segments for name, segments in live.items() if name not in members)]
            by_set[members] = without(shared(live[name] for name in members), np.concatenate(others))
    return {members: segments for members, segments in by_set.items() if len(segments)}


def pairs_near(times: Array, others: Array, window: float, is_sorted: bool = False) -> tuple[Array, Array]:
    """Return the rows of `times` and the rows of `others`, for every pair that lies within `window` seconds.

    is_sorted: whether `others` are in order already, which saves sorting them
    """
    if not is_sorted:
        order = np.argsort(others, kind="stable")
        rows, near = pairs_near(times, others[order], window, is_sorted=True)
        return rows, order[near]
    low, high = np.searchsorted(others, times - window), np.searchsorted(others, times + window, "right")
    return expanded(low, high)


def is_near(times: Array, others: Array, window: float) -> Array:
    """Return whether each of the `times`, of any shape, has one of the `others` within `window` seconds."""
    return within(times, merged(others[:, None] + np.array([-window, window])))


def largest_near(times: Array, others: Array, values: Array, window: float) -> Array:
    """Return for each time the largest of the `values` of the `others` within `window` seconds, or 0."""
    rows, near = pairs_near(times, others, window)
    largest = np.zeros(len(times))
    np.maximum.at(largest, rows, values[near])
    return largest


def expanded(low: Array, high: Array) -> tuple[Array, Array]:
    """Return every pair of a row n and a number in range(`low[n]`, `high[n]`), as two flat arrays.

    >>> [column.tolist() for column in expanded(np.array([5, 0, 2]), np.array([7, 0, 3]))]
    [[0, 0, 2], [5, 6, 2]]
    """
    counts = np.maximum(high - low, 0)
    rows = np.repeat(np.arange(len(low)), counts)
    return rows, np.arange(len(rows)) + (low - (np.cumsum(counts) - counts))[rows]
