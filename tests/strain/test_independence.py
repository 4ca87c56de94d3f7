"""One noise in two detectors is found however it was changed, and shared signals and lines are not."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import skymax
from skymax.strain.independence import find_copy
from skymax.strain.series import Strain

START, RATE, SECONDS = 1_200_000_000, 2048, 64
SHARED_DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
CURVE = skymax.noise_band(f_lower=10, f_upper=1024).curve
TIMES, FREQUENCIES = np.arange(SECONDS * RATE) / RATE, np.fft.rfftfreq(SECONDS * RATE, 1 / RATE)
PSD = CURVE(np.clip(FREQUENCIES, 10, 1024))


def filtered(samples, response):
    return np.fft.irfft(np.fft.rfft(samples) * response)


def noise(seed):
    return filtered(np.random.default_rng(seed).normal(size=len(TIMES)), np.sqrt(PSD * RATE / 2))


def chirp(snr, chirp_mass, at=50.0):
    """A Newtonian inspiral from 25 Hz, that ends `at` that second."""
    band = np.maximum(FREQUENCIES, 1)
    phase = 3 / 128 * (np.pi * 4.925e-6 * chirp_mass * band) ** (-5 / 3) + 2 * np.pi * band * at
    wave = band ** (-7 / 6) * np.clip((band - 25) / 3, 0, 1) ** 2 * np.exp(-1j * phase)
    return np.fft.irfft(RATE * wave * snr / np.sqrt(4 * np.sum(np.abs(wave) ** 2 / PSD) / SECONDS))


def series(samples, late=0.0, rate=RATE):
    return Strain(samples, START + late, rate)


def with_gaps(samples):
    return np.where((TIMES % 20 < 2) & (TIMES > 10), np.nan, samples)


@settings(max_examples=25)
@given(delay=st.floats(-45, 45), late=st.floats(-500, 500), scale=st.sampled_from([1, -1, 1e-3, 5.9e20]))
def test_a_copy_is_found_at_any_delay_sign_and_scale(delay, late, scale):
    whole = np.concatenate([noise(3), noise(1), noise(4)])
    first = round((SECONDS - delay) * RATE)
    copy = find_copy(series(noise(1)), series(scale * whole[first : first + len(TIMES)], late))
    assert copy.delay == pytest.approx(late + delay, abs=0.004)
    assert 0.7 * (SECONDS - abs(delay)) < copy.seconds <= SECONDS - abs(delay) + 1


CHANGES = {
    "half a sample late": lambda x: series(filtered(x, np.exp(-1j * np.pi * FREQUENCIES / RATE))),
    "a quarter turn": lambda x: series(filtered(x, 1j)),
    "causal band-pass": lambda x: series(
        signal.sosfilt(signal.butter(8, (45, 160), "band", fs=RATE, output="sos"), x)
    ),
    "half the band": lambda x: series(
        filtered(x, FREQUENCIES > 120) + filtered(noise(2), FREQUENCIES <= 120)
    ),
    "whitened": lambda x: series(filtered(x, PSD**-0.5)),
    "at 512 Hz": lambda x: series(signal.resample_poly(x, 1, 4), 0.01, 512),
    "at 3000 Hz": lambda x: series(signal.resample_poly(x, 375, 256), 0, 3000),
    "single precision": lambda x: series(x.astype(np.float32).astype(float)),
    "a loud merger": lambda x: series(x + chirp(1000, 28), 0.005),
    "a loud inspiral": lambda x: series(x + chirp(300, 1.6), 3),
    "some more noise": lambda x: series(x + 0.5 * noise(2), 3),
    "a lock loss": lambda x: series(
        x + 1e-16 * np.random.default_rng(0).normal(size=len(x)) * (TIMES > 58), 3
    ),
    "gaps": lambda x: series(with_gaps(x), 0.02),
    "only eight seconds": lambda x: series(
        x * (w := np.exp(-(((TIMES - 30) / 4.5) ** 8))) + (1 - w) * noise(2)
    ),
}


@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
def test_a_changed_copy_is_found(change):
    assert find_copy(series(noise(1)), change(noise(1))) is not None
    assert find_copy(series(noise(5)), change(noise(1))) is None


def lines(frequencies, snr):
    sizes = snr * np.sqrt(CURVE(np.asarray(frequencies, float)) / SECONDS)
    return sum(
        size * np.sin(2 * np.pi * f * TIMES + f * f) for f, size in zip(frequencies, sizes, strict=True)
    )


SHARED = {
    "mains": lambda: lines([60, 120, 180], 1e4),
    "comb": lambda: lines(np.arange(20.0, 260), 100),
    "weak comb": lambda: lines(np.arange(20.0, 260), 8),
    "a merger every 3 s": lambda: sum(chirp(30, 28, at) for at in range(4, 62, 3)),
    "a merger every second": lambda: sum(chirp(10, 28, at) for at in range(4, 62)),
    "a lock loss": lambda: 1e-17 * np.random.default_rng(0).normal(size=len(TIMES)) * (TIMES > 50),
}


@pytest.mark.parametrize("shared", SHARED.values(), ids=SHARED)
def test_what_detectors_do_share_is_no_copy(shared):
    added = shared()
    assert find_copy(series(noise(1) + added), series(noise(2) + added)) is None


@settings(max_examples=40)
@given(seed=st.integers(0, 999), log_snr=st.floats(1, 4), chirp_mass=st.sampled_from([1.2, 2, 5, 12, 30, 60]))
def test_a_loud_signal_is_no_copy(seed, log_snr, chirp_mass):
    wave = chirp(10**log_snr, chirp_mass)
    assert find_copy(series(noise(seed) + wave), series(noise(seed + 1000) + wave)) is None


@pytest.mark.parametrize("filler", [0.0, np.nan, 1e-19])
def test_shared_gaps_are_no_copy(filler):
    first, second = (series(np.where(TIMES > 15.3, filler, noise(seed))) for seed in (1, 2))
    assert find_copy(first, second) is None
    assert find_copy(first, first).seconds >= 12
    assert find_copy(first, series(np.full(len(TIMES), filler))) is None


def test_real_detectors_are_independent_but_each_is_its_own_copy():
    if not SHARED_DATA.is_dir():
        pytest.skip("the public sample files (../shared/data) are absent")
    events = {}
    for path in sorted(SHARED_DATA.glob("events/*.hdf5")):
        event, detector = path.stem.rsplit("-", 1)
        events.setdefault(event, []).append(skymax.load_strain(path, detector))
    assert len(events) > 10
    for strains in events.values():
        for first, second in itertools.combinations(strains, 2):
            assert find_copy(first, second) is None
        first = strains[0]
        delayed = Strain(-first.samples[7:], first.start, first.sample_rate)
        assert find_copy(first, delayed).seconds > first.duration / 2
