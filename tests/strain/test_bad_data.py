"""Bad data go before anything is measured."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mock_strain import RATE, START, strain

from skymax.strain.bad_data import screen
from skymax.strain.conditioning import condition
from skymax.strain.segments import merged, seconds_in

SECONDS, BAND_HZ = 96, (30, 400)
TIMES = np.arange(SECONDS * RATE) / RATE


def real_looking(seconds=SECONDS, signals=()):
    """With a rumble below the band and a line in it, which make any cut ring."""
    noise, times = strain("H1", seconds, signals), np.arange(seconds * RATE) / RATE
    added = 1e-19 * np.sin(2 * np.pi * 5.3 * times) + 2e-22 * np.sin(2 * np.pi * 60 * times)
    return replace(noise, samples=noise.samples + added)


def spoilt(clean, added):
    return replace(clean, samples=clean.samples + added)


def junk(size, start, end, seed=0):
    return size * np.random.default_rng(seed).normal(size=len(TIMES)) * ((start <= TIMES) & (end > TIMES))


def conditioned(series, removed=(), curve=None):
    screened = screen(series, START + merged(removed), BAND_HZ)
    found = {cause: segments - START for cause, segments in screened.by_cause.items() if len(segments)}
    return condition(screened.strain, *BAND_HZ, curve, holes=screened.holes), found


def difference(one, other, start, end):
    """The SNR of all that differs between two times (s)."""
    return np.linalg.norm(
        (one.series.samples - other.series.samples)[round(start * RATE) : round(end * RATE)]
    )


@settings(max_examples=8)
@given(st.floats(10, 80), st.floats(0.01, 12), st.floats(-20, -10))
def test_nothing_depends_on_what_a_veto_holds(start, seconds, log_size):
    clean, veto = real_looking(), [(start - 1e-3, start + seconds + 1e-3)]
    dirty = spoilt(clean, junk(10**log_size, start, start + seconds))
    (one, found), (other, _) = conditioned(dirty, veto), conditioned(clean, veto)
    assert not found
    assert np.array_equal(one.series.samples, other.series.samples)


@pytest.mark.parametrize("seconds", [0.05, 1.5, 7])
def test_a_short_veto_costs_only_its_own_time_and_leaves_nothing_to_ring(seconds):
    clean = real_looking()
    whole, _ = conditioned(clean)
    cut, _ = conditioned(clean, [(40, 40 + seconds)], whole.band.curve)
    assert seconds_in(whole.segments) - seconds_in(cut.segments) == pytest.approx(seconds, abs=2 / RATE)
    # Beside the hole, the samples lose their share of the noise that the whitening filter had spread from it.
    for start, end in ((38, 39.9), (40.1 + seconds, 42 + seconds)):
        assert cut.series.cropped(START + start, START + end).samples.std() == pytest.approx(1, abs=0.08)
    assert difference(whole, cut, 4, 36) + difference(whole, cut, 44 + seconds, 92) < 4


def test_vetoes_in_every_periodogram_still_leave_a_psd():
    clean, vetoes = real_looking(), [(time, time + 0.1) for time in range(5, 92, 3)]
    (whole, _), (cut, _) = conditioned(clean), conditioned(clean, vetoes)
    assert cut.band.inspiral_range() == pytest.approx(whole.band.inspiral_range(), rel=0.04)
    assert seconds_in(cut.segments) == pytest.approx(92 - 0.1 * len(vetoes), abs=0.05)
    assert np.abs(cut.series.cropped(START + 2, START + 94).samples).max() < 6


def test_vetoed_noise_stays_out_of_the_psd():
    clean = real_looking()
    whole, (cut, _) = conditioned(clean)[0], conditioned(spoilt(clean, junk(3e-22, 0, 56)), [(0, 56)])
    assert cut.band.inspiral_range() == pytest.approx(whole.band.inspiral_range(), rel=0.04)


@pytest.mark.parametrize(
    ("added", "cause", "span"),
    [
        (junk(1e-16, 90, 96) * np.clip(TIMES - 90, 0, 1), "lock loss", (90, 96)),
        (junk(1e-15, 70, 96) * np.exp(np.minimum(4 * (TIMES - 76), 0)), "lock loss", (72, 96)),
        (junk(1e-19, 40, 96), "lock loss", (40, 96)),
        (junk(1e-18, 50, 54), "lock loss", (50, 54)),
        (junk(1e-17, 50, 50.05), "burst", (50, 50.05)),
        (junk(1e-8, 50, 50.002), "burst", (50, 50)),
    ],
)
def test_gross_junk_is_found_and_spoils_nothing_else(added, cause, span):
    clean = real_looking()
    found_out, found = conditioned(spoilt(clean, added))
    assert list(found) == [cause]
    assert found[cause] == pytest.approx(np.array([span]), abs=0.6)
    vetoed, _ = conditioned(clean, found[cause])
    assert difference(found_out, vetoed, 2, 36) < 3


@pytest.mark.parametrize(("seconds", "cost"), [(0.1, 0.1), (3, 7)])
@pytest.mark.parametrize("is_zero", [False, True])
def test_stuck_samples_are_found(seconds, cost, is_zero):
    series = real_looking()
    series.samples[40 * RATE : round((40 + seconds) * RATE)] = 0 if is_zero else series.samples[40 * RATE]
    whitened, found = conditioned(series)
    assert found == {"stuck samples": pytest.approx(np.array([[40, 40 + seconds]]), abs=2 / RATE)}
    assert seconds_in(whitened.segments) == pytest.approx(92 - cost, abs=2 / RATE)
    assert max(np.abs(whitened.series.cropped(*span).samples).max() for span in whitened.segments) < 6


def test_a_very_loud_signal_is_not_bad_data():
    assert not conditioned(real_looking(signals=[(50, 5000)]))[1]
