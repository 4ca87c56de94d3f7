"""A glitch costs only its own moment, and a signal never counts against itself."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st
from mock_strain import BAND, CONFIG, RATE, START, at, bank, rows_of
from study import SHARED_DATA, needs_real_data

import skymax
from skymax.physics.network import light_travel_time
from skymax.stages.search.campaign import _slots

pytestmark = pytest.mark.slow

RANKINGS = pytest.mark.parametrize("ranking", ["reweighted", "bayes"])
UNSHRUNK = (Phase.explicit, Phase.generate)  # each example is a whole search
SECONDS = 64
TIMES, FREQUENCIES = np.arange(SECONDS * RATE) / RATE, np.fft.rfftfreq(SECONDS * RATE, 1 / RATE)
IN_BAND = (FREQUENCIES >= 30) & (FREQUENCIES < 400)


def placed(spectrum, time, snr):
    size = np.sqrt(4 / SECONDS * np.sum(np.abs(spectrum[IN_BAND]) ** 2 / BAND.curve(FREQUENCIES[IN_BAND])))
    return RATE * np.fft.irfft(spectrum * snr / size * np.exp(-2j * np.pi * FREQUENCIES * time))


def merger(time, snr, mass1=34):
    wave = np.zeros(len(FREQUENCIES), complex)
    wave[FREQUENCIES >= 22] = skymax.waveform(
        skymax.make_template(mass1, 28), FREQUENCIES[FREQUENCIES >= 22]
    )[0]
    return placed(wave * np.sin(np.pi / 2 * np.clip((FREQUENCIES - 22) / 6, 0, 1)) ** 2, time, snr)


def blip(time, snr, frequency=90, width=0.6, phase=0.0):
    shape = np.exp(1j * phase - (np.log(FREQUENCIES.clip(1e-3) / frequency) / width) ** 2 / 2)
    return placed(shape, time, snr)


def search(ranking, seed=1, output=None, **added):
    data = {}
    for name, more in added.items():
        noise = skymax.simulate_noise(skymax.noise_band(f_upper=512), SECONDS, detector=name, seed=seed)
        data[name] = replace(noise, samples=noise.samples + more, start=START)
    return skymax.search(data, bank(), ranking=ranking, config=CONFIG, output=output).candidates


@RANKINGS
@settings(max_examples=4, phases=UNSHRUNK)
@example(0, np.log10(30), -0.5, 90, 0.6)
@example(1, 4.0, -0.3, 60, 0.6)
@example(2, 4.0, 0.3, 90, 0.6)
@given(
    st.integers(0, 1000),
    st.floats(np.log10(8), 4),
    st.floats(0.3, 2) | st.floats(-2, -0.3),
    st.floats(40, 200),
    st.floats(0.15, 0.9),
)
def test_a_signal_stays_first_beside_a_glitch_of_any_size(ranking, seed, log_snr, lag, frequency, width):
    glitch = blip(32 + lag, 10**log_snr, frequency, width, phase=seed)
    best = search(ranking, seed, H1=merger(32, 12), L1=glitch - merger(32, 12))[0]
    assert best["gps_time"] - START == pytest.approx(32, abs=0.05)
    assert best["confident"]
    assert best["L1_snr"] > 8


@RANKINGS
@settings(max_examples=1, phases=UNSHRUNK)
@given(st.integers(1, 1000))
def test_a_louder_signal_never_has_a_higher_rate(ranking, seed):
    """A second signal keeps its rate all the while."""
    rates, weak = [], merger(20, 9, mass1=30)
    for snr in (4.5, 6, 9, 30, 300):
        rows = search(ranking, seed, H1=weak + merger(44, snr), L1=-weak - merger(44, snr))
        rates.append((at(rows, 44) or {"far_per_year": np.inf})["far_per_year"])
        assert at(rows, 20)["confident"]
    assert rates == sorted(rates, reverse=True)
    assert rates[-1] == at(rows, 20)["far_per_year"] == pytest.approx(365.25 * 86400 / 60 / 599)


@RANKINGS
def test_a_signal_elsewhere_does_not_excuse_a_glitch(ranking, tmp_path):
    wave = merger(32, 12)
    best = search(ranking, output=tmp_path, H1=wave, L1=wave + blip(32, 1000), V1=wave)[0]
    assert best["gps_time"] - START == pytest.approx(32, abs=0.05)
    assert (best["L1_snr"], best["confident"]) == (None, 1)
    assert best["network_snr"] == pytest.approx(17, abs=2.5)
    ((detector, start, end, cause),) = (row.values() for row in rows_of(tmp_path / "vetoed.csv"))
    assert (detector, cause) == ("L1", "gate")
    assert START + 31.8 < float(start) < START + 32 < float(end) < START + 32.2


@RANKINGS
def test_a_signal_that_only_one_detector_sees_well_is_not_gated(ranking):
    best = search(ranking, L1=merger(32, 300), V1=merger(32, 6))[0]
    assert best["gps_time"] - START == pytest.approx(32, abs=0.05)
    assert best["L1_snr"] > 270


def test_a_loud_thing_that_cannot_be_removed_is_listed_and_a_signal_outranks_it():
    """It is a merger far outside the bank, in one detector, so cleaning spares it and its χ² is huge."""
    rows = search("bayes", H1=merger(20, 9) + merger(45, 243, mass1=110), L1=-merger(20, 9))
    assert at(rows, 20) == rows[0]
    assert rows[0]["confident"]
    assert any(abs(row["gps_time"] - START - 45) < 1 for row in rows)


@RANKINGS
def test_every_pair_of_detectors_has_a_possible_delay(ranking):
    """Each quiet detector's peak would be possible beside the loud one's, but not beside the other's."""
    rows = search(ranking, H1=merger(32.013, 5.5), L1=merger(32, 11), V1=merger(31.972, 5))
    for row, pair in itertools.product(rows, itertools.combinations(("H1", "L1", "V1"), 2)):
        delay = row[f"{pair[0]}_end_time"] - row[f"{pair[1]}_end_time"]
        assert abs(delay) <= light_travel_time(*pair) + 0.005 + 1e-5
    assert at(rows, 32) == rows[0]


