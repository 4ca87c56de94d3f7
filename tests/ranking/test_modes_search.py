"""`place --kind modes`, and a search with that bank for a loud signal like GW190814's, but heavier."""

import numpy as np
import pytest
from study import o4_band

import skymax
from skymax.physics.network import earth_fixed_response
from skymax.physics.parameters import is_precessing

pytestmark = pytest.mark.slow

SPACE = {"mass1": [110, 160], "mass2": [12, 18], "mass_ratio": [8, 10], "spin1": [0, 0.5], "spin2": [0, 0.1]}


def config(**space):
    return {
        "noise": {"psd": o4_band().curve.name, "f_lower": 20, "f_upper": 512},
        "spaces": {"heavy": SPACE | {"modes": {"minimal_match": 0.99, "convergence": 5}} | space},
        "data": {"psd": "configured", "slide_events": 10, "prior": "even"},
    }


def test_an_aligned_model_gives_a_bank_of_aligned_spins(tmp_path):
    aligned = config(models={"placement": {"modes": "IMRPhenomXHM"}})
    skymax.place("heavy", "modes", config=aligned, output=tmp_path / "bank.hdf")
    bank = skymax.load_bank(tmp_path / "bank.hdf")
    assert (set(bank.basis), set(bank.approximant)) == ({"modes"}, {"IMRPhenomXHM"})
    assert not is_precessing(bank.binaries).any()


def test_an_inclined_signal_is_recovered_nearly_whole(caplog):
    band = skymax.noise_band(o4_band().curve.name, f_lower=20)
    frequencies, waves = np.fft.rfftfreq(64 * 2048, 1 / 2048), np.zeros((2, 64 * 1024 + 1), complex)
    source = skymax.make_template(
        135, 15, "IMRPhenomXPHM", spin1x=0.3, inclination=1.3, coa_phase=1, f_ref=20
    )
    waves[:, 20 * 64 : -1] = skymax.waveform(source, frequencies[20 * 64 : -1])
    strain = {}
    for name in ("H1", "L1"):
        plus, cross, delay = np.ravel(earth_fixed_response(name, np.array([1.7]), np.array([0.6])))
        wave = (plus * waves[0] + cross * waves[1]) * np.exp(-2j * np.pi * frequencies * (40 + delay))
        wave *= 40 / np.sqrt(
            4 / 64 * np.sum(np.abs(wave[20 * 64 :]) ** 2 / band.curve(frequencies[20 * 64 :]))
        )
        noise = skymax.simulate_noise(band, 64, detector=name)
        strain[name] = skymax.Strain(noise.samples + 2048 * np.fft.irfft(wave), 1e9, 2048)
    caplog.clear()  # `skymax.waveform` has warned of the source's higher modes
    found = {}
    for kind in ("fine", "modes"):
        bank = skymax.place("heavy", kind, config=config())
        result = skymax.search(strain, bank, space="heavy", ranking="bayes", config=config())
        found[kind] = result.candidates[0]
    assert found["modes"]["gps_time"] == pytest.approx(1e9 + 40, abs=0.05)
    assert found["modes"]["network_snr"] > 0.96 * 40 * 2**0.5 > 1.05 * found["fine"]["network_snr"]
    assert "approximate" not in caplog.text
