"""The test bed of dirty data, and the pass marks of the checks that use it."""

import numpy as np
import pytest

import skymax
from scripts.validation.mock_data import dirt, glitches, marks
from skymax.strain.bad_data import screen

GPS = 1_240_000_000


def test_stretches_are_the_ends_of_coincident_segments(tmp_path):
    (tmp_path / "segments").mkdir()
    for name, segments in {"H1": [(0, 9000), (9500, 9900)], "L1": [(100, 9800), (9850, 9900)]}.items():
        np.savetxt(tmp_path / f"segments/o3a_{name}_times.dat", GPS + np.array(segments))
    found = dirt.observed_stretches(tmp_path, np.random.default_rng(0), 1e5, 7200)
    assert sorted(found) == [(GPS + 1800, 7200, ("H1",)), (GPS + 9500, 300, ("L1",))]


def test_a_glitch_has_the_snr_of_a_plain_sum_and_a_lock_loss_is_one():
    band = skymax.noise_band(f_lower=15)
    tone = 1e-22 * np.sin(2 * np.pi * 100 * glitches.TIMES)
    assert glitches.snr_of(tone, band) == pytest.approx(1e-22 * np.sqrt(4 / band.curve(np.array([100.0]))[0]))
    noise, stretch = skymax.simulate_noise(band, 400), dirt.Stretch(GPS, 400, ("H1",))
    spoiler = dirt.Dirt(glitches.DEVELOPMENT, [], {"H1": np.array([[GPS + 100, 0.3]])})
    added = spoiler.add(np.random.default_rng(1), noise.samples, band, "H1", stretch)
    assert (GPS + 100, "gated in O3") in [row[:2] for row in added]
    assert 4 < len(added) < 22
    found = screen(noise, np.zeros((0, 2)), (20, 1024)).by_cause
    assert noise.start + 389 < found["lock loss"][-1, 0] < noise.start + 400


@pytest.mark.parametrize(("distance", "count", "missed"), [(1750, 7, 0), (1700, 7, 1), (1750, 20, 1)])
def test_the_dirty_check_fails_on_a_lost_volume_or_a_wrong_rate(distance, count, missed):
    def trial(distance, count):
        unshifted = [{"far_per_year": 1e4, "found": count, "expected": 6.8}]
        return {"10 a month": {"distance_mpc": distance}, "unshifted": unshifted}

    record = {"banks": {"fine": {"clean": trial(1800, 7), "dirty": trial(distance, count)}}}
    assert sum(not mark.is_met for mark in marks.dirty(record)) == missed


def test_the_check_of_pieces_fails_if_a_run_differs():
    record = {"best_after_the_boundary_s": 0.0, "runs": {"slurm": {"kills": 5, "is_identical": False}}}
    assert [mark.is_met for mark in marks.pieces(record)] == [True, True, False]
