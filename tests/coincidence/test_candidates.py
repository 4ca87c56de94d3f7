import numpy as np
import pytest

from skymax.coincidence.candidates import rank
from skymax.coincidence.rankings import plain_snr, reweighted_snr
from skymax.coincidence.ring import Ring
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
