"""Stretches of time, as sorted arrays of shape (span, 2): a GPS start and end in each row."""

import functools
from collections.abc import Iterable

import numpy as np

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
