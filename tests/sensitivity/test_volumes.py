"""Sensitive volumes against closed forms, and against plain simulation of a universe."""

import numpy as np
import pytest
from astropy.cosmology import Planck18
from scipy import integrate, stats

from skymax.bank.fitted import FittingFactors
from skymax.config import SensitivityConfig
from skymax.config.spaces import PAPER_SPACES, SpaceConfig
from skymax.errors import InputError
from skymax.formats.config import resolve
from skymax.physics.parameters import chirp_mass
from skymax.physics.population import draw_injections
from skymax.sensitivity.averages import Population
from skymax.sensitivity.beta import reach_in_network, sensitive_volumes
from skymax.stages.study.injections import sampler

BOX = {"mass1": [5, 120], "mass2": [5, 120], "spin1": [0, 0.9], "spin2": [0, 0.9]}
THRESHOLD = 10.0
ENTRY = {"snr": THRESHOLD, "low": THRESHOLD, "high": THRESHOLD}
SUMMARY = {
    "aligned_search": ENTRY,
    "sub_search": ENTRY,
    "confidence": 0.9,
    "provenance": {"settings": {"single_threshold": 1e-9}},
}


def volume(space, reach, count=200_000, boost=False):
    """`reach(chirp mass)` is in Mpc, and the templates are perfect."""
    signals = draw_injections(space.region(), np.random.default_rng(1), count, 30, boost, sampler(space, 30))
    sigma, ones = THRESHOLD * reach(chirp_mass(signals.binaries)), np.ones((count, 2))
    found = FittingFactors(
        ones,
        np.zeros((count, 2), int),
        sigma,
        np.zeros(count, complex),
        sigma[:, None] * ones / np.sqrt(2),
        np.ones((count, 2, 2)),
    )
    return sensitive_volumes(
        Population(signals, found, space.region(), SensitivityConfig(), space.population), SUMMARY, SUMMARY
    )["aligned"]


def simulated(masses, weight, reach, rate, inside, farthest):
    """Put every source at many redshifts, and add up the shells in which it is found."""
    redshift, total = (np.arange(400) + 0.5) * farthest / 400, 0.0
    shells = (
        4 * np.pi * Planck18.differential_comoving_volume(redshift).to_value("Gpc3 / sr") * farthest / 400
    )
    for z, shell, distance in zip(
        redshift, shells, Planck18.luminosity_distance(redshift).value, strict=True
    ):
        m1, m2 = masses * (1 + z)
        found = (reach((m1 * m2) ** 0.6 / (m1 + m2) ** 0.2) > distance) & inside(m1, m2)
        total += shell * rate(z) / (1 + z) * np.average(found, weights=weight)
    return total


@pytest.mark.parametrize("masses", ["paper", "uniform"])
def test_nearby_the_volume_is_a_sphere(masses):
    space = SpaceConfig(
        **BOX | {"mass1": [5, 87], "mass2": [5, 87]}, population={"masses": masses, "rate": 20}
    )
    found = volume(space, lambda mchirp: np.full(len(mchirp), 1.0), 20_000)
    assert found["sensitive_volume_gpc3"] == pytest.approx(4 / 3 * np.pi * 1e-9, rel=0.01)
    assert found["detections_per_year"] == 20 * found["sensitive_volume_gpc3"]


def test_the_power_law_with_a_peak_is_normalised():
    model, mass = (
        SpaceConfig(**BOX, population={"masses": "power_law_peak"}).population.mass_model(None),
        np.arange(4.01, 90, 0.04),
    )
    density = model.density(mass[:, None], mass) * (np.tri(len(mass)) - np.eye(len(mass)) / 2)
    assert density.sum() * 0.04**2 == pytest.approx(1, rel=0.002)


def test_nearby_a_reach_that_grows_with_mass_has_its_integral():
    space = SpaceConfig(**PAPER_SPACES["nsbh"], population={"masses": "uniform"})
    mean = integrate.dblquad(lambda a, b: ((a * b) ** 0.6 / (a + b) ** 0.2) ** 2.5, 1, 3, 3, 15)[0] / 24
    found = volume(space, lambda mchirp: 0.1 * mchirp ** (5 / 6), 100_000)
    assert found["sensitive_volume_gpc3"] == pytest.approx(4 / 3 * np.pi * 1e-12 * mean, rel=0.01)


def far(mchirp):
    return 250 * mchirp ** (5 / 6)


def in_box(m1, m2):
    return m1 <= 120


