import numpy as np
import pytest
from study import banks, random_templates

from skymax.coincidence.slide_group import SlideGroup
from skymax.coincidence.slides import cluster, slide
from skymax.config import BackgroundConfig, ThresholdsConfig
from skymax.errors import SkymaxError
from skymax.filter.running import FilterRun, filter_excerpts
from skymax.filter.triggers import Triggers
from skymax.physics.grid import NoiseBand
from skymax.physics.network import PAPER_NETWORK, Network
from skymax.physics.noise_curve import NoiseCurve
from skymax.physics.parameters import YEAR_S
from skymax.significance.clustering_correction import predict
from skymax.significance.counting import count_above
from skymax.significance.prediction import Prediction
from skymax.significance.thresholds import Estimates, predicted_curve
from skymax.strain.simulating import noise_chunk
from skymax.strain.sources import Simulated
from skymax.strain.whitened import Excerpt
from skymax.waveforms.failures import Failures

CONFIG = BackgroundConfig()


def both(band):
    return {"H1": band, "L1": band}


def slid(bank, band, chunks, threshold=5.0):
    singles = {}
    for detector in ("H1", "L1"):
        excerpts = [
            Excerpt.from_periodic(noise_chunk(band, 1, detector, chunk, 512), band) for chunk in range(chunks)
        ]
        singles[detector] = Triggers.join(filter_excerpts(bank, band, excerpts, threshold, 1.0, Failures(0)))
    group = SlideGroup.with_step(np.concatenate([excerpt.segments for excerpt in excerpts]), 0.1)
    slides = slide(singles, group, PAPER_NETWORK.windows(CONFIG.timing_allowance))
    return cluster([slides], 1.0), len(slides.events)


@pytest.fixture(scope="module", params=[0, 1], ids=["aligned", "precessing"])
def measured(request, band):
    bank = banks("bbh", (9, 10))[request.param]
    return *slid(bank, band, 6), predict(bank, both(band), CONFIG, 1), bank


def test_the_rate_for_aligned_templates_has_a_closed_form():
    prediction = Prediction(
        1e4, np.zeros((2, 1)), np.full((2, 1), 80.0), np.array([7.0, 9]), np.ones((1, 2)), 5.0, 0, 0.015, 0
    )
    rng, snr = np.random.default_rng(0), 9.0
    # Rice: N(ρ) = √(2π) σ ρ exp(-ρ²/2), and the pairs are ∫ -N'(ρ1) N(ρ2) dρ1 with ρ2 as low as allowed.
    first = rng.uniform(5, 11, 2_000_000)
    second = np.sqrt(np.maximum(snr**2 - first**2, 25))
    pairs = 6 * np.mean(2 * np.pi * 80**2 * (first**2 - 1) * second * np.exp(-(first**2 + second**2) / 2))
    assert prediction.rate(np.array([snr])) == pytest.approx(YEAR_S * 1e4 * 0.03 * pairs, rel=0.01)


@pytest.mark.slow
def test_the_prediction_matches_the_slides_before_and_after_clustering(measured, band):
    background, unclustered, prediction, bank = measured
    independent = predict(bank, both(band), BackgroundConfig(cluster_window=0), 1)
    everything = independent.rate(np.array([7.0]))[0] * background.years
    assert unclustered == pytest.approx(everything, rel=0.15)
    counts, snr = count_above(background, np.array([7.3]), 0.99), np.array([7.3])
    assert counts.low[0] < prediction.rate(snr)[0] * background.years < counts.high[0]
    assert independent.rate(snr)[0] * background.years > 1.3 * counts.events[0]


@pytest.mark.slow
def test_the_prediction_matches_the_slides_in_three_unequal_detectors(band):
    bands = {
        "L1": band,
        "V1": NoiseBand(NoiseCurve.from_lal("AdVO4T1800545")),
        "H1": NoiseBand(NoiseCurve.from_lal("aLIGO175MpcT1800545")),
    }
    bank, config = banks("bbh", (9, 10))[0], BackgroundConfig(single_threshold=4.5)
    run = FilterRun(bank, Simulated(bands, 1, range(4), 512), 4.5, 1.0, Failures(0))
    triggers, windows = run.finish(30), Network(tuple(bands)).windows(config.timing_allowance)
    background = cluster(
        [slide(triggers, SlideGroup.with_step(run.segments("H1"), 0.1, 3), windows, 1e6)], 1.0
    )
    far = 600 / background.years
    found = Estimates(background, predict(bank, bands, config, 1), ThresholdsConfig()).at(far)["estimates"]
    loud = background.events[background.events.ranking > found["counted"]["snr"]]
    assert np.mean(loud.members.all(axis=1)) > 0.1
    assert found["predicted"]["snr"] == pytest.approx(found["counted"]["snr"], abs=0.05)


def test_unshifted_counts_agree_with_the_slides(measured):
    zero_lag = Estimates(measured[0], measured[2], ThresholdsConfig()).summary()["zero_lag"]
    assert zero_lag["events"] == pytest.approx(
        zero_lag["expected"], abs=3.5 * np.sqrt(zero_lag["expected"]) + 1
    )


def test_each_threshold_says_where_it_came_from(measured):
    background, _, prediction, _ = measured
    estimates = Estimates(background, prediction, ThresholdsConfig())
    often, seldom, never = (estimates.at(events / background.years) for events in (300, 2, 0.01))
    assert (often["used"], seldom["used"], never["used"]) == ("counted", "extrapolated", "extrapolated")
    assert np.sum(background.events.ranking > often["snr"]) == pytest.approx(300, rel=0.05)
    assert often["low"] < often["estimates"]["extrapolated"]["snr"] < often["high"]
    assert seldom["estimates"]["counted"]["independent_events"] <= 2
    assert never["estimates"]["counted"] is None
    assert often["snr"] < seldom["snr"] < never["snr"]
    with pytest.raises(SkymaxError, match="no counted threshold"):
        Estimates(background, prediction, ThresholdsConfig(estimate="counted")).at(0.01 / background.years)


def test_an_empty_background_falls_back_on_the_prediction(band):
    bank = random_templates("bbh", (20, 21), "aligned", 2)
    background, _ = slid(bank, band, 1, 9.0)
    summary = Estimates(background, predict(bank, both(band), CONFIG, 1), ThresholdsConfig()).summary()
    assert len(background.events) == 0
    assert summary["aligned_search"]["used"] == "predicted"
    assert summary["aligned_search"]["snr"] < summary["sub_search"]["snr"]


def test_copies_of_a_template_add_almost_no_background(band):
    one = random_templates("bbh", (15, 16), "aligned", 1)
    near = one[[0] * 20]
    near.binaries["mass1"] *= 1 + 1e-5 * np.random.default_rng(0).standard_normal(20)
    alone, crowd = (
        predicted_curve(predict(b, both(band), CONFIG, 1), 0.9).threshold(0.01)["snr"] for b in (one, near)
    )
    assert crowd == pytest.approx(alone, abs=0.08)  # twenty independent ones would add 0.39
