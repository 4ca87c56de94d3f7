import csv

import numpy as np
import pytest

import skymax

pytestmark = pytest.mark.slow

CONFIG = {
    "spaces": {"bbh": {"chirp_mass": [24, 30], "harmonic": {"minimal_match": 0.95}}},
    "thresholds": {"neighbours": 45},
    "data": {"psd": "configured", "slide_events": 10},
}
# Each signal's time (s), and its SNR in H1 and L1. A complex one is turned in phase.
SIGNALS = {20.0: (11, -10), 40.0: (9, -1.5), 60.0: (11, 10j)}


@pytest.fixture(scope="module")
def strain(band):
    frequencies = np.fft.rfftfreq(96 * 2048, 1 / 2048)
    wave = np.zeros(len(frequencies), complex)
    wave[30 * 96 : -1] = skymax.waveform(skymax.make_template(34, 28), frequencies[30 * 96 : -1])[0]
    wave /= np.sqrt(4 / 96 * np.sum(np.abs(wave[30 * 96 :]) ** 2 / band.curve(frequencies[30 * 96 :])))
    found = {}
    for column, (name, delay) in enumerate((("H1", 0), ("L1", 0.001))):
        added = sum(
            own[column] * np.exp(-2j * np.pi * frequencies * (time + delay)) for time, own in SIGNALS.items()
        )
        noise = skymax.simulate_noise(band, 96, detector=name)
        found[name] = skymax.Strain(noise.samples + 2048 * np.fft.irfft(wave * added), 1e9, 2048)
    return found


@pytest.mark.parametrize("kind", ["aligned", "harmonic"])
def test_signals_come_first_even_with_one_quiet_detector(strain, kind, tmp_path):
    bank = skymax.place(kind=kind, config=CONFIG)
    rows = skymax.search(strain, bank, ranking="bayes", config=CONFIG, output=tmp_path).candidates
    best = {round(row["gps_time"] - 1e9): row for row in rows[:3]}
    assert set(best) == set(SIGNALS)
    assert best[40]["L1_snr"] < 4.5 < 7 < best[40]["H1_snr"]
    assert best[20]["L1_end_time"] - best[20]["H1_end_time"] == pytest.approx(0.001, abs=0.002)
    # H1 and L1 are nearly antialigned, so few sources give them a quarter turn in phase and equal SNRs.
    # Noise leaves the two signals' SNRs unequal, so each ranking is taken less its ρ²/2.
    possible, impossible = (best[time]["ranking"] - best[time]["network_snr"] ** 2 / 2 for time in (20, 60))
    assert impossible < possible - 5
    assert 0.3 < best[20]["H1_reduced_chisq"] < 2
    with (tmp_path / "background.csv").open() as file:
        ranking, far = np.array(
            [[row["ranking"], row["far_per_year"]] for row in csv.DictReader(file)], float
        ).T
    assert (np.diff(ranking) <= 0).all()
    assert (np.diff(far) > 0).all()
    assert far[-1] > 1e5
    assert rows[-1]["far_per_year"] == pytest.approx(np.interp(-rows[-1]["ranking"], -ranking, far), rel=0.2)
