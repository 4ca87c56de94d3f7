"""Following up loud triggers gives the background that all the pairs of all the slides give."""

from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mock_strain import BAND, CONFIG, bank

from skymax.candidates.clusters import WINDOW_S, Clusters
from skymax.candidates.follow_up import FollowUp
from skymax.candidates.prerank import PrerankedTriggers, Preranker
from skymax.candidates.slide_group_search import SlideGroupSearch
from skymax.candidates.time_slides import TimeSlides, slides_taken
from skymax.coincidence.slide_group import SlideGroup
from skymax.coincidence.slides import cluster, slide
from skymax.config.data import DataConfig
from skymax.filter.chunks import ChunkData, DetectorData
from skymax.filter.running import FilterRun
from skymax.filter.scanning import Scanner
from skymax.filter.triggers import Triggers
from skymax.formats.config import load_config, override
from skymax.physics.parameters import YEAR_S
from skymax.ranking.penalties import Penalties
from skymax.ranking.statistic import RecordedData
from skymax.ranking.statistics.snr import Snr
from skymax.stages.context import Context
from skymax.stages.search import trigger_threshold
from skymax.strain.chunks import CHUNK_S
from skymax.strain.conditioning import condition
from skymax.strain.segments import merged, shared, within
from skymax.strain.simulating import noise_chunk
from skymax.strain.sources import Recorded
from skymax.waveforms.failures import Failures


def random_triggers(rng, count, segments):
    times = SlideGroup(segments, 1).time_at(rng.uniform(0, 1e7, count))
    power = (22 + rng.exponential(2, count)).astype(np.float32)
    return PrerankedTriggers(rng.integers(50, size=count), times, np.sqrt(power), prerank=power)


@given(st.integers(0, 1000))
@settings(max_examples=20)
def test_a_clusters_members_are_its_regions_triggers_best_first(seed):
    triggers, regions = (
        random_triggers(np.random.default_rng(seed), 400, np.array([[0, 9.0]])),
        np.arange(50) % 2,
    )
    clusters, region = Clusters.of([triggers], regions, np.array([[0, 9.0]])), regions[triggers.template_id]
    is_near = (np.abs(triggers.end_time - triggers.end_time[:, None]) <= WINDOW_S) & (
        region == region[:, None]
    )
    is_best = triggers.prerank == np.max(is_near * triggers.prerank, axis=1)
    assert np.array_equal(np.sort(clusters.time), np.sort(triggers.end_time[is_best]))
    assert clusters.size.max() > 4
    for n, size in enumerate(clusters.size):
        rows = np.abs(triggers.end_time - clusters.time[n] - clusters.offset[n, :size, None]).argmin(axis=1)
        assert np.array_equal(triggers.template_id[rows], clusters.template[n, :size])
        assert np.array_equal(triggers.prerank[rows], np.sort(clusters.prerank[n, :size])[::-1])
        assert len(set(region[rows])) == 1


@pytest.mark.parametrize("detectors", [2, 3, 4])
@pytest.mark.parametrize("seconds", [3, 700, 9000])
def test_each_clusters_slides_stand_for_one_event_in_the_live_time(detectors, seconds):
    rng = np.random.default_rng(seconds)
    segments = 1e9 + np.sort(rng.uniform(0, seconds, 12)).reshape(-1, 2)
    group = SlideGroup.with_step(segments, 0.1, detectors)
    clusters = Clusters.of(
        [random_triggers(rng, 900, segments) for _ in range(detectors)], np.arange(50), segments
    )
    slides = TimeSlides(group, clusters, detectors, 10)
    parts = list(map(slides.lot, range(len(slides))))
    assert merged(np.concatenate([part.segments for part in slides.parts])) == pytest.approx(
        segments, abs=1e-6
    )
    for part in parts:
        assert within(part.times, segments + np.array([-1e-6, 1e-6])).all()
        assert np.diff(np.sort(part.times), axis=1).min() > 0.099
    prerank = np.concatenate([part.clusters.prerank[:, 0] for part in parts])
    events = np.concatenate([part.counts * part.rates for part in parts]) * group.live_time / YEAR_S
    for level in (0, 24, 30):
        assert events[prerank > level].sum() == pytest.approx(
            np.sum(clusters.prerank[:, 0] > level), rel=0.01
        )
    # The loudest has the slides that the background time claims, to within the rounding to whole parts.
    counts = np.concatenate([part.counts for part in parts])
    assert counts[prerank == prerank.max()].sum() == pytest.approx(slides_taken(group, 10) - 1, rel=0.25)


def test_the_threshold_is_higher_for_less_likely_templates_more_data_and_fewer_detectors():
    automatic_threshold = partial(trigger_threshold.automatic_threshold, DataConfig())
    usual = automatic_threshold(-8.0, 2, 8192)
    assert 4.5 < automatic_threshold(-4.0, 2, 8192) < usual < automatic_threshold(-30.0, 2, 8192) == 6
    assert max(automatic_threshold(-8.0, 3, 8192), automatic_threshold(-8.0, 2, 256)) < usual
    assert automatic_threshold(0.0, 2, 0) == 4.5


@pytest.mark.parametrize(
    ("detectors", "levels", "slide_events"),
    [
        (("H1", "L1"), (6.7, 7.1), 200),
        # Few slid events have three detectors above 4.3. With this many, their sample is good to 3%.
        pytest.param(("H1", "L1", "V1"), (7.9,), 3000, marks=pytest.mark.slow),
    ],
)
def test_the_slides_of_loud_triggers_have_the_rates_of_all_pairs(detectors, levels, slide_events):
    settings = {"noise": CONFIG["noise"], "data": {"slide_events": slide_events}}
    config = override(load_config("paper"), settings, {})
    templates, none = Context(config, "bbh").templates(bank(), BAND), Triggers.join([])
    whitened = {
        name: condition(noise_chunk(BAND, 7, name, 0, 2400), 30, 400, BAND.curve) for name in detectors
    }
    chunks = np.unique(whitened["H1"].segments // CHUNK_S).astype(int)
    strain = [
        DetectorData([ChunkData(n, each, none, none, {}) for n in range(chunks[0], chunks[-1] + 1)])
        for each in whitened.values()
    ]
    group = SlideGroup.with_step(shared(each.segments for each in strain), 0.1, len(detectors))
    statistic, preranker = Snr(templates, detectors, config, None), Preranker(templates, None, BAND)
    quiet = FilterRun(templates, Recorded(whitened), 4.3, 0.25, Failures(0)).finish(30.0)
    every = cluster([slide(quiet, group, statistic.windows, ranking_cut=levels[0])], 1.0)
    data = RecordedData(strain, [Penalties.none()] * len(detectors), [], BAND, BAND)
    follow_up = FollowUp(
        preranker, Scanner(templates, BAND, preranker.weights), data, statistic.windows, False
    )
    loud = [preranker.of(table[table.snr > 4.5], Penalties.none()) for table in quiet.values()]
    bar = SimpleNamespace(update=int)
    search = SlideGroupSearch(loud, group, follow_up, statistic, slide_events, lambda *_: nullcontext(bar))
    events = search.events()
    # The pairs lack any event with a detector below their threshold.
    slid = events[(events.weight > 0) & (events.snr.min(axis=1) > 4.3)]
    slid, pairs = (
        replace(slid, weight=slid.weight * (group.slides - 1)),
        every.events[every.events.members.all(axis=1)],
    )
    counts = [(slid.weight[slid.ranking > level].sum(), np.sum(pairs.ranking > level)) for level in levels]
    for weighted, counted in counts:
        assert counted > 30
        assert weighted == pytest.approx(counted, rel=0.25)
