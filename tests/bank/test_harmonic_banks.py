from dataclasses import replace

import numpy as np
import pytest
from study import harmonic_templates, model, region

import skymax
from skymax.bank.fineness import Fineness
from skymax.bank.full_match import DetectorView
from skymax.bank.prior import Prior
from skymax.errors import InputError
from skymax.physics.parameters import chirp_mass
from skymax.physics.population import draw_injections
from skymax.waveforms import from_lal
from skymax.waveforms.templates import Templates
from skymax.waveforms.waves import polarisations

HEAVY = {"spaces": {"bbh": {"chirp_mass": [20, 22], "harmonic": {"minimal_match": 0.97}}}}


@pytest.fixture(scope="module")
def bank():
    return skymax.place(kind="harmonic", config=HEAVY)


@pytest.mark.parametrize(("name", "masses"), [("bbh", (8, 12)), ("nsbh", (3.5, 4))])
def test_lals_waveform_lies_in_the_harmonics_from_any_side(band, name, masses):
    templates, rng = harmonic_templates(name, masses, 6), np.random.default_rng(1)
    maker, frequencies = templates.models[0], np.arange(30 * 4, 1024 * 4) / 4
    grid = type(band.uniform(1)).of(frequencies, band.curve(frequencies) ** -0.5)
    for binary, wave in zip(templates.binaries.copy(), templates.sample(grid), strict=True):
        binary["inclination"] = rng.uniform(0, np.pi)
        signal = rng.standard_normal(2) @ from_lal.spectrum(
            maker.name, binary, 1 / 4, 30, 1024, maker.spin_order
        )
        signal = signal[30 * 4 : 1024 * 4] * grid.whitening
        units = np.linalg.qr(polarisations(wave).astype(complex).T)[0].T
        series = np.fft.ifft(signal * units.conj(), 2**17, norm="forward")
        assert np.linalg.norm(series, axis=0).max() / np.linalg.norm(signal) > 0.999


def test_a_harmonic_bank_covers_fresh_precessing_signals(band, bank):
    signals = draw_injections(region("bbh", (20, 22)), np.random.default_rng(5), 150)
    fitted = skymax.fitting_factors(signals, bank, band)
    assert bank.harmonic.all()
    assert fitted.mean() > 0.985
    assert np.quantile(fitted, 0.03) > 0.95


def test_a_harmonic_bank_stays_one_on_disk_and_stands_alone(band, bank, tmp_path):
    skymax.save_bank(tmp_path / "bank.hdf", bank)
    assert skymax.load_bank(tmp_path / "bank.hdf").harmonic.all()
    plain = skymax.make_template(30, 20)
    for refused, words in (
        (lambda: skymax.match(plain, skymax.Bank.join([bank, plain]), band), "stands alone"),
        (lambda: skymax.place(kind="harmonic", seed_bank=plain, config=HEAVY), "cannot seed"),
        (lambda: skymax.waveform(bank[0], [40.0, 50.0]), "no one waveform"),
        (lambda: skymax.match(bank[0], plain, band), "cannot be the signal"),
        (lambda: skymax.predict_threshold(bank, band), "samples one"),
    ):
        with pytest.raises(InputError, match=words):
            refused()


def test_a_bank_is_finest_where_the_detections_are_and_absent_where_none_are():
    space = region("bbh")
    sources = draw_injections(space, np.random.default_rng(0), 20_000).binaries
    fineness = Fineness.of(space, sources, 1.0 * (chirp_mass(sources) > 8), 0.02)
    assert fineness.minimal_match((3, 3.4)) is None
    assert fineness.minimal_match((9, 10)) < 0.98 < fineness.minimal_match((25, 28))


def test_the_prior_is_each_templates_share_by_full_matches(band):
    placed = skymax.place(
        config={"spaces": {"bbh": {"chirp_mass": [25, 27], "aligned": {"minimal_match": 0.9}}}}
    )
    bank, maker = Templates.of(placed.binaries, model("bbh", "aligned")), model("bbh", "signal")
    drawn = draw_injections(region("bbh", (25, 27)), np.random.default_rng(2), 800)
    sources, weight = (
        Templates.of(maker.adopt(drawn.binaries), maker),
        1 + 9.0 * (drawn.binaries["spin1z"] > 0),
    )
    prior = Prior.of(bank, [band, band], sources, drawn.polarization, weight)
    matches = np.array(
        [DetectorView(band, sources[[n]], k).matches(bank, 1.0) for n, k in enumerate(drawn.polarization)]
    )
    expected = np.bincount(matches.argmax(axis=1), weight * matches.max(axis=1) ** 3, len(bank))
    assert 3 < len(bank) < 40
    assert prior.share.min() > 0
    assert prior.share == pytest.approx(expected / expected.sum(), abs=0.02)
    assert replace(prior, share=np.array([0.2, 0.5, 0.3])).busiest(0.7) == 2
