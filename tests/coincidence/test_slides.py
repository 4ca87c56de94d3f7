from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from skymax.coincidence.pairs import SlidTriggers, find_coincidences
from skymax.coincidence.slide_group import SlideGroup
from skymax.coincidence.slides import cluster, slide
from skymax.filter.triggers import Triggers, loudest_in_window
from skymax.significance.counting import count_above

SEGMENTS = 1e9 + np.array([[0.0, 40], [40, 80], [500, 520.03]])
WINDOW = 0.015


def uniform_triggers(rng, count, templates, segments=SEGMENTS):
    lengths = np.diff(segments).ravel()
    span = rng.choice(len(segments), count, p=lengths / lengths.sum())
    snr = np.sqrt(25 + rng.exponential(2, count)).astype(np.float32)
    return Triggers(
        rng.integers(templates, size=count).astype(np.int32),
        segments[span, 0] + rng.random(count) * lengths[span],
        snr,
    )


def slid(first, second, most=np.inf):
    return slide(
        {"H1": first, "L1": second}, SlideGroup.with_step(SEGMENTS, 0.1), np.full((2, 2), WINDOW), most
    )


@given(st.integers(0, 2**32), st.sampled_from([0.031, 0.04, 0.1, 7.0, 100.0]), st.sampled_from([0.0, 7.4]))
def test_pairs_are_those_of_sliding_by_hand(seed, step, ranking_cut):
    rng, group = np.random.default_rng(seed), SlideGroup.with_step(SEGMENTS, step)
    h1, l1 = uniform_triggers(rng, 25, 2), uniform_triggers(rng, 25, 2)
    total, shifts = group.live_time, np.arange(group.slides) * group.live_time / group.slides
    ring_h1, ring_l1 = (np.where(t.end_time > SEGMENTS[2, 0], t.end_time - 420, t.end_time) for t in (h1, l1))
    apart = np.abs((ring_h1[:, None, None] - ring_l1[:, None] - shifts + total / 2) % total - total / 2)
    allowed = (h1.template_id[:, None] == l1.template_id) & (np.hypot(h1.snr[:, None], l1.snr) >= ranking_cut)
    singles = (
        SlidTriggers(t.template_id.astype(int), group.position(t.end_time), t.snr.astype(float) ** 2)
        for t in (h1, l1)
    )
    rows, slides = find_coincidences(list(singles), group, np.full((2, 2), WINDOW), ranking_cut)
    assert sorted(zip(*rows.T, slides, strict=True)) == sorted(
        zip(*np.nonzero(allowed[..., None] & (apart <= WINDOW)), strict=True)
    )


def test_events_keep_their_own_triggers_through_joining_and_clustering():
    rng = np.random.default_rng(4)
    parts = [slid(uniform_triggers(rng, 100, 2), uniform_triggers(rng, 100, 2)) for _ in range(3)]
    events = cluster(parts, 1.0, 2000).events
    h1, l1 = events.of("H1"), events.of("L1")
    assert len(events) > 500
    assert events.ranking == pytest.approx(np.hypot(h1.snr, l1.snr))
    assert np.array_equal(h1.template_id, l1.template_id)
    assert np.array_equal(h1.end_time, events.time)


@pytest.mark.parametrize("swapped", [False, True])
def test_every_slide_has_its_expected_count(swapped):
    rng, group = np.random.default_rng(1), SlideGroup.with_step(SEGMENTS, 0.1)
    first, second = uniform_triggers(rng, 6000, 20), uniform_triggers(rng, 9000, 20)
    pairs = np.bincount(first.template_id) @ np.bincount(second.template_id)
    expected = pairs * 2 * WINDOW / 100.03
    counts = np.bincount(
        slid(*((second, first) if swapped else (first, second))).events.slide,
        minlength=group.slides,
    )
    assert (group.slides, group.background_time) == (1000, pytest.approx(999 * 100.03))
    assert np.abs(counts - expected).max() < 4.5 * np.sqrt(expected)
    assert 0.001 < stats.chi2.sf(((counts - expected) ** 2 / expected).sum(), group.slides) < 0.999


def test_the_floor_keeps_about_as_many_as_asked():
    rng = np.random.default_rng(2)
    h1, l1 = uniform_triggers(rng, 6000, 20), uniform_triggers(rng, 6000, 20)
    assert len(slid(h1, l1, 5000).events) == pytest.approx(5000, rel=0.1)
    assert slid(h1, l1, 1e7).ranking_cut == 0


def test_streaming_keeps_exactly_the_loudest():
    rng = np.random.default_rng(3)
    parts = [slid(uniform_triggers(rng, 100, 2), uniform_triggers(rng, 100, 2)) for _ in range(6)]
    # A negative window clusters nothing.
    kept = cluster(iter(parts), -1, 500)
    everything = np.sort(np.concatenate([part.events.ranking for part in parts]))
    assert np.array_equal(np.sort(kept.events.ranking), everything[-500:])
    assert everything[-501] < kept.ranking_cut <= everything[-500]
    assert cluster([parts[0], replace(parts[1], ranking_cut=7.5)], -1).events.ranking.min() >= 7.5


@given(
    st.lists(
        st.tuples(st.integers(0, 2), st.floats(0, 10), st.integers(5, 9)),
        max_size=30,
        unique_by=lambda row: row[:2],
    )
)
def test_clustering_keeps_what_nothing_nearby_beats(rows):
    label, time, loudness = np.array(rows, float).reshape(-1, 3).T
    beaten = [any(a == b and abs(t - u) <= 1 and (y, -u) > (x, -t) for b, u, y in rows) for a, t, x in rows]
    assert (
        sorted(loudest_in_window(label, time, loudness, 1.0))
        == np.flatnonzero(~np.array(beaten, bool)).tolist()
    )


def test_intervals_allow_for_reused_triggers():
    """A plain Poisson interval would cover these counts about one time in four."""
    group, snr, covered = SlideGroup.with_step(SEGMENTS, 0.1), np.array([7.3]), []
    excess = (snr[0] ** 2 - 50) / 2
    truth = 300**2 / 3 * 2 * WINDOW / group.live_time * (group.slides - 1) * (1 + excess) * np.exp(-excess)
    for seed in range(200):
        rng = np.random.default_rng(seed)
        slides = slid(*(uniform_triggers(rng, rng.poisson(300), 3) for _ in range(2)))
        counts = count_above(slides, snr, 0.9)
        covered.append(counts.low[0] <= truth <= counts.high[0])
    assert counts.independent[0] < counts.events[0] / 10
    assert np.mean(covered) == pytest.approx(0.9, abs=0.05)


def test_no_triggers_give_no_coincidences():
    none, some = (
        Triggers.join([]),
        uniform_triggers(np.random.default_rng(0), 5, 1),
    )
    for pair in ((none, none), (none, some), (some, none)):
        background = cluster([slid(*pair, 10)], 1.0)
        assert len(background.events) == 0
    counts = count_above(background, np.array([8.0]), 0.9)
    assert (counts.events[0], counts.low[0], counts.high[0]) == (0, 0, pytest.approx(-np.log(0.05)))
