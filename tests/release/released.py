"""What the tests of each release share."""

import os
import tarfile
from pathlib import Path

import pytest

RELEASES = [Path(__file__).with_name(f"format-{version}") for version in (1, 2)]


def assert_holds(found, released, where="", rel=0.0):
    """Everything that the release had is still there, with its value. More may have been added."""
    if isinstance(released, dict):
        for key, value in released.items():
            assert key in found, f"{where}.{key}"
            assert_holds(found[key], value, f"{where}.{key}", rel)
    elif isinstance(released, list):
        assert len(found) == len(released), where
        for item, value in zip(found, released, strict=True):
            assert_holds(item, value, where, rel)
    else:
        assert found == (pytest.approx(released, rel=rel) if isinstance(released, float) else released), where


def unpack(release, folder, monkeypatch):
    """The files that the release wrote. The test then runs in the finished study's folder."""
    with tarfile.open(release / "files.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    monkeypatch.chdir(folder / "finished")
    monkeypatch.setenv("SLURM_CONF", os.devnull)
    return folder
