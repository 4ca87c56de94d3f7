"""One list for coincident and single detectors' events, and p_astro, in a toy search whose truth is known."""

import numpy as np
import pytest
from scipy.stats import poisson

from skymax.physics.parameters import YEAR_S
from skymax.ranking.events import RankedEvents
from skymax.significance.assessment import Assessment, Exposure

DAY_S, SLIDES = 86400.0, 200
LEAST, OFFSET = (
    22.0,
    20.0,
)  # the least height (half the squared SNR) that is listed; a height less its ranking
PENALISED = 23.0  # above this height the glitch penalty crowds signals together
NOISE = 60.0  # the coincident false alarms above `LEAST` in a day
EXPOSURE = Exposure(DAY_S, SLIDES * DAY_S, np.array([DAY_S / 2, 0]), np.array([1.5, 1]) * DAY_S, 0.15, 1.0)


def events(heights, times, weight, detectors):
    """`times` is (event, 2). Only the first so many `detectors` are live."""
    is_live = np.where(np.arange(2) < detectors, 1, np.nan)
    snr = np.sqrt(2 * heights[:, None] / detectors + 4) * is_live
    blank = np.zeros(len(heights))
    return RankedEvents(
        heights - OFFSET, blank, blank.astype(int), blank + weight, times * is_live, snr, snr, snr
    )


def toy_search(rng, loud_signals=0.0, glitches=0.0, rate=None):
    """A day of two detectors and half a day of the first alone. Also return the signals' times."""

    def noise(mean):
        return LEAST + rng.exponential(size=rng.poisson(mean))

    def like_signals(above_50):
        heights = LEAST * rng.random(rng.poisson(above_50 * (50 / LEAST) ** 1.5)) ** (-2 / 3)
        return np.minimum(heights, PENALISED * (heights / PENALISED) ** (2 / 3))

    def at(heights, start, end, weight, detectors, is_slid=False):
        times = rng.uniform(start, end, (len(heights), 1 + is_slid)) * DAY_S * np.ones(2)
        return events(heights, times, weight, detectors)

    signals = (
        at(like_signals(0.85 * loud_signals), 0, 1, 0, 2),
        at(like_signals(0.15 * loud_signals), 1, 1.5, 0, 1),
    )
    # The first detector's noise is the same whether it is alone or not.
    alone, beside = (np.append(noise(0.3 * NOISE * days), like_signals(glitches * days)) for days in (0.5, 1))
    alone = RankedEvents.join([at(alone, 1, 1.5, 0, 1), signals[1]])
    counted = RankedEvents.join([alone, at(beside, 0, 1, 0, 1)])
    counted.weight[:] = 1
    # The slides' common events are sampled, as a search's are.
    common, rare = noise(10 * NOISE), 4 + noise(SLIDES * NOISE * np.exp(-4))
    slid = at(common[common < LEAST + 4], 0, 1, 1 / 10, 2, True), at(rare, 0, 1, 1 / SLIDES, 2, True)
    everything = RankedEvents.join([at(noise(NOISE), 0, 1, 0, 2), signals[0], *slid, alone, counted])
    return Assessment.of(everything, EXPOSURE, 0.0, False, rate), np.append(signals[0].time, signals[1].time)


@pytest.mark.parametrize("glitches", [0, 3])
def test_noise_gives_as_many_candidates_as_their_rates_claim(glitches):
    rng, levels = np.random.default_rng(1), np.array([0.1, 1, 3, 10, 20])
    searches = [toy_search(rng, glitches=glitches)[0] for _ in range(100)]
    false_alarms = np.concatenate([each.significance.far for each in searches]) * EXPOSURE.live_time / YEAR_S
    low, high = poisson.interval(0.999, levels * len(searches))
    found = (false_alarms[:, None] <= levels).sum(axis=0)
    # A single detector's count moves in steps of a third, which can leave that much of the budget unused.
    assert (found <= high).all() and (found >= low - len(searches) / 3 * (levels >= 1)).all()
    assert np.mean([each.odds.p_astro.max() > 0.9 for each in searches]) <= 0.03


def test_a_single_detector_claims_no_less_than_one_in_its_time_and_does_not_hold_coincidences_back():
    found, signals = toy_search(np.random.default_rng(2), loud_signals=10, glitches=10)
    false_alarms = found.significance.far * EXPOSURE.live_time / YEAR_S
    is_single = found.candidates.lone_detector == 0
    assert false_alarms[is_single].min() >= 1 / 3
    assert not found.significance.is_confident[is_single].any()
    assert np.isin(found.candidates.time[found.significance.is_confident], signals).sum() > 10
    assert (np.diff(false_alarms) >= 0).all() and (np.diff(found.candidates.ranking) <= 0).all()
    assert found.candidates.lone_detector[is_single].size > 10


@pytest.mark.parametrize("glitches", [0, 3])
def test_p_astro_is_the_share_of_signals(glitches):
    rng, p_astro, is_signal, counts = np.random.default_rng(3), [], [], []
    for _ in range(60):
        found, signals = toy_search(rng, 8, glitches)
        p_astro.append(found.odds.p_astro)
        is_signal.append(np.isin(found.candidates.time, signals))
        counts.append(found.odds.loud_signals)
    p_astro, is_signal = np.concatenate(p_astro), np.concatenate(is_signal)
    for low in np.arange(0, 1, 0.2):
        rows = (p_astro > max(low, 0.02)) & (p_astro <= low + 0.2)
        error = np.sqrt(np.sum(p_astro[rows] * (1 - p_astro[rows]))) / rows.sum()
        assert is_signal[rows].mean() == pytest.approx(p_astro[rows].mean(), abs=3 * error + 0.02)
    assert np.mean([low < 8 < high for low, _, high in counts]) > 0.75


def test_with_a_given_rate_p_astro_is_the_closed_form():
    found, _ = toy_search(np.random.default_rng(4), 20, rate=20 * YEAR_S / EXPOSURE.live_time)
    heights = found.candidates.ranking + OFFSET
    rows = (found.candidates.lone_detector < 0) & (heights < 30)
    power = np.where(heights > PENALISED, 2.25, 1.5)
    louder = 20 * 0.85 * (50 / PENALISED) ** 1.5 * (PENALISED / heights) ** power
    signals, noise = power * louder / heights, NOISE * np.exp(LEAST - heights)
    assert found.odds.p_astro[rows] == pytest.approx((signals / (signals + noise))[rows], abs=0.02)
    assert np.ptp(found.odds.p_astro[rows]) > 0.5


def test_a_loud_candidate_is_likely_though_the_slides_are_empty():
    loud = events(np.array([80.0]), np.array([[5.0, 5.0]]), 0, 2)
    found = Assessment.of(loud, EXPOSURE._replace(alone_s=np.zeros(2), single_share=0.0), 1.0, False)
    assert found.odds.p_astro[0] > 0.9
