"""The index of a search's strain: what it reads, how often, and when it sees a change."""

import gzip
import os
import shutil
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mock_frames import save_frame, save_frames, save_gwpy
from numpy.testing import assert_array_equal

from skymax.errors import InputError
from skymax.formats import gwf, identity, strain_columns, strain_index
from skymax.formats.strain import read_strain
from skymax.formats.strain_index import StrainIndex, SummaryCache
from skymax.strain.series import Strain

START, RATE = 1_200_000_000, 512
SAMPLES = np.random.default_rng(0).normal(size=8 * RATE) * 1e-21
HEADING = "# Gravitational wave strain for GW0_R1 for H1 (see http://losc.ligo.org)\n# This file has {} samples per second\n# starting GPS {} duration {}\n"  # noqa: E501


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def indexed(*names):
    memo = SummaryCache(Path("memo.json"))
    index = StrainIndex.of_files(names, "H1", None, memo)
    memo.save()
    return index


def calls_of(monkeypatch, holder, name):
    calls, function = [], getattr(holder, name)
    monkeypatch.setattr(holder, name, lambda *args, **more: calls.append(args) or function(*args, **more))
    return calls


def gwosc_hdf(path, samples=SAMPLES, spacing=1 / RATE, start=START):
    with h5py.File(path, "w") as file:
        file["strain/Strain"] = samples
        file["strain/Strain"].attrs.update(Xstart=start, Xspacing=spacing)
    return path


def gwosc_text(path, samples=SAMPLES, heading=None):
    with (gzip.open if path.endswith("gz") else open)(path, "wt") as file:
        file.write(HEADING.format(RATE, START, 8) if heading is None else heading)
        np.savetxt(file, samples)
    return path


@pytest.mark.parametrize("layout", ["H1/{}", "H1/{}/strain", "part{}/H1:STRAIN", "segment_{}"])
def test_one_file_may_hold_many_stretches(layout):
    with h5py.File("all.hdf", "w") as file:
        for start in (START + 10**7, START, START + 8):
            file[layout.format(start)] = SAMPLES * (start - START + 1)
            file[layout.format(start)].attrs.update(start_time=start, delta_t=1 / RATE)
    index = indexed("all.hdf")
    assert (index.segments - START).tolist() == [[0, 16], [10**7, 10**7 + 8]]
    assert_array_equal(index.read(START - 9, START + 99).samples, np.concatenate([SAMPLES, 9 * SAMPLES]))
    assert_array_equal(read_strain("all.hdf", "H1", span=(START + 8, START + 99)).samples, 9 * SAMPLES)
    assert index.read(START + 16, START + 99) is None


def test_two_versions_of_one_time_are_not_stretches():
    save_gwpy("two.h5", START, {"H1:STRAIN_C01": (SAMPLES, RATE)})
    save_gwpy("two.h5", START + 1, {"H1:STRAIN_C02": (SAMPLES, RATE)})
    with pytest.raises(InputError, match="name one: H1:STRAIN_C01, H1:STRAIN_C02"):
        indexed("two.h5")


@pytest.mark.parametrize(
    ("name", "heading"),
    [
        ("a.txt", None),
        ("a.txt.gz", None),
        (f"H-H1_A-{START}-8.txt", ""),
        (f"H-H1_A-{START}-8.txt", "strain\n"),
    ],
)
def test_gwoscs_text(name, heading):
    samples = np.where(np.arange(len(SAMPLES)) < 300, np.nan, SAMPLES)
    strain = read_strain(gwosc_text(name, samples, heading), "H1")
    assert (strain.start, strain.sample_rate) == (START, RATE)
    assert_array_equal(strain.samples, samples)


def test_faults_in_gwoscs_text(refusal):
    assert refusal(read_strain, gwosc_text("a"), "L1") == "holds the strain of H1, but was given for L1"
    assert "4,095 samples, but 8 s at 512 Hz need 4,096" in refusal(
        read_strain, gwosc_text("a", SAMPLES[1:]), "H1"
    )
    assert "do not fill the 8 s" in refusal(read_strain, gwosc_text("H-A-9-8.txt", SAMPLES[1:], ""), "H1")
    assert "limit" in refusal(read_strain, gwosc_text("a", heading=HEADING.format(RATE, START, 10**9)), "H1")
    lines = Path(gwosc_text("a")).read_text().splitlines()
    Path("a").write_text("\n".join([*lines[:3000], "1e-2x", *lines[3001:]]))
    assert refusal(read_strain, "a", "H1") == "line 3001: expected one number, found '1e-2x'"


