"""Stretches of time, as sorted arrays of shape (span, 2): a GPS start and end in each row."""

import functools
import itertools
from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from skymax.physics.parameters import Array


def within(times: Array, spans: Array) -> Array:
    """Whether each time lies in one of the `spans`."""
    return np.searchsorted(spans.ravel(), times, "right") % 2 == 1


def shared(all_spans: Iterable[Array]) -> Array:
    """The time that all of them cover."""
    return functools.reduce(_intersect, all_spans)


def _intersect(first: Array, second: Array) -> Array:
    low, high = (
        np.searchsorted(second[:, 1], first[:, 0], "right"),
        np.searchsorted(second[:, 0], first[:, 1]),
    )
    counts = np.maximum(high - low, 0)
    own = np.repeat(np.arange(len(first)), counts)
    other = np.arange(counts.sum()) + np.repeat(low - (np.cumsum(counts) - counts), counts)
    starts, ends = np.maximum(first[own, 0], second[other, 0]), np.minimum(first[own, 1], second[other, 1])
    return np.column_stack([starts, ends])[ends > starts]


def merged(spans: ArrayLike, closing: float = 0.0) -> Array:
    """Spans in any order, joined wherever they overlap, or lie up to `closing` seconds apart."""
    rows = np.reshape(spans, (-1, 2)).astype(float)
    starts, ends = rows[np.argsort(rows[:, 0], kind="stable")].T
    ends = np.maximum.accumulate(ends)
    is_first = starts > np.append(-np.inf, ends[:-1]) + closing
    return np.column_stack([starts[is_first], ends[np.roll(is_first, -1)]])


def without(spans: Array, removed: ArrayLike) -> Array:
    return _intersect(spans, np.concatenate([[-np.inf], merged(removed).ravel(), [np.inf]]).reshape(-1, 2))


def seconds_in(spans: Array) -> float:
    return float(np.diff(spans).sum())


def by_members(live: Mapping[str, Array]) -> dict[tuple[str, ...], Array]:
    """The time in which just these are live, for each set of two or more that has some."""
    found = {}
    for size in range(len(live), 1, -1):
        for members in itertools.combinations(live, size):
            others = [np.zeros((0, 2)), *(spans for name, spans in live.items() if name not in members)]
            found[members] = without(shared(live[name] for name in members), np.concatenate(others))
    return {members: spans for members, spans in found.items() if len(spans)}


def largest_near(times: Array, others: Array, values: Array, window: float) -> Array:
    """For each time, the larger `values` of the two nearest `others` that lie within `window`, or 0."""
    order, found = np.argsort(others, kind="stable"), np.zeros(len(times))
    after = np.searchsorted(others[order], times)
    for nearest in (order[np.clip(after + n, 0, len(order) - 1)] for n in (-1, 0) if len(order)):
        found = np.maximum(found, values[nearest] * (np.abs(others[nearest] - times) <= window))
    return found
