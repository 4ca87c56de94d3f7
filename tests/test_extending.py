"""A new kind of template, and a new ranking, need nothing but their own definitions."""

import dataclasses
import itertools
import textwrap

import numpy as np
import pytest
from mock_strain import BAND, CONFIG, at, bank, strain
from study import place, random_templates, region

import skymax
from skymax.bank.placement import Placement
from skymax.bank.prior import Prior
from skymax.filter.reference import is_found, reference_filter
from skymax.filter.running import filter_excerpts
from skymax.ranking import statistics
from skymax.ranking.bayes.factor import BayesFactor
from skymax.ranking.registry import ranking_names
from skymax.ranking.snr_series import Chosen, filter_near
from skymax.strain.sources import Simulated
from skymax.waveforms.basis import BASES, POLARISATIONS, ChirpSum, TemplateBasis
from skymax.waveforms.failures import Failures
from skymax.waveforms.model import Model
from skymax.waveforms.snr_rule import SnrRule
from skymax.waveforms.templates import Templates
from skymax.waveforms.waves import polarisations

EDGES_HZ = np.array([0, 55, 75, 100, 135, 1e4])


def _five_bands(model, spin_order, binaries, grid, projection):
    """An aligned template's h+, shared out between five overlapping bands of frequency."""
    face_on = binaries.copy()
    face_on["inclination"] = 0
    whole = POLARISATIONS.make(model, spin_order, face_on, grid, projection)
    above = (1 + np.tanh((grid.frequencies - EDGES_HZ[:, None]) / 4)) / 2
    waves = whole.waves[:, None, :2] * -np.diff(above, axis=0)[:, None].astype(np.float32)
    amplitudes = np.zeros((len(binaries), 2, 5), complex)
    amplitudes[:, 0] = whole.amplitudes[:, 0, :1]
    return ChirpSum(waves.reshape(len(binaries), 10, len(grid)), whole.phases[:, [0] * 5], amplitudes)


def _same_for_each_band(points):
    return POLARISATIONS.coefficients(points)[..., [0] * 5]


# Its SNR lets each band have any size and phase, but its sources are those of an aligned template.
TOY = TemplateBasis("banded", 5, SnrRule(True, 5, 0.001), _five_bands, _same_for_each_band)
TOY_MODEL = Model("IMRPhenomD", basis=TOY)


@pytest.fixture
def toy_bank(monkeypatch):
    monkeypatch.setitem(BASES, TOY.name, TOY)
    return TOY.bank_of(bank().binaries, "IMRPhenomD", 30.0)


@pytest.fixture(scope="module")
def data():
    return {name: strain(name, 64, [(30, 11)]) for name in ("H1", "L1")}


def test_the_filter_finds_the_toy_basis_triggers_that_the_reference_does():
    templates = random_templates("bbh", (10, 12), "aligned", 7, maker=TOY_MODEL)
    assert templates.filters(BAND.uniform(1.0))[2].tolist() == [5] * 7
    noise = Simulated({"H1": BAND}, 1, [0], 256).excerpt("H1", 0)
    (found,), wanted = (
        filter_excerpts(templates, BAND, [noise], 4.0, 1.0, Failures(0)),
        reference_filter(templates, BAND, noise, 4.0, 1.0),
    )
    assert len(wanted) > 100
    assert is_found(wanted, found).mean() > 0.95
    assert is_found(found, wanted).mean() > 0.95
    assert np.linalg.norm(found.complex_snr, axis=1) == pytest.approx(found.snr, rel=1e-5)


