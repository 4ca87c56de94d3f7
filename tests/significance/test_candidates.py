from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from toy_slides import toy_background

from skymax.candidates.thinning import Focus, thinned
from skymax.coincidence.slide_group import SlideGroup
from skymax.coincidence.slides import cluster, slide, unshifted
from skymax.filter.triggers import Triggers
from skymax.physics.network import PAPER_NETWORK
from skymax.physics.parameters import YEAR_S
from skymax.ranking.events import RankedEvents
from skymax.ranking.statistics.reweighted import reweighted_snr
from skymax.significance.rate_curve import RateCurve
from skymax.significance.removal import Significance


def triggers(times, snr, chisq):
    return Triggers(
        np.zeros(len(times), np.int32),
        np.array(times, float),
        np.array(snr, np.float32),
        reduced_chisq=np.array(chisq, float),
    )


def events(ranking, weight, times):
    each = np.full(np.shape(times), 6.0)
    ranking, weight = np.broadcast_arrays(np.array(ranking, float), weight)
    return RankedEvents(
        ranking, ranking, np.zeros(len(each), int), weight, np.array(times, float), each, each, each
    )


@given(st.integers(0, 10_000))
def test_confident_signals_leave_the_slides_one_by_one(seed):
    rng, live = np.random.default_rng(seed), 1e6
    candidates = events(-np.sort(-rng.uniform(0, 40, 8)), 0.0, rng.uniform(0, 60, (8, 1)).repeat(2, axis=1))
    slides = events(rng.exponential(6, 150), rng.uniform(0, 0.004, 150), rng.uniform(0, 60, (150, 2)))
    found, kept, is_confident = Significance.of(candidates, slides, live, 1e12), np.ones(150, bool), True
    rates, errors, are_counted = [], [], []
    for n, ranking in enumerate(candidates.ranking):
        louder = slides.weight[kept & (slides.ranking >= ranking)]
        top = np.argmax(slides.ranking[kept])
        bound = slides.weight[kept][top] * np.exp(slides.ranking[kept][top] - ranking)
        rates.append(max(live / 1e12, louder.sum() if len(louder) else bound))
        are_counted.append(bool(len(louder)))
        seconds = np.floor(slides.times[kept & (slides.ranking >= ranking)])
        shared = (seconds[:, None] == seconds).sum(axis=2) - np.eye(len(louder))
        errors.append(np.sqrt(louder @ shared @ louder))
        is_confident &= rates[-1] < 0.01
        assert found.is_confident[n] == is_confident
        kept &= ~(is_confident & (np.abs(slides.times - candidates.time[n]) < 1).any(axis=1))
    for n, rate in enumerate(rates):
        expected = min(rates[n:])
        assert found.far[n] == pytest.approx(expected * YEAR_S / live, rel=1e-4)
        assert found.is_counted[n] == (are_counted[n] and rate == expected)
        error = errors[n] if found.is_counted[n] else expected
        assert found.far_error[n] == pytest.approx(error * YEAR_S / live, rel=1e-4)
    assert found.background.rate[0] == pytest.approx(slides.weight[kept].sum() * YEAR_S / live, rel=1e-4)
    assert found.with_signals.rate[0] == pytest.approx(slides.weight.sum() * YEAR_S / live)


@given(st.integers(0, 10_000), st.booleans())
def test_a_louder_candidate_or_injection_never_has_a_higher_rate(seed, is_snr):
    """Some slides weigh less than one event in all of them, as those of the longest stretch do."""
    rng = np.random.default_rng(seed)
    candidates = events(-np.sort(-rng.uniform(0, 40, 30)), 0.0, rng.uniform(0, 60, (30, 1)).repeat(2, axis=1))
    slides = events(rng.exponential(6, 50), 10 ** rng.uniform(-6, -2, 50), rng.uniform(0, 60, (50, 2)))
    slides = replace(slides, log_bayes=np.full(50, np.nan)) if is_snr else slides
    found = Significance.of(candidates, slides, 1e6, 1e10)
    for far in (found.far, found.far_with_signals, found.background.at(np.linspace(60, 0, 500))[0]):
        assert (np.diff(far) >= 0).all()


