import numpy as np
import pytest
from study import region

from skymax.bank.fitted import FittingFactors
from skymax.config import SensitivityConfig
from skymax.physics.parameters import chirp_mass, mass_ratio
from skymax.physics.population import draw_injections
from skymax.sensitivity import beta as sensitivity
from skymax.sensitivity import effectualness
from skymax.sensitivity.averages import Population


def population(seed=0, count=3000, boost=False):
    rng = np.random.default_rng(seed)
    injections = draw_injections(region("nsbh"), rng, count, boost_rare=boost)
    aligned = 1 - 0.02 * mass_ratio(injections.binaries) * rng.random(count)
    sigma = chirp_mass(injections.binaries) ** (5 / 6) * rng.uniform(0.2, 1, count)
    found = FittingFactors(
        np.column_stack([aligned, np.full(count, 0.93)]), np.zeros((count, 2), int), sigma, np.full(count, 1j)
    )
    return Population(injections, found, region("nsbh"), SensitivityConfig())


def thresholds(aligned_search, sub_search, width=0.0):
    entries = {"aligned_search": aligned_search, "sub_search": sub_search}
    return {"confidence": 0.9} | {
        role: {"snr": snr, "low": snr - width, "high": snr + width} for role, snr in entries.items()
    }


def test_beta_and_the_effective_fitting_factor_are_the_papers_sums():
    signals = population()
    (aligned, precessing), weight = (
        signals.found.by_bank.T,
        signals.found.sigma**3 * chirp_mass(signals.injections.binaries) ** (-5 / 6),
    )
    found = sensitivity.summarise(signals, thresholds(9.79, 9.92), thresholds(0, 10.44))
    alone = np.sum(weight * (aligned / 9.79) ** 3)
    assert found["found"]["beta"] == pytest.approx(
        np.sum(weight * np.maximum(aligned / 9.92, precessing / 10.44) ** 3) / alone
    )
    assert found["limit"]["beta"] == pytest.approx(
        np.sum(weight * np.maximum(aligned / 9.92, 1 / 10.44) ** 3) / alone
    )
    assert [entry["exponent"] for entry in found["found"]["by_exponent"]] == pytest.approx([-5 / 6, -5 / 2])
    summary = effectualness.summarise(signals)
    assert summary["aligned"]["effective_fitting_factor"] == pytest.approx(
        np.average(aligned**3, weights=weight) ** (1 / 3)
    )
    assert summary["precessing"]["signal_recovery_fraction"] == pytest.approx(
        np.average(np.maximum(aligned, 0.93) ** 3, weights=weight)
    )


def test_maps_show_where_the_gain_is_and_mask_thin_bins():
    grid = sensitivity.summarise(population(), thresholds(9.79, 9.92), thresholds(0, 10.44))["found"]["maps"][
        "mass"
    ]
    assert grid["count"].sum() == 3000
    assert np.array_equal(np.isnan(grid["value"]), grid["count"] < 20)
    assert np.nanmax(grid["value"][:, 0]) == pytest.approx((9.79 / 9.92) ** 3)
    assert np.nanmax(grid["value"][:, 7]) > 1.02


def test_monte_carlo_errors_match_the_scatter_and_boosting_adds_no_bias():
    plain, boosted = (
        [effectualness.summarise(population(seed, 400, boost))["aligned"] for seed in range(40)]
        for boost in (False, True)
    )
    values = [[entry["effective_fitting_factor"] for entry in runs] for runs in (plain, boosted)]
    assert np.std(values[0]) == pytest.approx(
        np.mean([entry["effective_fitting_factor_error"] for entry in plain]), rel=0.25
    )
    assert np.mean(values[1]) == pytest.approx(np.mean(values[0]), abs=3 * np.std(values[0]) / np.sqrt(20))


def test_the_thresholds_intervals_widen_betas():
    sharp, wide = (
        sensitivity.summarise(population(), thresholds(9.79, 9.92, w), thresholds(0, 10.44, w))["found"]
        for w in (0, 0.3)
    )
    assert sharp["high"] - sharp["beta"] == pytest.approx(1.645 * sharp["monte_carlo_error"], rel=1e-3)
    assert wide["low"] < sharp["low"] - 0.002
    assert wide["high"] > sharp["high"] + 0.002


def test_the_injection_check_counts_each_search_at_its_own_thresholds():
    expected, recovered = (
        np.array([[9.5, 9], [8, 12], [12, 0], [5, 5]]),
        np.array([[9.2, 0], [0, 10.9], [12, 0], [0, 0]]),
    )
    check = sensitivity.injection_check(expected, recovered, sensitivity.SearchThresholds(9, 9.4, 11))
    assert [
        check[search][source] for search in ("aligned", "precessing") for source in ("shortcut", "found")
    ] == [0.5, 0.5, 0.75, 0.25]


def test_the_error_covers_the_scatter_between_banks():
    """Each bank serves its 200 patches with its own luck, and a few patches hold most of the weight."""

    def measured(seed):
        rng, patch = np.random.default_rng(seed), np.arange(20_000) % 200
        found = 0.97 + 0.005 * rng.standard_normal(200)[patch] + 0.01 * rng.standard_normal(20_000)
        return effectualness.effective_fitting_factor(found, 1 / (1.0 + patch), patch)

    runs = {key: np.array([measured(seed)[key] for seed in range(150)]) for key in measured(0)}
    scatter = runs["effective_fitting_factor"].std()
    assert runs["effective_fitting_factor_error"].mean() == pytest.approx(scatter, rel=0.15)
    assert runs["effective_fitting_factor_sampling_error"].mean() < 0.3 * scatter
