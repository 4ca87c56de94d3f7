"""Match injected signals to the events that a search found, by their times."""

import numpy as np

from skymax.physics.parameters import Array
from skymax.strain.segments import pairs_near

FOUND_WITHIN_S = 0.5  # a long template of another mass peaks up to this far from the merger


def best_events(merger_times: Array, event_times: Array, ranking: Array) -> Array:
    """For each signal, the row of the highest-ranked event at its merger, or -1. The times are GPS times."""
    signals, events = pairs_near(merger_times, event_times, FOUND_WITHIN_S)
    best, rising = np.full(len(merger_times), -1), np.argsort(ranking[events], kind="stable")
    best[signals[rising]] = events[rising]  # the last one to be written stays
    return best


def found_ranking(merger_times: Array, event_times: Array, ranking: Array) -> Array:
    """For each signal, the highest `ranking` of the events at its merger, or -∞."""
    return np.append(ranking, -np.inf)[best_events(merger_times, event_times, ranking)]