def test_a_toy_bank_is_placed_saved_and_matched(toy_bank, tmp_path):
    templates, _ = place(Placement(region("bbh", (24, 30)), BAND, TOY_MODEL, False, 0.97, 20, 1))
    skymax.save_bank(tmp_path / "toy.hdf", TOY.bank_of(templates.binaries, "IMRPhenomD", 30.0))
    placed = skymax.load_bank(tmp_path / "toy.hdf")
    assert Templates.from_bank(placed, BAND, (Model("IMRPhenomD"),) * 2).basis is TOY
    signals = random_templates("bbh", (24, 30), "aligned", 10, seed=5).binaries
    for binary in signals:
        signal = skymax.Bank.of(binary[None], "IMRPhenomD", 30.0)
        free, fixed = (
            skymax.match(signal, each, BAND) for each in (placed, dataclasses.replace(placed, basis=None))
        )
        assert free.max() > 0.96
        assert (free > fixed - 1e-3).all()
    with pytest.raises(skymax.InputError, match="a banded bank stands alone"):
        skymax.match(signal, skymax.Bank.join([placed, signal]), BAND)


@pytest.mark.parametrize("snr", [5, 7])
def test_the_toy_basis_has_the_bayes_factor_of_the_aligned_bank_that_it_equals(toy_bank, snr):
    """Both get the same local data, since a loud event's ln B depends on where its time samples fall."""
    grid, both = BAND.uniform(1.0), np.ones((1, 2))
    toy, aligned = (Templates.from_bank(b, BAND, (Model("IMRPhenomD"),) * 2) for b in (toy_bank, bank()))
    signal = polarisations(aligned[[3]].sample(grid))[0, 0]
    noise = np.random.default_rng(snr).standard_normal((2, 2 * len(grid))).view(complex)
    local_data = (snr * np.outer([1, -1], signal / np.linalg.norm(signal)) + noise).astype(np.complex64)
    prior, every = Prior.even(aligned, [BAND] * 2), Chosen(np.arange(len(toy)), np.zeros(len(toy)))
    log_bayes = []
    for templates in (toy, aligned):
        factor = BayesFactor(("H1", "L1"), prior, templates.basis)
        series = filter_near(templates, every, [grid] * 2, local_data[None], both, factor.selection, 0.01)
        log_bayes.append(factor.by_window(series, both)[0])
    assert log_bayes[0] == pytest.approx(log_bayes[1], abs=0.5)


def test_a_toy_bank_is_searched_with_the_bayes_factor(toy_bank, data):
    config = CONFIG | {"data": CONFIG["data"] | {"prior": "even"}}
    toy, aligned = (
        skymax.search(data, each, ranking="bayes", config=config).candidates[0] for each in (toy_bank, bank())
    )
    assert at([toy], 30) and at([aligned], 30)
    assert toy["template_id"] == aligned["template_id"]
    assert toy["confident"]
    for name in data:
        assert 0 < toy[f"{name}_snr"] ** 2 - aligned[f"{name}_snr"] ** 2 < 30  # eight more degrees of freedom
        assert 0.3 < toy[f"{name}_reduced_chisq"] < 2


def test_a_new_ranking_is_one_new_file(data, tmp_path, monkeypatch):
    (tmp_path / "quietest.py").write_text(
        textwrap.dedent("""
        from skymax.ranking.sum_of_squares import SumOfSquares

        class Quietest(SumOfSquares):
            label = description = "SNR of the quietest detector"

            def power(self, events, data):
                return events.snr**2 * (events.snr == events.snr.min(axis=1, keepdims=True))
        """)
    )
    monkeypatch.setattr(statistics, "__path__", [*statistics.__path__, str(tmp_path)])
    assert "quietest" in set(ranking_names("rank")) - set(ranking_names("trials"))
    rows = skymax.search(
        data, bank(), ranking="quietest", config=CONFIG, output=tmp_path / "found"
    ).candidates
    assert at(rows, 30) == rows[0]
    assert [row["ranking"] for row in rows] == pytest.approx(
        [min(r["H1_snr"], r["L1_snr"]) for r in rows], rel=1e-4
    )
    assert all(a["far_per_year"] <= b["far_per_year"] for a, b in itertools.pairwise(rows))
    assert "SNR of the quietest detector" in (tmp_path / "found" / "report.html").read_text()
