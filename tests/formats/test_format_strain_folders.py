"""Folders and lists of strain: nothing is skipped in silence, and nothing else is taken for strain."""

import gzip
import os
from pathlib import Path

import h5py
import numpy as np
import pytest
from mock_frames import save_frame, save_frames, save_gwpy
from numpy.testing import assert_array_equal

from skymax.errors import InputError
from skymax.formats.strain_files import read_strain_files
from skymax.formats.strain_folders import files_under
from skymax.formats.strain_index import StrainIndex, SummaryCache

START, RATE = 1_200_000_000, 512
SAMPLES = np.random.default_rng(0).normal(size=4 * RATE) * 1e-21
TIMES = START + np.arange(len(SAMPLES)) / RATE
STRAIN, STATE = (
    {"H1:GDS-CALIB_STRAIN": (SAMPLES, RATE)},
    {"H1:GDS-CALIB_STATE_VECTOR": (np.zeros(64, "u4"), 16)},
)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """The folder `data` has the first 4 s."""
    monkeypatch.chdir(tmp_path)
    save_gwpy("data/first.hdf5", START, STRAIN)


def segments(*names, channel=None):
    index = StrainIndex.of_files(names or ["data"], "H1", channel, SummaryCache(Path("memo")))
    return (index.segments - START).tolist()


def write(path, content):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_bytes(content if isinstance(content, bytes) else content.encode())


def hdf(path, **datasets):
    with h5py.File(path, "w") as file:
        file.update(datasets)


def test_links_are_followed_and_loops_end(caplog):
    save_gwpy("disk/deep/second.hdf5", START + 8, STRAIN)
    for link, target in {
        "data/more": "../disk",
        "data/again": "../disk/deep",
        "disk/back": "../data",
    }.items():
        Path(link).symlink_to(target)
    Path("data/same.hdf5").symlink_to("first.hdf5")
    index = StrainIndex.of_files(["data"], "H1", None, SummaryCache(Path("memo")))
    assert [entry.start - START for entry in index.between()] == [0, 8]
    assert caplog.text == ""


def test_a_link_to_the_folder_above_brings_in_no_neighbours(caplog):
    save_gwpy("other/second.hdf5", START + 8, STRAIN)
    Path("data/up").symlink_to("..")
    assert segments() == [[0, 4]]
    assert "data/up is left out" in caplog.text


@pytest.mark.parametrize("target", ["../unmounted", "{name}"])
def test_broken_links_are_named(caplog, target):
    Path("data/more").symlink_to(target.format(name="more"))
    Path("data/L-L1_A.gwf").symlink_to("gone")
    assert segments() == [[0, 4]]
    assert "data/more is left out: it is a broken link" in caplog.text
    Path("data/b.gwf").symlink_to(target.format(name="b.gwf"))
    with pytest.raises(InputError, match=r"data/b\.gwf: is a broken link"):
        segments()


OTHER_FILES = {
    "posterior.hdf5": lambda path: hdf(path, samples=np.zeros(10)),
    "notes.txt": lambda path: write(path, "Downloaded on Monday.\n" * 10_000),
    "empty.txt": lambda path: write(path, ""),
    "binary.dat": lambda path: write(path, bytes(range(256))),
    "segments.txt": lambda path: np.savetxt(path, START + 10 * np.arange(10_000).reshape(-1, 2)),
    "two-segments.txt": lambda path: np.savetxt(path, START + np.array([[0, 5], [10, 15]])),
    "posterior.csv": lambda path: np.savetxt(
        path, np.random.default_rng(0).normal(size=(5000, 4)), delimiter=","
    ),
    "asd.txt": lambda path: np.savetxt(path, np.column_stack([np.arange(5000) / 1024, np.full(5000, 1e-23)])),
    "weights.npy": lambda path: np.save(path, np.zeros((5, 5))),
    "range.h5": lambda path: save_gwpy(path, START, {"range": (np.ones(64), 1 / 60)}),
    "snr.h5": lambda path: save_gwpy(path, START, {"snr": (SAMPLES.astype(complex), RATE)}),
    "magnetometer.gwf": lambda path: save_frame(path, START + 8, {"H1:PEM-EY_MAG": (SAMPLES, RATE)}),
    "monitors.gwf": lambda path: save_frame(path, START + 8, {f"H1:PEM-{n}": (SAMPLES, RATE) for n in "XY"}),
    "H-H1_mislabelled.h5": lambda path: save_gwpy(path, START + 8, {"L1:STRAIN": (SAMPLES, RATE)}),
    "second.hdf5.gz": lambda path: write(path, gzip.compress(Path("data/first.hdf5").read_bytes())),
    "frames.lcf": lambda path: write(path, "H A 0 4 /a.gwf\n"),
}


