import numpy as np
import pytest

from skymax.coincidence.candidates import rank
from skymax.coincidence.rankings import plain_snr, reweighted_snr
from skymax.coincidence.ring import Ring
from skymax.coincidence.tiers import thinned
from skymax.config import BackgroundConfig
from skymax.filter.triggers import Triggers


def triggers(times, snr, chisq):
    return Triggers(
        np.zeros(len(times), np.int32),
        np.array(times, float),
        np.array(snr, np.float32),
        reduced_chisq=np.array(chisq, float),
    )


def test_candidates_are_ranked_and_their_rates_counted_from_slides():
    times, ring = np.array([10, 20, 30.05]), Ring.with_step(np.array([[0.0, 100]]), 0.1)
    singles = {
        name: triggers(times + delay, [9, 6, 20], [1, 1, 30]) for name, delay in (("H1", 0), ("L1", 0.005))
    }
    plain, reweighted = (
        rank(singles, ranking, ring, BackgroundConfig()) for ranking in (plain_snr, reweighted_snr)
    )
    assert plain.events.time.tolist() == [30.05, 10, 20]
    assert reweighted.events.time.tolist() == [10, 20, 30.05]
    assert reweighted.network_snr[-1] == pytest.approx(20 * np.sqrt(2))
    assert reweighted.far_kind.tolist() == ["upper bound", "counted", "counted"]
    assert reweighted.far * 99900 / (365.25 * 86400) == pytest.approx([1, 2, 2])


def test_the_two_sides_of_a_gap_are_not_coincident():
    singles = {"H1": triggers([99.995], [9], [1]), "L1": triggers([5000.005], [9], [1])}
    ring = Ring.with_step(np.array([[0.0, 100], [5000, 5100]]), 0.1)
    assert len(rank(singles, reweighted_snr, ring, BackgroundConfig())) == 0


@pytest.mark.parametrize("detectors", [("H1", "L1"), ("H1", "L1", "V1")])
def test_tiers_of_fewer_slides_give_the_rates_of_all_the_slides(detectors):
    rng, ring = (
        np.random.default_rng(0),
        Ring.with_step(np.array([[0.0, 1000], [3000, 4000]]), 0.1, len(detectors)),
    )
    singles = {
        name: triggers(
            np.sort(ring.spans[:, 0].repeat(150) + 1000 * rng.random(300)),
            np.sqrt(20 + rng.exponential(2, 300)),
            np.ones(300),
        )
        for name in detectors
    }
    whole, tiered = (
        rank(singles, plain_snr, ring, BackgroundConfig(max_coincidences=most)).background
        for most in (10**6, 4000)
    )
    levels = np.interp(np.log([1e3, 5e3, 1.5e4]), np.log(whole.far), whole.ranking)
    assert len(tiered.far) < len(whole.far) / 2
    assert tiered.at(levels)[0] == pytest.approx(whole.at(levels)[0], rel=0.15)
    assert tiered.far[0] == whole.far[0]


def test_thinned_events_keep_their_rates():
    rng = np.random.default_rng(0)
    estimate, rate = rng.exponential(1, 200_000), np.full(200_000, 0.01)
    true = estimate + rng.normal(0, 0.5, len(estimate))
    rows, weights = thinned(estimate, rate, 300)
    assert len(rows) < 2500
    assert [weights[true[rows] > x].sum() for x in (1, 4, 8)] == pytest.approx(
        [rate[true > x].sum() for x in (1, 4, 8)], rel=0.12
    )