@needs_real_data
def test_a_real_glitch_of_snr_243_is_listed_and_leaves_gw150914_confident(tmp_path):
    config = {
        "noise": {"psd": "aLIGO140MpcT1800545", "f_lower": 20, "f_upper": 512},
        "spaces": {"bbh": {"mass1": [25, 150], "mass2": [20, 100], "total_mass": [45, 250]}},
        "data": {"slide_events": 10},
    }
    files = {
        name: [
            *SHARED_DATA.glob(f"events/GW190514*{name}*"),
            *SHARED_DATA.glob(f"strain/*{name}*1126259446*5"),
        ]
        for name in ("H1", "L1")
    }
    heavy = skymax.place(kind="harmonic", config=config)
    best = skymax.search(files, heavy, ranking="bayes", config=config, output=tmp_path).candidates[0]
    assert (best["gps_time"], best["confident"]) == (pytest.approx(1126259462.42, abs=0.05), 1)
    gates = [row for row in rows_of(tmp_path / "vetoed.csv") if row["detector"] == "H1"]
    assert any(float(row["start"]) < 1241852049.15 < float(row["end"]) for row in gates)


def test_a_lock_loss_is_found_and_named_and_a_signal_keeps_its_snr(tmp_path, caplog):
    junk = 1e-16 * np.random.default_rng(0).normal(size=len(TIMES)) * np.clip(TIMES - 59, 0, 1)
    clean, dirty = (
        search("reweighted", output=tmp_path, H1=merger(20, 10) + added, L1=-merger(20, 10))[0]
        for added in (0, junk)
    )
    assert dirty["H1_snr"] == pytest.approx(clean["H1_snr"], rel=0.03)
    (row,) = rows_of(tmp_path / "vetoed.csv")
    assert (row["cause"], float(row["start"]) - START) == ("lock loss", pytest.approx(59, abs=0.5))
    assert "H1: left out as lock loss" in caplog.text


@given(st.integers(0, 1000), st.integers(1, 400), st.lists(st.floats(3, 1024), min_size=1, max_size=8))
def test_injections_are_spread_by_live_time(seed, count, lengths):
    live = 1024.0 * np.arange(len(lengths))[:, None] + np.outer(lengths, [0, 1])
    slots = _slots(live, list(range(len(lengths))), count, np.random.default_rng(seed))
    times = np.concatenate([own for _, own in slots])
    found = [np.sum((start <= times) & (times < end)) for start, end in live]
    assert sum(found) == count
    assert found == pytest.approx(count * np.array(lengths) / sum(lengths), abs=count / 10 + 3)
    assert all((np.diff(own) > 11.99).all() for _, own in slots)
