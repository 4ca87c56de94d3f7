"""Commit 5264414 is released, with format version 1. Every later commit must pass these.

format-1/ holds what that commit wrote and accepted. Never regenerate it.
"""

import csv
import json
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from released import assert_holds, unpack

import skymax as api
from skymax.cli.main import main
from skymax.formats.config import load_config

RELEASE = Path(__file__).with_name("format-1")
STUDY = RELEASE / "study.yaml"
SOURCE = (
    "mass1",
    "mass2",
    "spin1x",
    "spin1y",
    "spin1z",
    "spin2x",
    "spin2y",
    "spin2z",
    "inclination",
    "f_ref",
)


@pytest.fixture
def files(tmp_path, monkeypatch):
    return unpack(RELEASE, tmp_path, monkeypatch)


def stage(command, output):
    assert main([*command.split(), "--config", str(STUDY), "--output", output]) == 0


def test_a_saved_config_still_loads(files):
    (saved,) = Path("settings").iterdir()
    assert load_config(saved) == load_config(STUDY)


@pytest.mark.parametrize(("space", "xml"), [("bbh", "bank.xml.gz"), ("nsbh", "nsbh-bank.xml.gz")])
def test_banks_open_whole(files, space, xml):
    with h5py.File(f"{space}/precessing/bank.hdf", locking=False) as file:
        for bank in map(api.load_bank, (file.filename, files / "by-hand" / xml)):
            for name in SOURCE:
                assert np.array_equal(bank.binaries[name], file[name])
            assert list(bank.approximant) == list(file["approximant"].asstr())
            assert np.array_equal(bank.f_lower, file["f_lower"])


def test_injections_open_whole(files):
    with h5py.File("bbh/injections/0.hdf", locking=False) as file:
        for found in map(api.load_injections, (file.filename, files / "by-hand/injections.xml.gz")):
            for name in (*SOURCE, "coa_phase"):
                assert np.array_equal(found.binaries[name], file[name])
            for name in ("ra", "dec", "polarization", "tc", "distance", "weight"):
                assert getattr(found, name) == pytest.approx(file[name][:], rel=1e-15)


def test_thresholds_open(files):
    stored = json.loads(Path("bbh/aligned/thresholds.json").read_text())["sub_search"]
    found = api.load_thresholds("bbh/aligned/thresholds.json")[0.005]
    assert tuple(found) == (stored["snr"], stored["low"], stored["high"], stored["used"])


@pytest.mark.parametrize("space", ["bbh", "nsbh"])
def test_signals_and_banks_still_give_their_fitting_factors(files, space):
    banks = f"{space}/aligned/bank.hdf {space}/precessing/bank.hdf"
    stage(f"fitting-factors --space {space} --bank {banks} --injections {space}/injections/0.hdf", "new.hdf")
    with h5py.File("new.hdf") as new, h5py.File(f"{space}/fitting-factors/0.hdf") as old:
        assert set(old) <= set(new)
        assert new["fitting_factor"][:] == pytest.approx(old["fitting_factor"][:], abs=0.003)
        assert new["sigma"][:] == pytest.approx(old["sigma"][:], rel=0.005)
        for name in old["injections/binaries"].dtype.names:
            assert np.array_equal(new["injections/binaries"][name], old["injections/binaries"][name])


def test_triggers_and_slides_still_give_their_background(files):
    folder = "bbh/precessing"
    triggers = f"{folder}/triggers/slice-0/chunks-0-1.hdf"
    stage(f"slides --space bbh --bank {folder}/bank.hdf --triggers {triggers}", "slides.hdf")
    for slides in ("slides.hdf", f"{folder}/slides/slice-0.hdf"):
        stage(f"background --space bbh --slides {slides}", "new.hdf")
        with h5py.File("new.hdf") as new, h5py.File(f"{folder}/background.hdf") as old:
            assert len(old["events/snr"]) > 50
            for name in ("snr", "slide", "time"):
                assert np.array_equal(new["events"][name], old["events"][name])


def test_triggers_from_a_strain_file_open(files):
    from skymax.formats.triggers import read_triggers

    path = files / "by-hand/strain-triggers.hdf"
    with h5py.File(path, locking=False) as file:
        assert np.array_equal(read_triggers(path)[0]["H1"].triggers.snr, file["H1/snr"])


def test_backgrounds_and_predictions_still_give_their_thresholds(files):
    folder = "nsbh/precessing"
    stage(f"thresholds --background {folder}/background.hdf --prediction {folder}/prediction.hdf", "new.json")
    new, old = (api.load_thresholds(path)[0.005] for path in ("new.json", f"{folder}/thresholds.json"))
    assert (new.snr, new.estimate) == (pytest.approx(old.snr, abs=1e-6), old.estimate)


def test_bands_and_checkpoints_are_still_taken(files):
    stage("place --space bbh --kind precessing --band bbh/precessing/bands.json 1 --convergence 2", "new.hdf")
    assert len(api.load_bank("new.hdf"))
    output = files / "by-hand/stopped.hdf"
    stage("place --space bbh --kind aligned --convergence 2", str(output))
    assert len(api.load_bank(output))
    assert not output.with_suffix(".hdf.checkpoint").exists()


def test_a_search_keeps_its_columns(files):
    from skymax.report.search_result import columns

    with (files / "by-hand/search/candidates.csv").open() as file:
        assert set(next(csv.reader(file))) <= set(columns(["H1", "L1"]))


@pytest.mark.slow
def test_a_finished_folder_resumes_without_placing_its_banks_again(files):
    """The archive lacks the report. The averages are removed too, so that every kind of result is read."""
    released = json.loads(Path("summary.json").read_text())
    for name in ("bbh/effectualness.json", "bbh/maps.json", "bbh/cross-checks/newer.json"):
        Path(name).unlink()
    kept = {
        path: path.stat().st_mtime_ns
        for kind in ("aligned", "precessing")
        for path in Path().glob(f"*/{kind}/**/*.*")
    }
    command = [sys.executable, "-m", "skymax", "run", "--config", STUDY, "--outdir", ".", "--cores", "1"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert len(kept) == 37
    assert {path: path.stat().st_mtime_ns for path in kept} == kept
    summary = json.loads(Path("summary.json").read_text())
    for space, old in released.items():
        assert set(old) <= set(summary[space])
        assert summary[space]["beta"] == pytest.approx(old["beta"], rel=1e-9)
        for kind in ("aligned", "precessing"):
            assert set(old[kind]) <= set(summary[space][kind])
            figures = {key: old[kind][key] for key in ("templates", "effective_fitting_factor", "threshold")}
            assert_holds(summary[space][kind], figures, kind, rel=1e-9)
