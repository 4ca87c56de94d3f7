"""State vectors and named masks, in GWF and in gwpy's HDF5."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mock_frames import save_frame, save_gwpy
from numpy.testing import assert_array_equal

from skymax.formats.strain import StrainFile, read_strain
from skymax.formats.strain_files import read_strain_files

START, RATE = 1_200_000_000, 512
SAMPLES = np.random.default_rng(0).normal(size=4 * RATE) * 1e-21
GOOD = 0b111_1111_1111
both_formats = pytest.mark.parametrize("save", [save_frame, save_gwpy])


def channels(name, states, dtype=np.uint32, rate=1):
    return {f"{name[:2]}:TEST-STRAIN": (SAMPLES, RATE), name: (np.array(states, dtype), rate)}


def relative(marks):
    return [(start - START, end - START, label) for start, end, label in marks]


@both_formats
@pytest.mark.parametrize(
    ("name", "dtype", "bad_until"),
    [
        ("H1:GDS-CALIB_STATE_VECTOR", np.uint32, 3),
        ("L1:DCS-CALIB_STATE_VECTOR_C01", np.int32, 3),
        ("V1:DQ_ANALYSIS_STATE_VECTOR", np.float32, 4),  # only Virgo's bit 10 is a flag of category 1
    ],
)
def test_time_that_is_not_observing_fails_category_1(tmp_path, caplog, save, name, dtype, bad_until):
    path = save(tmp_path / "file", START, channels(name, [GOOD, GOOD - 1, GOOD - 2, GOOD - 1024], dtype))
    strain = read_strain(path, name[:2])
    assert relative(strain.quality_flags) == [(1, bad_until, 1)]
    assert (strain.hardware_injections, caplog.text) == ((), "")
    assert_array_equal(strain.samples, SAMPLES)


@both_formats
def test_transient_hardware_injections_are_read(tmp_path, save):
    states = [GOOD - 32, GOOD - 64, GOOD - 128, GOOD - 256]
    strain = read_strain(save(tmp_path / "file", START, channels("H1:GDS-CALIB_STATE_VECTOR", states)), "H1")
    assert relative(strain.hardware_injections) == [(1, 2, "CBC"), (2, 3, "BURST"), (3, 4, "DETCHAR")]
    assert strain.quality_flags == ()


@pytest.mark.parametrize("name", ["H1:GDS-CALIB_STATE_VECTOR", "V1:DQ_ANALYSIS_STATE_VECTOR"])
def test_a_vector_of_two_bits_marks_no_injection(tmp_path, name):
    strain = read_strain(save_frame(tmp_path / "file", START, channels(name, [3, 0, 3, 3])), name[:2])
    assert (relative(strain.quality_flags), strain.hardware_injections) == ([(1, 2, 1)], ())


@settings(max_examples=20)
@given(states=st.lists(st.integers(0, 2**20), min_size=64, max_size=64))
def test_the_flags_cover_just_the_samples_that_lack_bit_0_or_1(tmp_path_factory, states):
    made = channels("H1:GDS-CALIB_STATE_VECTOR", states, rate=16)
    flags = read_strain(
        save_frame(tmp_path_factory.mktemp("state") / "file", START, made), "H1"
    ).quality_flags
    is_flagged = [any(start < START + (n + 0.5) / 16 < end for start, end, _ in flags) for n in range(64)]
    assert is_flagged == [state & 3 != 3 for state in states]


def test_another_detectors_vector_is_not_used(tmp_path):
    made = channels("H1:GDS-CALIB_STATE_VECTOR", [3] * 4) | channels("L1:GDS-CALIB_STATE_VECTOR", [0] * 4)
    path = save_frame(tmp_path / "file", START, made)
    assert read_strain(path, "H1").quality_flags == ()
    assert relative(read_strain(path, "L1").quality_flags) == [(0, 4, 1)]


def test_the_files_names_for_the_bits_come_first(tmp_path):
    name, bits = "H1:GDS-CALIB_STATE_VECTOR", ["spare", "no CBC hw inj", "Observation intent"]
    strain = read_strain(
        save_gwpy(tmp_path / "file", START, channels(name, [6, 4, 2, 6]), {name: bits}), "H1"
    )
    assert relative(strain.quality_flags) == [(2, 3, 1)]
    assert relative(strain.hardware_injections) == [(1, 2, "CBC")]


@both_formats
@pytest.mark.parametrize(
    ("name", "states", "dtype"),
    [
        ("K1:DET-DQ_STATE_VECTOR", [0] * 4, np.uint32),
        ("H1:GDS-CALIB_STATE_VECTOR", [3, 1.5, 0, 0], np.float32),
    ],
)
def test_a_vector_that_is_not_understood_is_named(tmp_path, caplog, save, name, states, dtype):
    strain = read_strain(save(tmp_path / "file", START, channels(name, states, dtype)), name[:2])
    assert strain.quality_flags == ()
    assert f"the state vector {name} is not read" in caplog.text


@both_formats
def test_a_vector_in_a_file_of_its_own_counts(tmp_path, caplog, save):
    made = channels("H1:GDS-CALIB_STATE_VECTOR", [3, 3, 1, 3])
    paths = [save(tmp_path / str(n), START, {name: made[name]}) for n, name in enumerate(made)]
    assert relative(read_strain_files(paths, "H1").quality_flags) == [(2, 3, 1)]
    assert caplog.text == ""


def test_a_flag_that_runs_through_many_frames_is_one(tmp_path):
    for second, state in enumerate([GOOD, GOOD - 66, GOOD - 66, GOOD]):
        made = {
            "H1:STRAIN": (SAMPLES[:RATE], RATE),
            "H1:GDS-CALIB_STATE_VECTOR": (np.full(16, state, "u4"), 16),
        }
        save_frame(tmp_path / f"{second}.gwf", START + second, made)
    strain = read_strain_files([tmp_path], "H1")
    assert (relative(strain.quality_flags), relative(strain.hardware_injections)) == (
        [(1, 3, 1)],
        [(1, 3, "CBC")],
    )


def test_a_gwf_mask_names_its_bits_in_its_unit(tmp_path):
    import lalframe

    start = 900_000_000  # S5, whose bits are not those of today
    path = save_frame(tmp_path / "file", start, channels("H1:LOSC-DQMASK", [7, 6, 3, 5], np.int32))
    source, frame = lalframe.FrameUFrFileOpen(str(path), "r"), lalframe.FrameNew(start, 4, "test", 0, 0, 0)
    for name, unit in {
        "H1:TEST-STRAIN": "",
        "H1:LOSC-DQMASK": "0:DATA 1:CBCHIGH_CAT1 2:CBCLOW_CAT2 ",
    }.items():
        channel = lalframe.FrameUFrChanRead(source, name, 0)
        lalframe.FrameUFrChanVectorSetUnitY(channel, unit)
        lalframe.FrameUFrameHFrChanAdd(frame, channel)
    lalframe.FrameWrite(frame, str(tmp_path / "named"))
    strain = read_strain(tmp_path / "named", "H1")
    assert strain.quality_flags == ((start + 2, start + 3, 2),)
    assert_array_equal(np.isnan(strain.samples), np.repeat([False, True, False, False], RATE))


def test_gwoscs_frame_equals_its_hdf5(real_file):
    frame, table = (
        StrainFile(real_file(f"strain/H-H1*1126259446-32.{end}"), "H1") for end in ("gwf", "hdf5")
    )
    assert [mask.bit_names for mask in frame.masks] == [mask.bit_names for mask in table.masks]
    assert frame.masks[0].bit_names[:2] == ("DATA", "CBC_CAT1")
    assert_array_equal(frame.read()[0].samples, table.read()[0].samples)