def test_gwoscs_text_may_be_missing_data_for_most_of_its_time():
    with gzip.open("a.txt.gz", "wt") as file:
        file.write(HEADING.format(RATE, START, 2056) + f"{np.nan:40}\n" * (2048 * RATE))
        np.savetxt(file, SAMPLES)
    assert_array_equal(indexed("a.txt.gz").read(START + 2048, START + 2056).samples, SAMPLES)


def test_each_frame_is_decoded_once_and_by_one_process(monkeypatch):
    seconds = [(START + n, {"H1:STRAIN": (part, RATE)}) for n, part in enumerate(SAMPLES.reshape(8, -1))]
    save_frames("frames/first.gwf", seconds[3::-1])
    for start, channels in seconds[4:]:
        save_frame(f"frames/{start}.gwf", start, channels)
    decoded, started = (
        calls_of(monkeypatch, gwf._DECODER, "decode"),
        calls_of(monkeypatch, gwf.subprocess, "Popen"),
    )
    index = indexed("frames")
    assert decoded == []
    for first in range(6):
        strain = index.read(START + first, START + first + 2.5)
        assert_array_equal(strain.samples, SAMPLES[first * RATE : int((first + 2.5) * RATE)])
        strain.samples[:] = 0  # the reader's own copy must not change
    assert (len(decoded), len(started) <= 1) == (8, True)


def test_text_is_not_parsed_again_for_each_read(monkeypatch):
    parsed = calls_of(monkeypatch, strain_columns, "read_text_columns")
    index = indexed(gwosc_text("a.txt"))
    assert parsed == []
    assert_array_equal(
        np.concatenate([index.read(START + n, START + n + 1).samples for n in range(8)]), SAMPLES
    )
    assert len(parsed) == 1


def test_files_far_behind_are_let_go(monkeypatch):
    for late in (0, 5000):
        save_frame(f"frames/{late}.gwf", START + late, {"H1:STRAIN": (SAMPLES, RATE)})
    index, decoded = indexed("frames"), calls_of(monkeypatch, gwf._DECODER, "decode")
    for late in (0, 5000, 0):
        assert index.read(START + late, START + late + 1).duration == 1
    assert len(decoded) == 3


