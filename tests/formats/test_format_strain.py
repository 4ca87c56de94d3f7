import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from skymax.errors import InputError
from skymax.formats.strain import read_strain
from skymax.formats.strain_files import read_strain_files

START, RATE = 1_000_000_000, 64
SAMPLES = np.random.default_rng(0).normal(size=4 * RATE) * 1e-21


@pytest.fixture
def series_file(hdf_file):
    def make(names, others=None, **axis):
        path = hdf_file({name: SAMPLES * (index + 1) for index, name in enumerate(names)} | (others or {}))
        with h5py.File(path, "a") as file:
            for name in names:
                file[name].attrs.update(axis)
        return path

    return make


@pytest.fixture
def gwf_file(tmp_path):
    import lal
    import lalframe

    frame = lalframe.FrameNew(START, 4, "test", 0, 0, 0)
    for name, samples in (("H1:TEST-STRAIN", SAMPLES), ("H1:TEST-DQMASK", np.ones(len(SAMPLES)))):
        series = lal.CreateREAL8TimeSeries(name, START, 0, 1 / RATE, lal.StrainUnit, len(samples))
        series.data.data = samples
        lalframe.FrameAddREAL8TimeSeriesProcData(frame, series)
    lalframe.FrameWrite(frame, str(tmp_path / "frame"))
    return tmp_path / "frame"


def test_gwosc_gaps_and_detector(series_file, refusal):
    others = {"meta/Detector": "H1", "quality/simple/DQmask": [127, 126, 1, 0]}
    path = series_file(["strain/Strain"], others, Xstart=START, Xspacing=1 / RATE)
    strain = read_strain(path, "H1")
    assert (strain.start, strain.sample_rate) == (START, RATE)
    assert_array_equal(strain.samples, np.where(np.repeat([1, 0, 1, 0], RATE), SAMPLES, np.nan))
    assert refusal(read_strain, path, "L1") == "holds the strain of H1, but was given for L1"


def test_gwpy_channels(series_file, refusal):
    path = series_file(["H1:A-STRAIN", "H1:B-STRAIN", "data/L1:A-STRAIN"], x0=START, dx=1 / RATE)
    assert_array_equal(read_strain(path, "L1").samples, 3 * SAMPLES)
    assert_array_equal(read_strain(path, "H1", "B-STRAIN").samples, 2 * SAMPLES)
    assert "name one: H1:A-STRAIN, H1:B-STRAIN" in refusal(read_strain, path, "H1")
    assert "no channel of V1" in refusal(read_strain, path, "V1")
    assert "has no channel H1:C" in refusal(read_strain, path, "H1", "H1:C")
    assert "is L1's" in refusal(read_strain, path, "H1", "L1:A-STRAIN")


def test_gwpy_series_without_a_prefix(series_file, refusal):
    assert read_strain(series_file(["Strain"], x0=START, dx=1 / RATE), "L1").duration == 4
    path = series_file(["Strain"], x0=START, dx=1 / RATE, channel="H1:STRAIN")
    assert "no channel of L1" in refusal(read_strain, path, "L1")


def test_bad_time_axes(series_file, refusal):
    assert "Xstart and Xspacing" in refusal(read_strain, series_file(["strain/Strain"], Xspacing=1), "H1")
    assert "impossible time axis" in refusal(read_strain, series_file(["H1:S"], x0=0, dx=0), "H1")
    assert "holds no strain" in refusal(read_strain, series_file(["H1:S"], x0=0, dx=1, xunit="Hz"), "H1")


def test_gwf(gwf_file, refusal):
    strain = read_strain(gwf_file, "H1")
    assert (strain.start, strain.sample_rate) == (START, RATE)
    assert_array_equal(strain.samples, SAMPLES)
    assert "no channel of L1" in refusal(read_strain, gwf_file, "L1")


def test_broken_gwf(gwf_file, saved, refusal):
    whole = gwf_file.read_bytes()
    assert "cut-off" in refusal(read_strain, saved(whole[:-100]), "H1")
    assert "damaged GWF" in refusal(read_strain, saved(whole[:5] + bytes(200)), "H1")


@pytest.mark.parametrize("save", [np.save, np.savetxt])
def test_pycbc_columns(tmp_path, refusal, save):
    rows, path = np.column_stack([START + 0.3 + np.arange(len(SAMPLES)) / RATE, SAMPLES]), tmp_path / "a.npy"
    save(path, rows)
    strain = read_strain(path, "H1")
    assert (strain.start, strain.sample_rate) == (START + 0.3, RATE)
    assert_array_equal(strain.samples, SAMPLES)
    save(path, np.delete(rows, 100, axis=0))
    assert "not evenly spaced: row 100" in refusal(read_strain, path, "H1")