def test_with_redshift_a_power_law_with_a_peak_is_the_simulated_one():
    """The masses are drawn here from the model's published definition, by weighting."""
    rng, count = np.random.default_rng(2), 300_000
    m1 = np.exp(rng.uniform(np.log(5), np.log(87), count))
    m2 = rng.uniform(5, m1)

    def faded(m):
        x = np.clip(m - 5, 1e-2, 4.79)
        return np.where(m < 9.8, 1 / (1 + np.exp(np.minimum(4.8 / x + 4.8 / (x - 4.8), 500))), 1)

    law = stats.truncpareto(2.4, 87 / 5, scale=5).pdf(m1)
    grid = np.linspace(5, 87, 20_000)
    norm = (
        np.interp(m1, grid, integrate.cumulative_trapezoid(grid**1.1 * faded(grid), grid, initial=0)) + 1e-300
    )
    weight = (
        (0.96 * law + 0.04 * stats.norm(34, 3.6).pdf(m1))
        * faded(m1)
        * m1
        * m2**1.1
        * faded(m2)
        * (m1 - 5)
        / norm
    )
    expected = simulated(np.array([m1, m2]), weight, far, lambda z: (1 + z) ** 2.7, in_box, 3)
    space = SpaceConfig(**BOX, population={"masses": "power_law_peak", "redshift_power": 2.7})
    assert volume(space, far)["sensitive_volume_gpc3"] == pytest.approx(expected, rel=0.01)


def test_a_file_of_draws_is_the_simulated_one(tmp_path):
    rng = np.random.default_rng(3)
    masses, weight = -np.sort(-rng.uniform(8, 40, (2, 2000)), axis=0), rng.random(2000)
    np.savetxt(
        tmp_path / "draws.txt",
        np.column_stack([*masses, weight]),
        header="mass_1_source mass_2_source weight",
    )
    population = {
        "masses": "file",
        "file": str(tmp_path / "draws.txt"),
        "redshift_power": 2.7,
        "peak_redshift": 1.9,
    }

    def rate(z):
        return (1 + z) ** 2.7 / (1 + ((1 + z) / 2.9) ** 5.6) * (1 + 2.9**-5.6)

    found = volume(SpaceConfig(**BOX, population=population), far, 300_000)
    expected = simulated(masses, weight, far, rate, in_box, 3)
    assert found["sensitive_volume_gpc3"] == pytest.approx(expected, rel=0.01)


def test_the_interval_covers_other_draws():
    space = SpaceConfig(**BOX, population={"masses": "power_law_peak"})
    truth = volume(space, far)["sensitive_volume_gpc3"]
    found = [volume(space, far, count)["sensitive_volume_interval"] for count in range(1000, 1040)]
    assert np.mean([low < truth < high for low, high in found]) > 0.75
    assert max(high / low for low, high in found) < 1.5


def test_a_detector_that_does_not_trigger_adds_nothing():
    snr = np.array([[8.0, 6, 1], [8, 6, 6], [20, 2, 1]]) * 100
    assert reach_in_network(snr, 10, 5) == pytest.approx([100, 10 * np.sqrt(136), 40])


def test_spins_follow_their_settings():
    def drawn(**population):
        binaries = sampler(SpaceConfig(**BOX, population=population), 30)(
            np.random.default_rng(4), 20_000
        ).binaries
        size = np.linalg.norm([binaries[f"spin1{axis}"] for axis in "xyz"], axis=0)
        return size, binaries["spin1z"] / size

    size, cosine = drawn(spin_shape=[1.6, 4.1], tilts="mixture", aligned_share=0.6, tilt_width=0.5)
    near = stats.truncnorm(-4, 0, 1, 0.5)
    assert stats.kstest(size / 0.9, stats.beta(1.6, 4.1).cdf).pvalue > 0.01
    assert stats.kstest(cosine, lambda x: 0.6 * near.cdf(x) + 0.2 * (x + 1)).pvalue > 0.01
    assert set(drawn(tilts="aligned")[1]) == {-1, 1}


@pytest.mark.parametrize(
    ("space", "cause"),
    [
        ({"population": {"redshift_power": 2}}, "redshift_power would have no effect with masses: paper"),
        ({"population": {"masses": "uniform", "tilt_width": 2}}, "tilt_width would have no effect"),
        ({"population": {"masses": "file"}}, "needs the key file"),
        ({"population": {"masses": "uniform"}, "mass2": [10, 10]}, "some width"),
        ({"population": {"masses": "uniform", "mass1": [5, 6], "mass2": [7, 8]}}, "hold no binary"),
        ({"population": {"tilts": "aligned"}, "injections": {"file": "a.hdf"}}, "give one of them"),
    ],
)
def test_settings_that_cannot_hold_are_refused(space, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        resolve({"spaces": {"bbh": space}}, tmp_path)
