import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special
from study import harmonic_templates, o4_band, random_templates, region

from skymax.bank.prior import Prior
from skymax.physics.grid import NoiseBand
from skymax.physics.network import KNOWN_DETECTORS, Network, earth_fixed_response, response
from skymax.physics.population import draw_injections
from skymax.physics.randomness import inclusion_chances
from skymax.ranking.bayes.distance_integral import log_g
from skymax.ranking.bayes.factor import BayesFactor
from skymax.ranking.bayes.reference import log_bayes
from skymax.ranking.snr_series import Chosen, filter_near
from skymax.sensitivity.amplitude_scans import in_noise
from skymax.significance.sampling import with_noise
from skymax.waveforms.failures import Failures
from skymax.waveforms.model import Model
from skymax.waveforms.templates import Templates

MASSES = (12, 13)


@pytest.mark.parametrize("snr", [0.5, 4.0, 8.0, 14.0])
def test_the_integral_over_distance_and_phase(snr):
    def integrand(x):
        return 3 * 4**3 * x**-4 * special.i0e(x * snr) * np.exp(-((x - snr) ** 2) / 2)

    assert log_g(np.array(snr)) == pytest.approx(np.log(integrate.quad(integrand, 4, 40)[0]), abs=1e-3)


@pytest.mark.parametrize("detector", KNOWN_DETECTORS)
def test_the_skys_responses_are_lals(detector):
    import lal

    sources = draw_injections(region("bbh"), np.random.default_rng(0), 20)
    hour_angle = np.array([lal.GreenwichMeanSiderealTime(time) for time in sources.tc]) - sources.ra
    found = earth_fixed_response(detector, hour_angle, sources.dec, sources.polarization)
    assert np.array(found) == pytest.approx(np.array(response(detector, sources)), abs=1e-6)


def event(templates, detectors, bands, seed):
    """A signal of the first template's binary, from a random side and place."""
    rng, source = np.random.default_rng(seed), templates.binaries[:1].copy()
    place = draw_injections(region("bbh"), rng, 1)
    if templates.basis.holds_for_any_view:
        source["inclination"] = rng.uniform(0, np.pi)
    gains = np.stack([response(name, place) for name in detectors], axis=-1)[:, 0]
    return in_noise(Templates.of(source, Model(templates.models[0].name)), gains, bands, rng, Failures(0))


@pytest.mark.parametrize(
    ("kind", "detectors"),
    [
        ("aligned", ("H1", "L1")),
        ("precessing", ("H1", "L1")),
        ("harmonic", ("H1", "L1")),
        ("aligned", ("V1", "L1", "H1")),
    ],
)
def test_the_fast_factor_is_the_plain_integral(band, kind, detectors):
    bands = [NoiseBand(o4_band().curve) if name == "V1" else band for name in detectors]
    ones, differences = np.ones(len(detectors)), []
    batches = np.array([8 if len(detectors) == 2 else 64])
    for seed in range(3):
        templates = (
            harmonic_templates("bbh", MASSES, 1, seed)
            if kind == "harmonic"
            else random_templates("bbh", MASSES, kind, 1, seed)
        )
        bayes, (grids, sets) = (
            BayesFactor(detectors, Prior.even(templates, bands), templates.basis),
            event(templates, detectors, bands, seed),
        )
        amplitudes, longest = with_noise(7.5 * ones), Network(detectors).windows(0.005).max()
        snr_series = filter_near(
            templates,
            Chosen(np.zeros(1, int), np.zeros(1)),
            grids,
            sets,
            amplitudes,
            bayes.selection,
            longest,
        )
        plain = log_bayes(
            templates, bayes.prior.log_rate, detectors, grids, 7.5 * sets[0] + sets[1], batches,
            np.random.default_rng(seed),
        )  # fmt: skip
        assert plain > 5
        differences.append(bayes.by_window(snr_series, amplitudes)[0] - plain)
    assert np.abs(differences).max() < 0.2


def test_the_harmonics_that_are_left_out_hardly_move_the_factor(band):
    detectors, bands, amplitudes, moved = ("H1", "L1"), [band] * 2, with_noise(np.full(2, 9.0)), []
    chosen = Chosen(np.zeros(1, int), np.zeros(1))
    for seed in range(30):
        template = harmonic_templates("nsbh", (4, 5), 1, seed)
        bayes, local = (
            BayesFactor(detectors, Prior.even(template, bands), template.basis),
            event(template, detectors, bands, seed),
        )
        usual, whole = (
            bayes.by_window(filter_near(template, chosen, *local, amplitudes, selection, 0.015), amplitudes)[
                0
            ]
            for selection in (
                bayes.selection,
                bayes.selection._replace(rule=bayes.selection.rule._replace(least_share=1e-7)),
            )
        )
        moved.append(usual - whole)
    assert 0 < np.abs(moved).max() < 0.1


def test_copies_of_a_template_share_its_factor_even_when_thinned(band):
    one, detectors = random_templates("bbh", MASSES, "aligned", 1), ("H1", "L1")
    (grids, sets), amplitudes, found = event(one, detectors, [band] * 2, 0), with_noise(np.full(2, 8.0)), []
    for count in (1, 300):
        bank = one[np.zeros(count, int)]
        bayes = BayesFactor(detectors, Prior.even(bank, [band] * 2), bank.basis)
        chosen = bayes.choose(
            np.arange(count), np.linspace(64, 56, count), 90, lambda rows, _: 64 - rows / 40
        )
        found.append(
            bayes.by_window(
                filter_near(bank, chosen, grids, sets, amplitudes, bayes.selection, 0.015), amplitudes
            )[0]
        )
    assert len(chosen.rows) == 30
    assert found[1] == pytest.approx(found[0], abs=0.15)


@given(st.lists(st.floats(0, 1e6), min_size=1, max_size=60), st.integers(1, 70))
def test_chances_add_up_and_keep_their_order(sizes, count):
    chances = inclusion_chances(-np.sort(-np.array(sizes)), count)
    assert chances.sum() == pytest.approx(min(count, len(sizes)))
    assert (np.diff(chances) <= 0).all()
    assert 0 < chances.min() <= chances.max() <= 1