@pytest.mark.parametrize("name", OTHER_FILES)
def test_a_file_that_holds_no_strain_is_named_and_left_out(caplog, name):
    OTHER_FILES[name](f"data/{name}")
    assert segments() == [[0, 4]]
    assert [f"data/{name}" in message for message in caplog.messages] == [True]
    assert_array_equal(read_strain_files(["data"], "H1").samples, SAMPLES)


DAMAGED_FILES = {
    "cut.hdf5": lambda path: write(path, Path("data/first.hdf5").read_bytes()[:-100]),
    "cut.gwf": lambda path: write(path, save_frame(path, START + 8, STRAIN).read_bytes()[:-100]),
    "empty.gwf": lambda path: write(path, ""),
    "zeros.hdf5": lambda path: write(path, bytes(9000)),
    "denied.hdf5": lambda path: write(path, "403 Forbidden"),
    "page.txt": lambda path: write(path, "<html><body>404</body></html>"),
    f"H-H1_GWOSC_4KHZ_R1-{START}-32.txt": lambda path: write(path, "404 Not Found"),
    "no-times.hdf5": lambda path: hdf(path, strain=SAMPLES),
    "no-strain.hdf5": lambda path: hdf(path, **{"meta/Detector": "H1"}),
    "row-missing.txt": lambda path: np.savetxt(
        path, np.delete(np.column_stack([TIMES, SAMPLES]), 100, 0)[:500]
    ),
    "row-missing.npy": lambda path: np.save(path, np.delete(np.column_stack([TIMES, SAMPLES]), 100, 0)),
    "few-digits.txt": lambda path: np.savetxt(path, np.column_stack([TIMES, SAMPLES]), "%g"),
    "three-columns.txt": lambda path: np.savetxt(path, np.column_stack([TIMES, SAMPLES, SAMPLES])),
    "one-column.txt": lambda path: np.savetxt(path, SAMPLES),
}


@pytest.mark.parametrize("name", DAMAGED_FILES)
def test_a_damaged_strain_file_is_never_left_out(name):
    DAMAGED_FILES[name](f"data/{name}")
    with pytest.raises(InputError, match=f"^data/{name}: "):
        segments()


def test_a_file_that_is_named_itself_must_hold_strain():
    hdf("posterior.hdf5", samples=np.zeros(10))
    with pytest.raises(InputError, match=r"^posterior\.hdf5: holds no strain"):
        segments("data", "posterior.hdf5")


def test_other_detectors_files_and_skymaxs_own_draw_no_warning(caplog):
    save_gwpy("data/livingston.h5", START + 8, {"L1:STRAIN": (SAMPLES, RATE)})
    for name in ("data/triggers.hdf", "data/found/work/data-1.hdf"):
        with h5py.File(save_gwpy(name, START + 8, STRAIN), "a") as file:
            file.attrs["skymax_kind"] = "conditioned strain"
    write("data/found/search.json", "{}"), write("data/found/vetoed.csv", "detector,start,end,cause\n")
    save_gwpy("data/found/the-users.hdf5", START + 16, STRAIN)
    assert (segments(), caplog.text) == ([[0, 4], [16, 20]], "")


