"""The long checks in scripts/validation can fail."""

from types import SimpleNamespace

import numpy as np
import pytest

from scripts.docs.recorded import recorded
from scripts.validation import check_fitting_factors, check_models, check_seeds, check_thresholds
from scripts.validation.pass_marks import Mark, conclude
from scripts.validation.search_checks import counted, injected, reference


@pytest.mark.parametrize(
    "mark",
    [Mark("low", 0.89, least=0.9), Mark.near("far", 1.2, 1, 0.1), Mark("nan", np.nan), Mark("none", None)],
    ids=lambda mark: mark.what,
)
def test_one_missed_mark_fails_the_check(mark, capsys):
    with pytest.raises(SystemExit, match="missed 1 of its 2"):
        conclude([Mark("true", np.True_, least=1), mark])
    assert [line[:4] for line in capsys.readouterr().out.splitlines()] == ["pass", "FAIL"]


def test_a_check_with_no_marks_fails():
    with pytest.raises(SystemExit, match="measured nothing"):
        conclude([])


@pytest.mark.parametrize(
    ("script", "record", "spoiled", "value"),
    [
        (check_models, "model-check", "IMRPhenomD/least_match", 0.99),
        (check_models, "model-check", "IMRPhenomD", {"refused": "it broke"}),
        (check_fitting_factors, "fitting-factor-check", "xp_bank/share_within_0.003_in_both_banks", 0.9),
        (check_seeds, "seed-check", "aligned/standard_deviation", 0.004),
        (check_thresholds, "threshold-check", "aligned/coverage_of_90_percent_intervals/counted", 0.6),
        (check_thresholds, "threshold-check", "aligned/unshifted/events", 20),
        (reference, "search-check/reference/BBH harmonic", "mean", 0.3),
        (counted, "search-check/counted/BBH heavy", "slope", 0.5),
        (injected, "search-check/injected/BBH heavy", "loud_found", 120),
    ],
)
def test_a_recorded_check_passes_until_a_figure_is_spoiled(script, record, spoiled, value):
    def inside(found, keys):
        for key in keys:
            found = found[key]
        return found

    marks, (name, *keys) = script.marks, record.split("/")
    found = inside(recorded(name), keys)
    conclude(marks(found))
    *keys, last = (int(key) if key.isdigit() else key for key in spoiled.split("/"))
    inside(found, keys)[last] = value
    with pytest.raises(SystemExit, match="missed"):
        conclude(marks(found))


@pytest.mark.parametrize(("ratio", "passes"), [(1.0, True), (0.89, True), (0.86, False), (1.14, False)])
def test_a_count_must_be_within_a_tenth_of_the_sampled_rate_and_its_own_error(ratio, passes):
    row = {"far_per_year": 100, "counted_over_sampled": ratio, "interval": [ratio - 0.03, ratio + 0.03]}
    found = {"snr": [row] * 2, "bayes": [row] * 2, "slope": 1.0, "slope_of_sampled": 1.0}
    assert all(mark.is_met for mark in counted.marks(found)) == passes


@pytest.mark.parametrize("lost_from", [np.inf, 16.0, 30.0])
def test_a_search_that_loses_loud_signals_loses_their_volume(lost_from):
    rng, needed = np.random.default_rng(0), np.full(200_000, 8.0)
    population = SimpleNamespace(found=SimpleNamespace(sigma=np.ones(len(needed))), volume=lambda far: far**3)
    snr = injected.draw_snr(needed, rng)
    is_found = (snr + rng.standard_normal(len(snr)) > needed) & (snr < lost_from)
    found = injected.compare(population, needed, snr, is_found)
    whole = np.mean((8 + rng.standard_normal(10**6)) ** -3.0) - 60.0**-3
    expected = 1 - max(lost_from**-3 - 60.0**-3, 0) / whole
    assert found["volume_over_foretold"] == pytest.approx(expected, abs=0.01)
    assert all(mark.is_met for mark in injected.marks(found)) == np.isinf(lost_from)
