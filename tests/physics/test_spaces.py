from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from study import contains, region

from skymax.physics.parameters import chirp_mass, make_binaries, mass_ratio, precession_angles, total_mass
from skymax.physics.population import draw_injections
from skymax.physics.spaces import Space


def draw(space, count=20_000, **options):
    return space.draw(
        np.random.default_rng(1), count, **{"precessing": True, "chirp_times": False, "f_ref": 30.0} | options
    )


@pytest.mark.parametrize("name", ["bbh", "nsbh"])
@pytest.mark.parametrize("chirp_times", [False, True])
def test_masses_follow_plain_rejection_sampling(name, chirp_times):
    space, rng = replace(region(name), excise_antialigned=False), np.random.default_rng(2)
    ours = draw(space, chirp_times=chirp_times)
    if chirp_times:
        eta = ours["mass1"] * ours["mass2"] / total_mass(ours) ** 2
        zero, three = (
            rng.uniform(0, 1.1 * x.max(), 400_000)
            for x in (total_mass(ours) ** (-5 / 3) / eta, total_mass(ours) ** (-2 / 3) / eta)
        )
        mtotal = three / zero
        eta = mtotal ** (-2 / 3) / three
        share = (1 + np.sqrt(1 - 4 * eta[eta < 0.25])) / 2
        masses = mtotal[eta < 0.25] * share, mtotal[eta < 0.25] * (1 - share)
    else:
        masses = rng.uniform(*space.mass1, 100_000), rng.uniform(*space.mass2, 100_000)
    plain = make_binaries(*masses)
    plain = plain[contains(space, plain) & (masses[0] >= masses[1])]
    for quantity in (chirp_mass, mass_ratio):
        assert stats.ks_2samp(quantity(ours), quantity(plain)).pvalue > 0.005


def test_spins_and_orientation_are_isotropic():
    binaries = draw(region("nsbh"))
    size = np.linalg.norm([binaries[f"spin1{axis}"] for axis in "xyz"], axis=0)
    assert stats.kstest(size, "uniform").pvalue > 0.005
    for cosine in (*(binaries[f"spin1{axis}"] / size for axis in "xyz"), np.cos(binaries["inclination"])):
        assert stats.kstest(cosine, "uniform", (-1, 2)).pvalue > 0.005


def test_the_excision_removes_about_the_papers_share():
    everything = draw(replace(region("bbh"), excise_antialigned=False), 200_000)
    assert 1 - contains(region("bbh"), everything).mean() == pytest.approx(0.0038, abs=0.0005)


def ranges(low, high):
    return st.tuples(st.floats(low, high), st.floats(low, high)).map(lambda pair: tuple(sorted(pair)))


@given(ranges(1, 40), ranges(1, 40), ranges(2, 80), ranges(1, 8), st.booleans())
def test_any_space_is_empty_or_gives_only_its_own_points(mass1, mass2, mtotal, ratio, chirp_times):
    space = Space(mass1, mass2, (0.2, 0.9), (0, 0), mtotal, ratio)
    if space.is_empty:
        grid = make_binaries(
            *(m.ravel() for m in np.meshgrid(np.linspace(*mass1, 60), np.linspace(*mass2, 60))), spin1z=0.5
        )
        assert not contains(space, grid).any()
    else:
        assert contains(space, draw(space, 50, chirp_times=chirp_times)).all()


def test_a_fixed_neutron_star_mass_leaves_the_other_uniform():
    binaries = draw(Space((3, 15), (1.4, 1.4), (0, 1), (0, 0)))
    assert (binaries["mass2"] == 1.4).all()
    assert stats.kstest(binaries["mass1"], "uniform", (3, 12)).pvalue > 0.005


def test_boosted_injections_fill_rare_bins_and_weigh_back_to_the_population():
    boosted = draw_injections(region("nsbh"), np.random.default_rng(3), 6000, boost_rare=True)
    wide, usual = (
        precession_angles(b, 100.0)[0] > np.pi / 2 for b in (boosted.binaries, draw(region("nsbh"), 200_000))
    )
    assert wide.mean() > 2 * usual.mean()
    assert np.average(wide, weights=boosted.weight) == pytest.approx(usual.mean(), rel=0.1)
    assert np.average(boosted.binaries["mass1"], weights=boosted.weight) == pytest.approx(9, abs=0.15)
    assert len(np.unique(boosted.binaries)) == 6000


def test_aligned_spins_span_all_that_a_fixed_magnitude_can_project():
    binaries = draw(Space((3, 15), (1, 3), (0.9, 0.9), (0, 0)), precessing=False)
    assert stats.kstest(binaries["spin1z"], "uniform", (-0.9, 1.8)).pvalue > 0.005
