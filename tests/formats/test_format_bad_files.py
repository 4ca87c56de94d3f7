"""What every reader does with files that are not what they should be, and the limits."""

import gzip
from functools import partial

import h5py
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from skymax.errors import InputError
from skymax.formats import limits
from skymax.formats.bank import read_bank, write_bank
from skymax.formats.hdf import read_hdf
from skymax.formats.injections import read_injections
from skymax.formats.noise_curve import read_noise_curve
from skymax.formats.provenance import Provenance
from skymax.formats.strain import read_strain
from skymax.formats.text import read_text
from skymax.formats.yaml_file import read_yaml
from skymax.physics.parameters import Bank, make_binaries

READERS = {
    "bank": read_bank,
    "injections": read_injections,
    "noise": partial(read_noise_curve, amplitude=False, band=(30, 1024)),
    "strain": partial(read_strain, detector="H1"),
    "text": read_text,
    "yaml": read_yaml,
}
every_reader = pytest.mark.parametrize("reader", READERS.values(), ids=READERS)
quick = settings(
    derandomize=True,
    max_examples=60,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)


def bank_bytes(folder, ending):
    path = folder / f"bank.{ending}"
    write_bank(path, Bank.of(make_binaries(np.arange(5.0, 25), 3.0), "IMRPhenomD", 30.0), Provenance())
    return path.read_bytes()


@every_reader
@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"\xef\xbb\xbf\r\n", "is empty"),
        (b"\n<!DOCTYPE html><html><body>404</body></html>", "HTML page"),
        (b"version https://git-lfs.github.com/spec/v1\noid sha256:00\n", "Git LFS pointer"),
        (b"PK\x03\x04rest", "archive"),
        (bytes(range(256)), "binary data"),
        (gzip.compress(b"10 1e-46\n" * 50, mtime=0)[:25], "cut off"),
    ],
)
def test_files_that_hold_no_data(reader, content, cause, saved, refusal):
    assert cause in refusal(reader, saved(content))


@every_reader
def test_missing_file_and_folder(reader, tmp_path, refusal):
    assert refusal(reader, tmp_path / "absent") == "no such file"
    assert "folder" in refusal(reader, tmp_path)


@pytest.mark.parametrize("ending", ["hdf", "xml", "xml.gz"])
def test_cut_off_bank(ending, tmp_path, saved, refusal):
    whole = bank_bytes(tmp_path, ending)
    assert "is cut off" in refusal(read_bank, saved(whole[: len(whole) * 9 // 10]))


def test_wrong_kind_of_file(tmp_path, saved, refusal):
    path = saved(bank_bytes(tmp_path, "hdf"))
    assert "found a skymax bank file" in refusal(read_injections, path)
    assert "holds no strain" in refusal(read_strain, path, "H1")
    assert "found an HDF5 file" in refusal(READERS["noise"], path)
    path = saved(bank_bytes(tmp_path, "xml"))
    assert "has no sim_inspiral table" in refusal(read_injections, path)
    assert "holds no noise curve" in refusal(READERS["noise"], path)
    assert "<svg>" in refusal(read_bank, saved("<svg></svg>"))


def test_missing_dataset_is_named(hdf_file, refusal):
    def read_snr(path):
        with read_hdf(path) as file:
            return file["snr"]

    assert refusal(read_snr, hdf_file({"other": [1]})) == "has no dataset snr"


def test_gzip_bomb(saved, refusal):
    bomb = gzip.compress(b"<LIGO_LW>") + gzip.compress(b" " * limits.MIB) * 4096
    assert "limit" in refusal(read_bank, saved(bomb))


def test_unpacked_size_limit(tmp_path, saved, refusal, monkeypatch):
    path = saved(bank_bytes(tmp_path, "xml.gz"))
    monkeypatch.setattr(limits, "MAX_XML_BYTES", 4096)
    assert refusal(read_bank, path) == "the unpacked file is larger than the limit of 4 KiB"


def test_xml_too_large_to_read_is_not_written(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_XML_BYTES", 4096)
    with pytest.raises(InputError, match="write HDF instead"):
        bank_bytes(tmp_path, "xml.gz")
    assert list(tmp_path.iterdir()) == []


def test_xml_entities(saved, refusal):
    document = '<!DOCTYPE LIGO_LW [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><LIGO_LW>&b;</LIGO_LW>'
    assert "entity expansion" in refusal(read_bank, saved(document))


@pytest.mark.parametrize("rows", [10**7, 10**13])
@pytest.mark.parametrize(("reader", "name"), [("bank", "mass1"), ("strain", "strain/Strain")])
def test_shape_that_was_only_declared(reader, name, rows, tmp_path, refusal):
    with h5py.File(tmp_path / "hollow.hdf", "w") as file:
        file.create_dataset(name, (rows,), "f8", chunks=(1024,)).attrs.update(Xstart=0, Xspacing=1.0)
    assert "limit" in refusal(READERS[reader], tmp_path / "hollow.hdf")


@pytest.mark.parametrize("ending", ["xml", "xml.gz"])
@quick
@given(where=st.floats(0, 1, exclude_max=True), byte=st.integers(0, 255))
def test_damaged_xml_is_read_whole_or_refused(ending, where, byte, tmp_path, saved, refusal):
    content = bytearray(bank_bytes(tmp_path, ending))
    content[int(where * len(content))] = byte
    path = saved(content)
    try:
        assert len(read_bank(path)) == 20
    except InputError:
        assert refusal(read_bank, path)


@pytest.mark.parametrize("reader", ["noise", "yaml"])
@quick
@given(text=st.text("0123456789e-+.,;:#!&*[]{}\"'\\<a \t\n\r\xa0", max_size=40))
def test_arbitrary_text_is_read_or_refused(reader, text, saved, refusal):
    path = saved(text)
    try:
        assert READERS[reader](path) is not None
    except InputError:
        assert refusal(READERS[reader], path)
