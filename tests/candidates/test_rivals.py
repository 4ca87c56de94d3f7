"""An event counts once, and the unshifted data and the slides choose it by one rule."""

from types import SimpleNamespace

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from skymax.candidates.clusters import LISTED_SNR, Clusters
from skymax.candidates.prerank import PrerankedTriggers
from skymax.candidates.rivals import clustered_slid, clustered_unshifted
from skymax.ranking.pre_candidates import PreCandidates

SEGMENTS = np.array([[0, 100.0]])


def alone(clusters, times):
    """The other detector adds nothing."""
    none = np.zeros(len(clusters))
    return PreCandidates(
        clusters.prerank[:, 0], clusters.template[:, 0], times, clusters.detector, clusters.number,
        clusters.snr[:, :2], none, none,
    )  # fmt: skip


FOLLOW_UP = SimpleNamespace(at=alone, windows=np.zeros((2, 2)))


def triggers(times, snr, prerank):
    return PrerankedTriggers(
        np.zeros(len(times), int), np.array(times), np.array(snr), prerank=np.array(prerank)
    )


def test_a_very_loud_signal_is_not_lost_to_its_side_lobes():
    """The glitch penalty leaves its peak with a lower prerank than its quieter triggers have."""
    loud = triggers([49.7, 49.9, 50.0, 50.1], [7.0, 40.0, 500.0, 7.5], [45.0, 44.0, 41.0, 46.0])
    clusters = Clusters.of([loud, triggers([50.6], [6.0], [60.0])], np.zeros(1), SEGMENTS)
    events = clustered_unshifted(clusters, FOLLOW_UP, 1.0)
    assert sorted(clusters.time[events.cluster]) == [50.0, 50.6]


@given(st.integers(0, 1000))
@settings(max_examples=30)
def test_a_slide_without_a_shift_keeps_the_unshifted_events(seed):
    rng = np.random.default_rng(seed)
    by_detector = [
        triggers(rng.uniform(0, 100, 90), rng.uniform(5, LISTED_SNR + 1, 90), rng.uniform(20, 40, 90))
        for _ in range(2)
    ]
    clusters = Clusters.of(by_detector, np.zeros(1), SEGMENTS)
    every = alone(clusters, np.repeat(clusters.time[:, None], 2, axis=1))
    kept = clustered_unshifted(clusters, FOLLOW_UP, 1.0).cluster
    assert 10 < len(kept) < len(every) - 10
    assert np.array_equal(clustered_slid(every, clusters, FOLLOW_UP, 1.0).cluster, kept)