@pytest.mark.parametrize("group", ["{}", "{}/strain", "{}:STRAIN"])
def test_pycbc_groups_name_their_detector(series_file, refusal, group):
    path = series_file([group.format("H1"), group.format("L1")], start_time=START, delta_t=1 / RATE)
    assert_array_equal(read_strain(path, "L1").samples, 2 * SAMPLES)
    assert "no channel of V1" in refusal(read_strain, path, "V1")


@pytest.mark.parametrize(
    ("flags", "mask"),
    [([b"NO_CW_HW_INJ", b"NO_BURST_HW_INJ"], [2, 0, 0, 2]), ([b"HW", b"HW_BURST", b"HW_CW"], [5, 7, 7, 5])],
)
def test_only_transient_hardware_injections_are_marked(series_file, flags, mask):
    others = {"quality/injections/InjShortnames": flags, "quality/injections/Injmask": mask}
    path = series_file(["strain/Strain"], others, Xstart=START, Xspacing=1 / RATE)
    assert read_strain(path, "H1").hardware_injections == ((START + 1, START + 3, "BURST"),)


def test_flags_and_hardware_injections_in_gwf(tmp_path):
    import lal
    import lalframe

    start = 1_200_000_000
    frame = lalframe.FrameNew(start, 4, "test", 0, 0, 0)
    series = lal.CreateREAL8TimeSeries("H1:GWOSC-STRAIN", start, 0, 1 / RATE, lal.StrainUnit, len(SAMPLES))
    series.data.data = SAMPLES
    lalframe.FrameAddREAL8TimeSeriesProcData(frame, series)
    for name, values in {"INJMASK": [23, 23, 22, 23], "DQMASK": [127, 115, 127, 0]}.items():
        mask = lal.CreateINT4TimeSeries(f"H1:GWOSC-{name}", start, 0, 1, lal.DimensionlessUnit, 4)
        mask.data.data = np.array(values, np.int32)
        lalframe.FrameAddINT4TimeSeriesProcData(frame, mask)
    lalframe.FrameWrite(frame, str(tmp_path / "frame"))
    found = read_strain(tmp_path / "frame", "H1")
    assert found.hardware_injections == ((start + 2, start + 3, "CBC"),)
    failed = {(flag.start - start, flag.category) for flag in found.quality_flags}
    assert failed == {(1, 2), (1, 3), (3, 1), (3, 2), (3, 3)}
    assert_array_equal(np.isnan(found.samples), np.arange(len(SAMPLES)) >= 3 * RATE)


@pytest.fixture
def joined(tmp_path):
    """Join pieces, each a start (s after START), samples and a rate."""

    def join(*pieces):
        for number, (start, samples, rate) in enumerate(pieces):
            with h5py.File(tmp_path / str(number), "w") as file:
                file["data"] = samples
                file["data"].attrs.update(start_time=START + start, delta_t=1 / rate)
        return read_strain_files([tmp_path / str(number) for number in range(len(pieces))], "H1")

    return join


def test_files_join_in_any_order_over_overlaps_and_gaps(joined):
    strain = joined((6, SAMPLES, RATE), (1, SAMPLES[RATE:], RATE), (0, SAMPLES[: 2 * RATE], RATE))
    assert strain.start == START
    assert_array_equal(strain.samples, np.concatenate([SAMPLES, np.full(2 * RATE, np.nan), SAMPLES]))


@pytest.mark.parametrize(
    ("start", "rate", "cause"),
    [
        (1, RATE, "overlaps .*0 with different samples, from GPS 1000000001"),
        (4, 2.5 * RATE + 0.5, "cannot be joined"),
        (4 + 0.4 / RATE, RATE, "fall between"),
        (1e8, RATE, "takes longer ones"),
    ],
)
def test_files_that_do_not_join(joined, start, rate, cause):
    with pytest.raises(InputError, match=cause):
        joined((0, SAMPLES, RATE), (start, SAMPLES, rate))


@pytest.mark.parametrize("start", [1126259446, 1135136334])
def test_real_gwosc(start, real_file, refusal):
    for detector in ("H1", "L1"):
        path = real_file(f"strain/*{detector}*{start}*.hdf5")
        strain = read_strain(path, detector)
        assert (strain.start, strain.sample_rate, strain.duration) == (start, 4096, 32)
        assert np.isfinite(strain.samples).all()
        assert f"strain of {detector}" in refusal(read_strain, path, "V1")


@pytest.mark.parametrize("detector", ["H1", "V1"])
def test_real_gwf_equals_gwpy(detector, real_file):
    frame, series = (read_strain(real_file(f"strain/HLV-*.{ending}"), detector) for ending in ("gwf", "hdf"))
    assert (frame.start, frame.sample_rate) == (series.start, series.sample_rate) == (968654552, 16384)
    assert_array_equal(frame.samples, series.samples)
