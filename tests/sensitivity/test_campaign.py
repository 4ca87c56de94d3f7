import numpy as np
import pytest

from skymax.sensitivity.campaign import Campaign
from skymax.significance.removal import Background


def test_a_volumes_error_holds_that_of_the_threshold():
    # The rate falls as e^-ranking, and each unit of ranking holds 1 Gpc³ of signals.
    ranking, levels = np.linspace(0, 20, 4000), np.linspace(20, 0, 2001)
    far, blank = 1e5 * np.exp(-levels), np.zeros(len(ranking))
    campaign = Campaign(blank, blank, blank, blank, ranking, blank + 20 / len(ranking))
    exact, rough = (campaign.sensitivity(Background(levels, far, far[0], x * far)) for x in (0, 0.3))
    for first, second in zip(exact, rough, strict=True):
        assert first["volume_gpc3"] == pytest.approx(20 - np.log(1e5 / first["far_per_year"]), abs=0.02)
        added = np.sqrt(second["volume_error_gpc3"] ** 2 - first["volume_error_gpc3"] ** 2)
        assert added == pytest.approx(0.3, rel=0.01)


def test_signals_beyond_the_loudest_slide_do_not_move_with_the_threshold():
    # As above, but the slides end at one a year, where 8.5 Gpc³ are found.
    ranking, levels = np.linspace(0, 20, 4000), np.linspace(np.log(1e5), 0, 2001)
    far, blank = np.exp(levels[0] - levels), np.zeros(len(ranking))
    campaign = Campaign(blank, blank, blank, blank, ranking, blank + 20 / len(ranking))
    exact, rough = (campaign.sensitivity(Background(levels, far, 1.0, x * far))[-1] for x in (0, 0.3))
    assert rough["far_per_year"] == 1
    added = np.sqrt(rough["volume_error_gpc3"] ** 2 - exact["volume_error_gpc3"] ** 2)
    assert added == pytest.approx(0.3, rel=0.02)