def test_a_frame_with_damaged_samples_does_not_stop_the_next(refusal):
    whole = bytearray(save_frame("a.gwf", START, {"H1:STRAIN": (SAMPLES, RATE)}).read_bytes())
    whole[len(whole) // 2] ^= 1
    Path("b.gwf").write_bytes(whole)
    assert refusal(read_strain, "b.gwf", "H1") == "is a damaged GWF file: lalframe cannot read H1:STRAIN"
    assert_array_equal(read_strain("a.gwf", "H1").samples, SAMPLES)


def test_a_damaged_time_is_not_believed(refusal):
    whole = save_frame("a.gwf", START, {"H1:STRAIN": (SAMPLES, RATE)}).read_bytes()
    Path("a.gwf").write_bytes(whole.replace(np.uint32(START).tobytes(), np.uint32(START + 64).tobytes(), 1))
    assert refusal(indexed, "a.gwf") == "is a damaged GWF file: a frame's checksum is wrong"


@pytest.fixture(scope="module")
def frame_bytes(tmp_path_factory):
    path = tmp_path_factory.mktemp("frame") / "a.gwf"
    return save_frame(path, START, {"H1:STRAIN": (SAMPLES[:RATE], RATE)}).read_bytes()


@settings(max_examples=300)
@given(where=st.floats(0, 1, exclude_max=True), byte=st.integers(0, 255))
def test_a_frame_with_damaged_headers_is_indexed_or_refused(tmp_path_factory, frame_bytes, where, byte):
    content, path = bytearray(frame_bytes), tmp_path_factory.getbasetemp() / "damaged.gwf"
    content[int(where * len(content))] = byte
    path.write_bytes(content)
    try:
        assert (
            len(StrainIndex.of_files([path], "H1", None, SummaryCache(path.with_name("memo"))).segments) == 1
        )
    except InputError as error:
        assert str(error).startswith(f"{path}: ")


@pytest.mark.parametrize(
    ("axis", "cause"),
    [
        ({"spacing": 2048}, "the sample rate is 0.000488281 Hz.*a rate of 2048 Hz and its spacing mixed up"),
        ({"spacing": 1000 / 2048}, "the sample rate is 2.048 Hz"),
        ({"start": 1e9 * START}, "has an impossible time axis"),
    ],
)
def test_an_absurd_time_axis_is_refused_at_once(axis, cause):
    for name in (gwosc_hdf("a.hdf5", **axis), "."):
        with pytest.raises(InputError, match=f"^a.hdf5: {cause}"):
            indexed(name)


def test_a_series_in_memory_has_its_rate_checked_too():
    with pytest.raises(InputError, match="mixed up"):
        StrainIndex.of_series(Strain(SAMPLES, START, 1 / 2048), "H1")


def virtual(length, source="parts/a.hdf5", source_length=None):
    layout, count = h5py.VirtualLayout((length,), "f8"), source_length or len(SAMPLES)
    layout[:count] = h5py.VirtualSource(source, "strain/Strain", shape=(count,))
    with h5py.File("virtual.hdf", "w") as file:
        file.create_virtual_dataset("strain/Strain", layout).attrs.update(Xstart=START, Xspacing=1 / RATE)
    return "virtual.hdf"


def test_a_virtual_dataset_must_have_its_samples(refusal):
    assert "parts/a.hdf5, which is missing" in refusal(indexed, virtual(len(SAMPLES)))
    assert "missing or cannot be read" in refusal(indexed, virtual(len(SAMPLES), "."))
    Path("parts").mkdir(), gwosc_hdf("parts/a.hdf5")
    assert_array_equal(indexed(virtual(len(SAMPLES))).read(START, START + 8).samples, SAMPLES)
    assert "limit" in refusal(indexed, virtual(10**15))
    assert "limit" in refusal(indexed, virtual(10**15, source_length=10**15))


def identities(name):
    return [entry.identity for entry in indexed(name).between()]


def replace_unseen(path):
    """With other samples, but the same size and date."""
    before = Path(path).stat()
    while True:  # until the file system's clock has ticked
        gwosc_hdf(path, -SAMPLES)
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
        if Path(path).stat().st_ctime_ns != before.st_ctime_ns:
            break
        time.sleep(0.01)
    assert Path(path).stat().st_size == before.st_size


@pytest.mark.parametrize("is_big", [False, True])
def test_a_change_is_seen_whatever_the_size_and_date(monkeypatch, is_big):
    if is_big:
        monkeypatch.setattr(identity, "_LARGEST_HASHED", 1000)
    hashed = calls_of(monkeypatch, identity.hashlib, "file_digest")
    first = identities(gwosc_hdf("a.hdf5"))
    replace_unseen("a.hdf5")
    assert identities("a.hdf5") != first
    assert len(hashed) == (0 if is_big else 2)


@pytest.mark.parametrize("is_virtual", [False, True])
def test_a_change_is_seen_in_a_file_that_another_points_to(is_virtual):
    Path("parts").mkdir(), gwosc_hdf("parts/a.hdf5")
    with h5py.File("linked.hdf", "w") as file:
        file["H1/first"] = h5py.ExternalLink("parts/a.hdf5", "strain/Strain")
    name = virtual(len(SAMPLES)) if is_virtual else "linked.hdf"
    first = identities(name)
    replace_unseen("parts/a.hdf5")
    assert identities(name) != first


def test_a_touch_or_a_copy_of_a_small_file_is_no_change(monkeypatch):
    first = identities(gwosc_hdf("a.hdf5"))
    os.utime("a.hdf5", (1e9, 1e9))
    assert identities(shutil.copy("a.hdf5", "b.hdf5")) == identities("a.hdf5") == first
    opened = calls_of(monkeypatch, strain_index, "StrainFile")
    assert (identities("a.hdf5"), opened) == (first, [])
