import numpy as np
import pytest

from skymax.coincidence.noise_tails import LEVELS, Counts, Penalties
from skymax.filter.singles import BLIPS, Singles

SECONDS, GAUSSIAN_HZ = 1e5, 2e4


def singles(power, time, region=2, chisq=1.0):
    ones = np.ones(len(power))
    return Singles(
        np.array(time, float),
        np.full(len(ones), region),
        np.array(power, float),
        chisq * ones,
        GAUSSIAN_HZ * ones,
    )


def gaussian(rng):
    """Above a power x they come at GAUSSIAN_HZ √x e^(-x/2)."""
    levels = np.linspace(90, 30, 2000)
    expected = SECONDS * GAUSSIAN_HZ * np.sqrt(levels) * np.exp(-levels / 2)
    count = rng.poisson(expected[-1])
    return singles(
        np.interp(rng.uniform(0, expected[-1], count), expected, levels), rng.uniform(0, SECONDS, count)
    )


def glitches_of(own, other):
    counts = Counts.none()
    counts.add(own, [other], SECONDS)
    return counts.glitches()


def test_gaussian_noise_and_coincident_signals_are_not_taken_for_glitches():
    rng = np.random.default_rng(0)
    times, power = rng.uniform(0, SECONDS, 900), 36 * rng.random(900) ** (-2 / 3)
    own, other = (Singles.join([gaussian(rng), singles(power[:n], times[:n])]) for n in (900, 450))
    assert not glitches_of(own, other).any()


def test_a_loud_single_counts_only_as_much_as_its_glitches_are_rare():
    """ln B rises as half the power. What the penalty leaves of that is -ln of the glitches' density."""
    rng = np.random.default_rng(1)
    glitches = singles(36 * rng.random(2000) ** (-2 / 3), rng.uniform(0, SECONDS, 2000))
    found = glitches_of(Singles.join([gaussian(rng), glitches]), gaussian(rng))
    assert not found[[0, 1, 3, BLIPS]].any()
    power, times = np.array([80.0, 200, 900]), np.array([10.0, 20, 30])
    penalties = Penalties(singles(power, times), found)
    density, gaussian_density = 1.5 * 2000 / SECONDS * 36**1.5 * power**-2.5, GAUSSIAN_HZ / 2 * np.sqrt(power)
    assert power / 2 - penalties.at(times + 0.05, np.full(3, 2)) == pytest.approx(
        np.log(gaussian_density / density), abs=0.2
    )
    assert not penalties.at(times + 0.2, np.full(3, 2)).any()
    assert not penalties.at(times, np.full(3, 3)).any()


def test_a_bad_chisq_costs_and_a_blip_counts_against_every_region():
    bad, good = (
        Penalties(singles([100], [5], chisq=value), None).at(np.array([5.0]), np.array([2]))
        for value in (8, 1.9)
    )
    assert (bad[0], good[0]) == (pytest.approx(50 - 50 / np.cbrt((1 + (8 / 2.3) ** 3) / 2)), 0)
    blip = singles([100], [5], BLIPS)
    assert (
        Penalties(blip, glitches_of(blip, Singles.none())).at(np.full(2, 5.0), np.array([0, 4])) > 20
    ).all()


def test_what_blips_do_to_a_region_is_not_held_against_a_signal_that_no_blip_fits():
    rng = np.random.default_rng(2)
    power, times = 50 * rng.random(500) ** -2, rng.uniform(0, SECONDS, 500)
    own = Singles.join([gaussian(rng), singles(power, times, BLIPS), singles(0.9 * power, times + 0.02)])
    found = glitches_of(own, gaussian(rng))
    assert found[BLIPS].all()
    assert not found[2].any()


def test_a_long_tail_of_loud_glitches_implies_no_more_quiet_ones_than_were_seen():
    rng = np.random.default_rng(3)
    loud = singles(np.full(300, 400.0), rng.uniform(0, SECONDS, 300))
    assert glitches_of(loud, Singles.none())[2] / LEVELS**1.5 * SECONDS == pytest.approx(300, rel=0.1)


@pytest.mark.parametrize("dimensions", [1, 2, 3, 4])
def test_a_year_of_gaussian_noise_in_a_whole_bank_has_no_glitches(dimensions):
    """A χ² field's peaks above x go as x^(d/2) e^(-x/2): time is one dimension, and the bank adds others."""
    seconds, scaled_at = 3e7, 25.0
    foretold = seconds * GAUSSIAN_HZ * np.sqrt(LEVELS) * np.exp(-LEVELS / 2) * np.ones((BLIPS + 1, 1))
    seen = np.random.default_rng(4).poisson(foretold * (LEVELS / scaled_at) ** ((dimensions - 1) / 2))
    assert not Counts(seen, 0 * seen, foretold, seconds).glitches().any()


@pytest.mark.parametrize("region", [5, BLIPS])
def test_one_coincidence_does_not_excuse_a_loud_glitch_nearby(region):
    """As 3 s after GW191103. The coincidence, a signal's or chance's, rings for a while in both detectors."""
    times = np.array([20.0, 20.3, 20.6])
    own, counts = singles([113, 70, 60, 187], [*times, 44], region), Counts.none()
    counts.add(own, [singles([40, 40, 40], times)], 48.0)
    assert Penalties(own, counts.glitches()).at(np.array([44.0]), np.array([5]))[0] > 187 / 2 - 30
