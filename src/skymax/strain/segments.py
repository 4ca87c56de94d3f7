"""Stretches of time, as sorted arrays of shape (span, 2): a GPS start and end in each row."""

import functools
import itertools
from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from skymax.physics.network import LEAST_DETECTORS
from skymax.physics.parameters import Array


def within(times: Array, segments: Array) -> Array:
    """Whether each time lies in one of the `segments`."""
    return np.searchsorted(segments.ravel(), times, "right") % 2 == 1


def shared(all_segments: Iterable[Array]) -> Array:
    """The time that all of them cover."""
    return functools.reduce(_intersect, all_segments)


def _intersect(first: Array, second: Array) -> Array:
    low, high = (
        np.searchsorted(second[:, 1], first[:, 0], "right"),
        np.searchsorted(second[:, 0], first[:, 1]),
    )
    own, other = _expanded(low, high)
    starts, ends = np.maximum(first[own, 0], second[other, 0]), np.minimum(first[own, 1], second[other, 1])
    return np.column_stack([starts, ends])[ends > starts]


def merged(segments: ArrayLike, closing: float = 0.0) -> Array:
    """Spans in any order, joined wherever they overlap, or lie up to `closing` seconds apart."""
    rows = np.reshape(segments, (-1, 2)).astype(float)
    starts, ends = rows[np.argsort(rows[:, 0], kind="stable")].T
    ends = np.maximum.accumulate(ends)
    is_first = starts > np.append(-np.inf, ends[:-1]) + closing
    return np.column_stack([starts[is_first], ends[np.roll(is_first, -1)]])


def without(segments: Array, removed: ArrayLike) -> Array:
    return _intersect(segments, np.concatenate([[-np.inf], merged(removed).ravel(), [np.inf]]).reshape(-1, 2))


def seconds_in(segments: Array) -> float:
    return float(np.diff(segments).sum())


def by_detector_set(live: Mapping[str, Array]) -> dict[tuple[str, ...], Array]:
    """The time that is analysed: for each set of enough detectors, the segments in which just those are live."""
    found = {}
    for size in range(len(live), LEAST_DETECTORS - 1, -1):
        for members in itertools.combinations(live, size):
            others = [np.zeros((0, 2)), *(segments for name, segments in live.items() if name not in members)]
            found[members] = without(shared(live[name] for name in members), np.concatenate(others))
    return {members: segments for members, segments in found.items() if len(segments)}


def pairs_near(times: Array, others: Array, window: float, is_sorted: bool = False) -> tuple[Array, Array]:
    """The rows of `times` and of `others`, for every pair that lies within `window` seconds."""
    if not is_sorted:
        order = np.argsort(others, kind="stable")
        rows, near = pairs_near(times, others[order], window, is_sorted=True)
        return rows, order[near]
    return _expanded(
        np.searchsorted(others, times - window), np.searchsorted(others, times + window, "right")
    )


def is_near(times: Array, others: Array, window: float) -> Array:
    """Whether each of the `times`, in an array of any shape, has one of the `others` within `window`."""
    return within(times, merged(others[:, None] + np.array([-window, window])))


def largest_near(times: Array, others: Array, values: Array, window: float) -> Array:
    """For each time, the largest of the `values` of the `others` that lie within `window`, or 0."""
    (rows, near), found = pairs_near(times, others, window), np.zeros(len(times))
    np.maximum.at(found, rows, values[near])
    return found


def _expanded(low: Array, high: Array) -> tuple[Array, Array]:
    """Each row's number, beside each whole number from its `low` up to its `high`."""
    counts = np.maximum(high - low, 0)
    rows = np.repeat(np.arange(len(low)), counts)
    return rows, np.arange(len(rows)) + (low - (np.cumsum(counts) - counts))[rows]
