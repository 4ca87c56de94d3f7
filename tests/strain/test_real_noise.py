"""Gates, drift, mixed rates and spans."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from skymax.filter.wavelets import find_wavelets
from skymax.formats.strain_files import joined
from skymax.physics.grid import NoiseBand
from skymax.physics.noise_curve import NoiseCurve
from skymax.strain.conditioning import condition
from skymax.strain.drift import correct_psd_drift
from skymax.strain.segments import by_detector_set, merged, seconds_in, within, without
from skymax.strain.series import Strain
from skymax.strain.simulating import noise_chunk

SEGMENTS = st.lists(
    st.tuples(st.integers(0, 40), st.integers(1, 9)).map(lambda s: (s[0], s[0] + s[1])), max_size=6
)
TIMES = np.arange(50) + 0.5


def covered(segments):
    return np.array([any(start < time < end for start, end in segments) for time in TIMES])


@given(SEGMENTS, SEGMENTS, SEGMENTS)
def test_segments_are_joined_cut_and_shared_out_as_sets_are(first, second, third):
    assert np.array_equal(within(TIMES, without(merged(first), second)), covered(first) & ~covered(second))
    live = {"a": first, "b": second, "c": third}
    states = by_detector_set({name: merged(own) for name, own in live.items()})
    for members, segments in states.items():
        expected = np.all([covered(own) == (name in members) for name, own in live.items()], axis=0)
        assert np.array_equal(within(TIMES, segments), expected)
    assert sum(map(seconds_in, states.values())) == np.sum(
        np.sum(list(map(covered, live.values())), axis=0) >= 2
    )


@pytest.mark.parametrize("size", [3e-20, 1e-18])
def test_a_gate_leaves_nothing_to_ring_even_beside_a_line(size):
    curve = NoiseCurve.from_lal()
    band = NoiseBand(replace(curve, psd=curve.psd * (1 + 1e3 * (abs(curve.frequencies - 100) < 1))))
    noise, seconds = noise_chunk(band, 1, "H1", 0, 512), np.arange(512 * 2048) / 2048 - 230
    glitch = size * np.exp(-((seconds / 0.008) ** 2)) * np.sin(2 * np.pi * 100 * seconds)
    spoilt = replace(noise, samples=noise.samples + glitch)
    clean, ungated, gated = (
        condition(strain, 30, 1024, band.curve, gate_threshold=threshold)
        for strain, threshold in ((noise, 50), (spoilt, np.inf), (spoilt, 50))
    )
    beside = (np.abs(seconds) > 0.25) & (np.abs(seconds) < 8)
    left, ringing = (
        np.linalg.norm((own.series.samples - clean.series.samples)[beside]) for own in (gated, ungated)
    )
    assert ringing > 15
    assert left < max(3, ringing / 200)
    assert 0.1 < seconds_in(gated.gates) < 0.4
    after, before = (find_wavelets(own, own.segments).snr.max(initial=0) for own in (gated, ungated))
    assert after < 6.5 < 50 < before


def test_drift_is_followed_and_steady_noise_is_left_alone(band):
    noise, seconds = noise_chunk(band, 2, "H1", 0, 512), np.arange(512 * 2048) / 2048
    assert np.ptp(correct_psd_drift(condition(noise, 30, 1024, band.curve)).variance) < 0.02
    level = 1 + 0.15 * np.sin(2 * np.pi * seconds / 50)
    samples = noise.samples * level
    samples[200 * 2048] += 3e-19
    found = correct_psd_drift(condition(replace(noise, samples=samples), 30, 1024, band.curve))
    error = (found.gain(noise.start + seconds) * level)[8 * 2048 : -8 * 2048] - 1
    assert error.std() < 0.025
    assert np.abs(error).max() < 0.08


@pytest.mark.parametrize(("fast_rate", "overlap"), [(4096, 0), (16384, 0), (3072, 2)])
def test_files_of_two_rates_join_without_a_glitch(band, fast_rate, overlap):
    def rumble(rate):
        return 1e-18 * np.sin(2 * np.pi * 7.3 * np.arange(32 * rate) / rate)

    noise = noise_chunk(NoiseBand(band.curve, 30, 800), 1, "H1", 0, 32).samples
    slow = Strain(noise + rumble(2048), 1e9, 2048)
    fast = Strain(signal.resample(noise, 32 * fast_rate) + rumble(fast_rate), 1e9, fast_rate)
    parts = [
        slow.cropped(0, 1e9 + 10),
        fast.cropped(1e9 + 10 - overlap, 1e9 + 20),
        slow.cropped(1e9 + 20, 2e9),
    ]
    whole = joined([(part, "") for part in parts], "H1")
    assert (whole.start, whole.sample_rate, len(whole.samples)) == (1e9, 2048, 32 * 2048)
    one, other = (condition(own, 30, 800, band.curve).series.samples for own in (slow, whole))
    assert np.linalg.norm(one - other) < 2  # the SNR of all that differs
