import numpy as np
import pytest
from toy_slides import toy_background

from skymax.sensitivity.campaign import Campaign
from skymax.significance.rate_curve import RateCurve


def curve(falling_levels, rate, least_rate, error):
    rate, error = rate[::-1], error[::-1]
    return RateCurve(falling_levels[::-1], rate, rate - error, rate + error, error, least_rate, is_snr=False)


def test_a_volumes_error_holds_that_of_the_threshold():
    # The rate falls as e^-ranking, and each unit of ranking holds 1 Gpc³ of signals.
    ranking, levels = np.linspace(0, 20, 4000), np.linspace(20, 0, 2001)
    far, blank = 1e5 * np.exp(-levels), np.zeros(len(ranking))
    campaign = Campaign(blank, blank, blank, blank, ranking, blank + 20 / len(ranking))
    exact, rough = (campaign.sensitivity(curve(levels, far, far[0], x * far)) for x in (0, 0.3))
    for first, second in zip(exact, rough, strict=True):
        assert first["volume_gpc3"] == pytest.approx(20 - np.log(1e5 / first["far_per_year"]), abs=0.02)
        added = np.sqrt(second["volume_error_gpc3"] ** 2 - first["volume_error_gpc3"] ** 2)
        assert added == pytest.approx(0.3, rel=0.01)


def test_signals_beyond_the_loudest_slide_do_not_move_with_the_threshold():
    # As above, but the slides end at one a year, where 8.5 Gpc³ are found.
    ranking, levels = np.linspace(0, 20, 4000), np.linspace(np.log(1e5), 0, 2001)
    far, blank = np.exp(levels[0] - levels), np.zeros(len(ranking))
    campaign = Campaign(blank, blank, blank, blank, ranking, blank + 20 / len(ranking))
    exact, rough = (campaign.sensitivity(curve(levels, far, 1.0, x * far))[-1] for x in (0, 0.3))
    assert rough["far_per_year"] == 1
    added = np.sqrt(rough["volume_error_gpc3"] ** 2 - exact["volume_error_gpc3"] ** 2)
    assert added == pytest.approx(0.3, rel=0.02)


@pytest.mark.parametrize(
    ("events", "rate_error", "stated_over_scatter"), [(1000, 0.45, 1.0), (200, 0.6, 0.75), (30, 0.75, 0.6)]
)
def test_the_thresholds_error_is_its_scatter_between_days_until_a_few_singles_make_the_rate(
    events, rate_error, stated_over_scatter
):
    # This measures the limit that docs/ranking.md gives. The threshold has that many `events` above it.
    rng, ranking, blank = np.random.default_rng(7), np.linspace(0, 40, 40_000), np.zeros(40_000)
    campaign, days = Campaign(blank, blank, blank, blank, ranking, blank + 1e-3), []
    for _ in range(400):
        own = toy_background(rng, singles=400, scatter=3, per_e_fold=30, rate=100 / events)
        row = next(row for row in campaign.sensitivity(own) if row["far_per_year"] == 100)
        days.append((row["volume_gpc3"], row["volume_error_gpc3"], own.relative_error(100)))
    volume, error, share = np.transpose(days)
    assert share.mean() == pytest.approx(rate_error, abs=0.05)
    assert np.sqrt(np.mean(error**2)) / volume.std() == pytest.approx(stated_over_scatter, rel=0.15)