@pytest.mark.parametrize("channel", [None, "GDS-CALIB_STRAIN"])
@pytest.mark.parametrize("names", [["frames"], ["frames/0.gwf", "frames/4.gwf", "frames/8.gwf"], ["one.gwf"]])
def test_a_frame_without_strain_is_a_gap(caplog, names, channel):
    frames = [(START, STRAIN | STATE), (START + 4, STATE), (START + 8, STRAIN | STATE)]
    for start, channels in frames:
        save_frame(f"frames/{start - START}.gwf", start, channels)
    save_frames("one.gwf", frames)
    assert segments(*names, channel=channel) == [[0, 4], [8, 12]]
    (warning,) = caplog.messages
    assert "frames/4.gwf" in warning or "one.gwf has 4 s of frames without H1:GDS-CALIB_STRAIN" in warning


def test_a_channel_that_no_frame_has_is_an_error():
    save_frame("frames/0.gwf", START, STRAIN | STATE)
    for name in ("frames", "frames/0.gwf"):
        with pytest.raises(InputError, match=r"frames/0\.gwf: has no channel TYPO; it holds H1:GDS"):
            segments(name, channel="TYPO")


@pytest.mark.parametrize(
    "line",
    [
        "H H1_HOFT {start} 4 file://localhost{path}",
        "HL\tHOFT\t{start}.0\t4\tfile://{quoted}\r",
        "- - - - {path}",
        "H H1_HOFT {start} 4 ../my frames/{name}",
        "{path} {start} 4 0 0",
        "file://{quoted}",
        "{path}  # a comment",
    ],
)
def test_a_cache_stands_for_its_frames(line):
    lines = ["# frames", ""]
    for start in (START + 8, START):
        path = save_frame(f"my frames/{start}.gwf", start, STRAIN).absolute()
        lines.append(
            line.format(start=start, path=path, name=path.name, quoted=str(path).replace(" ", "%20"))
        )
    write("lists/frames", "\n".join([*lines, f"L L1_HOFT {START} 4 /absent.gwf"]))
    assert segments("lists/frames") == [[0, 4], [8, 12]]
    assert_array_equal(read_strain_files(["lists/frames"], "H1").samples[8 * RATE :], SAMPLES)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("H A 8 4 file:///absent/a.gwf", "/absent/a.gwf: no such file"),
        ("H A 8 4 osdf:///frames/a.gwf", "is not a local file"),
        ("H A 8", "expected OBSERVATORY DESCRIPTION START DURATION FILE"),
    ],
)
def test_a_faulty_line_of_a_cache_is_named(line, cause):
    write("h1.lcf", f"H A 0 4 data/first.hdf5\n{line}\n")
    with pytest.raises(InputError, match=f"^h1.lcf: line 2: .*{cause}"):
        segments("h1.lcf")


def test_a_cache_may_list_another_detectors_cache():
    frame = save_frame("h1.gwf", START, STRAIN).absolute()
    write("h1.lcf", f"H A {START} 4 {frame}")
    write("l1.lcf", f"L A {START} 4 /absent.gwf")
    write("both.ffl", f"l1.lcf {START} 4 0 0\nh1.lcf {START} 4 0 0")
    write("other.ffl", f"l1.lcf {START} 4 0 0")
    assert segments("both.ffl") == [[0, 4]]
    assert list(files_under(Path("both.ffl"), "H1")) == [frame]
    assert not files_under(Path("other.ffl"), "H1")
    with pytest.raises(InputError, match=r"other\.ffl: lists no files of H1"):
        segments("other.ffl")


def test_names_need_not_be_utf_8_nor_plain():
    folder = Path(os.fsdecode(b"caf\xe9 [1]*"))
    save_gwpy(folder / os.fsdecode(b"\xff.hdf5"), START + 4, STRAIN)
    frame = save_frame("plain.gwf", START, STRAIN).rename(folder / os.fsdecode(b"\xe9 %41.gwf"))
    write("h1.lcf", b"H A 0 4 " + os.fsencode(frame.absolute()))
    assert_array_equal(read_strain_files([folder], "H1").samples, np.tile(SAMPLES, 2))
    assert_array_equal(read_strain_files(["h1.lcf"], "H1").samples, SAMPLES)
