"""Coincidences of three and more detectors."""

import itertools
from collections import Counter

import lal
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skymax.coincidence.slide_group import SlideGroup
from skymax.coincidence.slides import cluster, slide, unshifted
from skymax.filter.triggers import Triggers
from skymax.physics.network import (
    KNOWN_DETECTORS,
    Network,
    coincidence_volume,
    combinations,
    light_travel_time,
)
from skymax.significance.counting import count_above

SEGMENTS = 1e9 + np.array([[0.0, 30], [500, 520]])


def uniform(rng, count, templates, segments=SEGMENTS):
    position = rng.uniform(0, np.diff(segments).sum(), count)
    first = np.diff(segments)[0, 0]
    time = np.where(position < first, segments[0, 0] + position, segments[-1, 0] + position - first)
    return Triggers(
        rng.integers(templates, size=count).astype(np.int32),
        time,
        np.sqrt(25 + rng.exponential(2, count)).astype(np.float32),
    )


def test_travel_times_are_lals():
    for pair in itertools.combinations(KNOWN_DETECTORS, 2):
        nanoseconds = lal.LightTravelTime(*(lal.cached_detector_by_prefix[name] for name in pair))
        assert light_travel_time(*pair) == pytest.approx(1e-9 * nanoseconds, abs=2e-9)


@settings(max_examples=25)
@given(
    st.integers(0, 2**32), st.permutations(KNOWN_DETECTORS), st.integers(3, 5), st.sampled_from([np.inf, 40])
)
def test_events_are_those_of_sliding_by_hand(seed, order, count, most):
    rng, network, segments = (
        np.random.default_rng(seed),
        Network(tuple(order[:count])),
        np.array([[0.0, 1.4]]),
    )
    triggers = {name: uniform(rng, 6, 2, segments) for name in network.detectors}
    group, windows = SlideGroup.with_step(segments, 0.1, count), network.windows(0.005)
    found, singles, expected = slide(triggers, group, windows, most), list(triggers.values()), []
    for k in range(group.slides):
        times = [(own.end_time + d * k * 1.4 / group.slides) % 1.4 for d, own in enumerate(singles)]
        sets = [()]
        for d, own in enumerate(singles):
            sets += [
                (*members, (d, n))
                for members in sets
                for n in range(len(own))
                if all(
                    singles[e].template_id[m] == own.template_id[n]
                    and abs((times[e][m] - times[d][n] + 0.7) % 1.4 - 0.7) <= windows[d, e]
                    for e, m in members
                )
            ]
        for members in sets:
            snr = np.linalg.norm([float(singles[d].snr[n]) for d, n in members])
            if len(members) > 1 and snr >= found.ranking_cut:
                expected.append(
                    (
                        k,
                        round(times[members[0][0]][members[0][1]], 9),
                        *(dict(members).get(d, -1) for d in range(count)),
                    )
                )
    rows = [
        [-1 if np.isnan(t) else list(own.end_time).index(t) for t in found.events.of(name).end_time]
        for name, own in triggers.items()
    ]
    assert sorted(zip(found.events.slide, found.events.time.round(9), *rows, strict=True)) == sorted(expected)


@pytest.mark.parametrize("order", list(itertools.permutations(("H1", "L1", "V1"))))
def test_each_combination_has_its_expected_count(order):
    rng, network, group = np.random.default_rng(1), Network(order), SlideGroup.with_step(SEGMENTS, 0.1, 3)
    triggers = {name: uniform(rng, {"H1": 3000, "L1": 4000, "V1": 2000}[name], 40) for name in order}
    windows = network.windows(0.005)
    events = slide(triggers, group, windows).events
    delays = rng.uniform(-0.04, 0.04, (3, 1_000_000)) * [[0], [1], [1]]
    for members in combinations(3):
        if len(members) == 2:
            volume = 2 * windows[members]
        else:
            volume = 0.08**2 * np.mean(
                np.all([abs(delays[a] - delays[b]) <= windows[a, b] for a, b in combinations(3)[:3]], axis=0)
            )
        assert coincidence_volume(windows, members) == pytest.approx(volume, rel=0.005)
        sets = np.prod([np.bincount(triggers[order[d]].template_id) for d in members], axis=0).sum()
        own = events.slide[(events.members == np.isin(range(3), members)).all(axis=1)]
        expected, counts = sets * volume / 50 ** (len(members) - 1), np.bincount(own, minlength=group.slides)
        assert counts.mean() == pytest.approx(expected, rel=0.005 + 4 / np.sqrt(counts.sum()))
        assert np.abs(counts - expected).max() < 6 * np.sqrt(expected)


def test_the_floor_counts_the_triples():
    rng, group, windows = (
        np.random.default_rng(2),
        SlideGroup.with_step(SEGMENTS, 0.1, 3),
        Network(("H1", "L1", "V1")).windows(0.005),
    )
    found = slide({name: uniform(rng, 3000, 40) for name in ("H1", "L1", "V1")}, group, windows, 3000)
    assert len(found.events) == pytest.approx(3000, rel=0.15)
    assert Counter(found.events.members.sum(axis=1))[3] > 2000


def test_a_signal_in_three_detectors_is_one_event_and_never_a_shifted_one():
    times = {"H1": 10.0, "L1": 10.004, "V1": 9.985}
    triggers = {
        n: Triggers(np.zeros(1, np.int32), np.array([1e9 + t]), np.array([8], np.float32))
        for n, t in times.items()
    }
    windows = Network(tuple(times)).windows(0.005)
    (ranking,) = unshifted(triggers, SEGMENTS, windows).clustered(1).ranking
    assert ranking == pytest.approx(8 * np.sqrt(3))
    assert not slide(triggers, SlideGroup.with_step(SEGMENTS, 0.1, 3), windows).events.slide.any()


def test_intervals_cover_the_mean_count():
    group, windows, snr = (
        SlideGroup.with_step(SEGMENTS, 0.1, 3),
        Network(("H1", "L1", "V1")).windows(0.005),
        np.array([8.9]),
    )
    counts = []
    for seed in range(150):
        rng = np.random.default_rng(seed)
        triggers = {name: uniform(rng, rng.poisson(150), 3) for name in ("H1", "L1", "V1")}
        counts.append(count_above(cluster([slide(triggers, group, windows)], 0), snr, 0.9))
    truth = np.mean([own.events[0] for own in counts])
    assert np.mean([own.low[0] <= truth <= own.high[0] for own in counts]) == pytest.approx(0.9, abs=0.07)