@pytest.mark.parametrize(("is_snr", "fall"), [(False, np.exp(-1)), (True, np.exp(-10.5))])
def test_just_beyond_a_slide_that_stands_for_many_the_rate_falls_smoothly(is_snr, fall):
    background = RateCurve.of_slides(np.array([10.0, 9]), np.array([1e6, 1e6]), np.zeros((2, 2)), 1.0, is_snr)
    far, is_counted = background.at(np.array([10.0, 11, 100]))
    assert far == pytest.approx([1e6, 1e6 * fall, 1])
    assert is_counted.tolist() == [True, False, False]


@given(st.integers(0, 10_000))
def test_a_rates_error_counts_each_pair_of_events_that_share_a_second(seed):
    rng = np.random.default_rng(seed)
    rate, times = rng.exponential(1, 40), 1.2e9 + rng.uniform(0, 12, (40, 3))
    times[np.arange(40), rng.integers(3, size=40)] = np.nan
    shared = (np.floor(times)[:, None] == np.floor(times)).sum(axis=2)
    np.fill_diagonal(shared, 1)
    plain = [np.sqrt(rate[:n] @ shared[:n, :n] @ rate[:n]) for n in range(1, 41)]
    assert RateCurve.of_slides(-np.arange(40.0), rate, times, 0.1).error[::-1] == pytest.approx(plain)


@pytest.mark.parametrize("per_e_fold", [1e9, 10])
def test_a_rates_error_is_its_scatter_between_days_whether_or_not_the_slides_are_thinned(per_e_fold):
    rng, counted = np.random.default_rng(5), []
    for _ in range(300):
        own = toy_background(rng, singles=120, scatter=1.5, per_e_fold=per_e_fold, loudest=8)
        (far,), _ = own.at(np.array([11.0]))
        counted.append((far, far * own.relative_error(far)))
    far, error = np.transpose(counted)
    assert far.std() > 4 * np.sqrt(far.mean())
    assert np.sqrt(np.mean(error**2)) == pytest.approx(far.std(), rel=0.15)


def test_the_two_sides_of_a_gap_are_not_coincident():
    singles = {"H1": triggers([99.995], [9], [1]), "L1": triggers([5000.005], [9], [1])}
    assert len(unshifted(singles, np.array([[0.0, 100], [5000, 5100]]), PAPER_NETWORK.windows(0.005))) == 0


@pytest.mark.parametrize("focus", [0, 5])
def test_thinned_events_keep_their_rates(focus):
    rng = np.random.default_rng(0)
    estimate, rate = rng.exponential(1, 200_000), np.full(200_000, 0.01)
    true = estimate + rng.normal(0, 0.5, len(estimate))
    rows, weights = thinned(estimate, rate, 300, Focus(focus, 40.0))
    assert 900 * focus < len(rows) < 2500 + 1100 * focus
    assert [weights[true[rows] > x].sum() for x in (1, 4, 8)] == pytest.approx(
        [rate[true > x].sum() for x in (1, 4, 8)], rel=0.12
    )


def test_candidates_are_ranked_and_their_rates_counted_from_slides():
    times, group = np.array([10, 20, 30.05]), SlideGroup.with_step(np.array([[0.0, 100]]), 0.1)
    singles = {
        name: triggers(times + delay, [9, 6, 20], [1, 1, 30]) for name, delay in (("H1", 0), ("L1", 0.005))
    }

    def ranked(loudness):
        own = {
            name: replace(found, snr=loudness(found.snr, found.reduced_chisq))
            for name, found in singles.items()
        }
        slid = cluster([slide(own, group, PAPER_NETWORK.windows(0.005))], 1.0).events
        both = unshifted(own, group.segments, PAPER_NETWORK.windows(0.005)), slid[slid.slide != 0]
        now, slides = (
            events(e.ranking, weight, np.column_stack([e.of(name).end_time for name in own]))
            for e, weight in zip(both, (0.0, 1 / (group.slides - 1)), strict=True)
        )
        now = now.candidates(1.0)
        return now, Significance.of(now, slides, group.live_time, group.background_time)

    (plain, _), (reweighted, found) = map(ranked, (lambda snr, _: snr, reweighted_snr))
    assert plain.time.tolist() == [30.05, 10, 20]
    assert reweighted.time.tolist() == [10, 20, 30.05]
    assert plain.ranking[0] == pytest.approx(20 * np.sqrt(2))
    assert found.with_signals.at(reweighted.ranking)[1].tolist() == [False, True, True]
    assert found.far_with_signals * 99900 / (365.25 * 86400) == pytest.approx([1, 2, 2])
