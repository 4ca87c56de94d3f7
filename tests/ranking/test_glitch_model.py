import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skymax.filter.singles import FIRST_FAMILY, Singles
from skymax.ranking.glitch_model import GlitchModel, Moments
from skymax.ranking.statistics.bayes import Bayes
from skymax.ranking.statistics.reweighted import ReweightedSnr

SECONDS, GAUSSIAN_HZ, BLIPS = 1e5, 2e4, FIRST_FAMILY + 2
NONE = Singles.none()


def singles(power, time, region=2, chisq=1.0):
    ones = np.ones(len(power))
    return Singles(
        np.array(time, float),
        np.full(len(ones), region),
        np.array(power, float),
        chisq * ones,
        GAUSSIAN_HZ * ones,
    )


def gaussian(rng, seconds=SECONDS, dimensions=1):
    """Above a power x they come at GAUSSIAN_HZ √x e^(-x/2), or more slowly falling in more `dimensions`."""
    levels = np.linspace(90, 34, 2000)
    expected = seconds * GAUSSIAN_HZ * np.sqrt(levels) * np.exp(-levels / 2)
    expected *= (levels / 25) ** ((dimensions - 1) / 2)
    count = rng.poisson(expected[-1])
    return singles(
        np.interp(rng.uniform(0, expected[-1], count), expected, levels), rng.uniform(0, seconds, count)
    )


def model_of(found, other=NONE, removed=NONE, seconds=SECONDS):
    return GlitchModel.of(Moments.of(found, removed, [other]), found, seconds)


def left_of(found, model):
    """ln B rises as half the power. This is what the penalty leaves of that."""
    return found.power / 2 - Bayes.penalties(found, model).at(found.time, found.power)


def test_gaussian_noise_and_coincident_signals_are_not_taken_for_glitches():
    rng = np.random.default_rng(0)
    times, power = rng.uniform(0, SECONDS, 900), 36 * rng.random(900) ** (-2 / 3)
    found, other = (Singles.join([gaussian(rng), singles(power[:n], times[:n])]) for n in (900, 450))
    assert not len(model_of(found, other).weight)


@pytest.mark.parametrize("dimensions", [1, 2, 3, 4])
def test_a_year_of_gaussian_noise_in_a_whole_bank_has_no_glitches(dimensions):
    """A χ² field's peaks above x go as x^(d/2) e^(-x/2): time is one dimension, and the bank adds others."""
    assert not len(model_of(gaussian(np.random.default_rng(4), 3e7, dimensions), seconds=3e7).weight)


def test_a_loud_single_counts_only_as_much_as_its_glitches_are_rare():
    """What is left is ln of the Gaussian singles' density over the glitches', but for e^(-ρ²/2)."""
    rng = np.random.default_rng(1)
    glitches = singles(36 * rng.random(2000) ** (-2 / 3), rng.uniform(0, SECONDS, 2000))
    model, power = (
        model_of(Singles.join([gaussian(rng), glitches]), gaussian(rng)),
        np.array([80.0, 120, 180]),
    )
    assert set(model.region) == {2}
    density, gaussian_density = 1.5 * 2000 / SECONDS * 36**1.5 * power**-2.5, GAUSSIAN_HZ / 2 * np.sqrt(power)
    # A quieter glitch counts as the cube of its share of the power, which raises the density by this factor.
    density *= 2 - (36 / power) ** 1.5
    left = left_of(singles(power, [-10, -20, -30]), model)
    assert left == pytest.approx(np.log(gaussian_density / density), abs=0.2)


def test_a_penalty_holds_only_at_its_own_moment():
    found = singles([100], [5])
    penalties = Bayes.penalties(found, model_of(found))
    near, far = penalties.at(np.array([5.05, 5.2]), np.full(2, 100.0))
    assert near > 0 == far


@given(st.floats(36, 1e5), st.sampled_from([2, 5, BLIPS]))
def test_a_single_never_counts_against_itself(power, region):
    rng = np.random.default_rng(2)
    others = singles(64 * rng.random(20) ** -2, rng.uniform(10, 1000, 20), region)
    # A loud thing has quieter singles about it.
    itself = Singles.join([singles([power], [5], region), singles([0.7 * power] * 2, [4.6, 5.3], region)])
    with_it, without = (model_of(found, seconds=1e3) for found in (Singles.join([others, itself]), others))
    assert left_of(itself[0], with_it) == pytest.approx(left_of(itself[0], without), abs=0.1)


@given(st.integers(0, 1000))
def test_a_louder_single_is_never_left_with_less(seed):
    rng = np.random.default_rng(seed)
    count = rng.integers(0, 200)
    model = model_of(singles(np.exp(rng.uniform(3.6, 12, count)), rng.uniform(0, SECONDS, count)))
    power = np.geomspace(30, 1e6, 100)
    assert (np.diff(left_of(singles(power, -10.0 * np.arange(1, 101)), model)) > -0.01).all()


@pytest.mark.parametrize(("snr", "chisq"), [(243, 1000), (243, 1), (1e4, 1e5)])
def test_no_lone_single_is_left_with_as_much_as_two_signals_of_snr_8(snr, chisq):
    found = singles([snr**2], [5], chisq=chisq)
    assert left_of(found, model_of(found, seconds=100)) < 64


def test_a_bad_chisq_costs_unless_another_template_fits_better():
    model, bad = model_of(singles([30], [0])), singles([45], [5], chisq=8)
    assert left_of(bad, model) == pytest.approx(45 / 2 / np.cbrt((1 + (8 / 2.025) ** 3) / 2), abs=0.01)
    assert left_of(singles([45], [5], chisq=1.9), model) == pytest.approx(45 / 2, abs=0.01)
    assert left_of(Singles.join([singles([50], [5.02], 3), bad]), model)[0] == pytest.approx(25, abs=0.1)


def test_every_single_on_a_glitchs_slope_pays_for_its_chisq():
    """Each has a louder neighbour, but none of those fits."""
    slope = singles([100, 130, 160, 190], 5 + 0.08 * np.arange(4), chisq=50)
    for penalties in (
        Bayes.penalties(slope, model_of(slope)),
        ReweightedSnr.penalties(slope, model_of(slope)),
    ):
        assert (slope.power / 2 - penalties.at(slope.time, slope.power) < 10).all()


def test_what_blips_do_to_a_region_is_not_held_against_a_signal_that_no_wavelet_fits():
    rng = np.random.default_rng(2)
    power, times = 50 * rng.random(500) ** -2, rng.uniform(0, SECONDS, 500)
    found = Singles.join([gaussian(rng), singles(power, times, BLIPS), singles(0.9 * power, times + 0.02)])
    assert set(model_of(found, gaussian(rng)).region) == {BLIPS}


def test_glitches_that_were_removed_tell_how_likely_the_ones_that_are_left_are():
    rng = np.random.default_rng(3)
    removed, left = (
        singles(np.full(300, 400.0), rng.uniform(0, SECONDS, 300), BLIPS),
        singles([60], [-5], BLIPS),
    )
    expected = np.log(GAUSSIAN_HZ * 60**1.5 / (3 * 300 / SECONDS))
    assert left_of(left, model_of(left, removed=removed)) == pytest.approx(expected, abs=0.1)


def test_one_coincidence_does_not_excuse_the_loud_glitches():
    """The coincidence, a signal's or chance's, rings for a while in both detectors."""
    times = np.array([20.0, 20.3, 20.6])
    model = model_of(singles([113, 70, 60, 187], [*times, 44]), singles([40, 40, 40], times), seconds=48.0)
    assert (model.time.tolist(), model.weight) == ([44], pytest.approx([1]))
