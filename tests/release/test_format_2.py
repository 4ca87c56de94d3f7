"""Commit a791d0e is released, with format version 2. Every later commit must pass these.

format-2/ holds what that commit wrote and accepted, less the pictures in its reports. Never regenerate it.
"""

import dataclasses
import json
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from mock_strain import rows_of
from released import RELEASES, assert_holds, unpack

import skymax as api
from skymax.bank.prior import Prior
from skymax.cli.main import main
from skymax.filter.singles import Singles
from skymax.filter.triggers import Triggers
from skymax.formats.config import load_config
from skymax.formats.records import read_record
from skymax.formats.search_files import read_batch, read_tables
from skymax.formats.triggers import read_triggers
from skymax.ranking.events import RankedEvents
from skymax.sensitivity.amplitude_scans import AmplitudeScans
from skymax.sensitivity.campaign import Campaign
from skymax.significance.sampling import Sampled

STUDY, SIGNAL_GPS = "../study.yaml", 1_000_000_020
KINDS = ("aligned", "precessing", "fine", "harmonic")


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    return unpack(RELEASES[1], tmp_path, monkeypatch)


def stage(command, output):
    assert main([*command.split(), "--config", STUDY, "--output", output]) == 0


def assert_whole(record, group):
    """Every stored column is in the record, with its values."""
    columns = [getattr(record, field.name) for field in dataclasses.fields(record)]
    assert len(group)
    for name, stored in group.items():
        assert any(
            isinstance(column, np.ndarray) and np.array_equal(column, stored, equal_nan=True)
            for column in columns
        ), name


def test_a_saved_config_still_loads():
    (saved,) = Path("settings").glob("*.json")
    assert load_config(saved).spaces == load_config(STUDY).spaces


@pytest.mark.parametrize("path", [*(f"bbh/{kind}/bank.hdf" for kind in KINDS), "../by-hand/bank.xml.gz"])
def test_banks_open_whole(path):
    bank = api.load_bank(path)
    with h5py.File(path if path.endswith("hdf") else "bbh/precessing/bank.hdf", locking=False) as file:
        for name in ("mass1", "mass2", "spin1x", "spin1y", "spin1z", "spin2z", "inclination", "f_ref"):
            assert np.array_equal(bank.binaries[name], file[name])
        assert list(bank.approximant) == list(file["approximant"].asstr())
    assert bank.harmonic.all() == ("harmonic" in path)


def test_injections_open_whole():
    with h5py.File("bbh/injections/0.hdf", locking=False) as file:
        for found in map(api.load_injections, (file.filename, "../by-hand/injections.xml.gz")):
            for name in ("mass1", "mass2", "spin1x", "spin2z", "inclination", "coa_phase"):
                assert np.array_equal(found.binaries[name], file[name])
            for name in ("ra", "dec", "polarization", "tc", "distance", "weight"):
                assert getattr(found, name) == pytest.approx(file[name][:], rel=1e-15)


@pytest.mark.parametrize(
    ("name", "kind", "record"),
    [
        ("prior.hdf", "prior", Prior),
        ("sampled-bayes.hdf", "sampled rates", Sampled),
        ("ladders-bayes/0.hdf", "ladders", AmplitudeScans),
    ],
)
def test_records_open_whole(name, kind, record):
    with h5py.File(f"bbh/harmonic/{name}", locking=False) as file:
        assert_whole(read_record(file.filename, kind, record)[0], file)


@pytest.mark.parametrize("kind", KINDS)
def test_triggers_and_slides_still_give_their_background(kind):
    triggers = f"bbh/{kind}/triggers/slice-0/chunks-0-1.hdf"
    with h5py.File(triggers, locking=False) as file:
        for name, found in read_triggers(triggers)[0].items():
            assert np.array_equal(found.triggers.complex_snr, file[name]["complex_snr"])
    stage(f"slides --space bbh --bank bbh/{kind}/bank.hdf --triggers {triggers}", "slides.hdf")
    for slides in ("slides.hdf", f"bbh/{kind}/slides/slice-0.hdf"):
        stage(f"background --space bbh --slides {slides}", "new.hdf")
        with h5py.File("new.hdf") as new, h5py.File(f"bbh/{kind}/background.hdf") as old:
            assert len(old["events/snr"])
            for name in ("snr", "slide", "time", "rows"):
                assert np.array_equal(new["events"][name], old["events"][name])


def test_a_checkpoint_is_still_taken(files):
    output = files / "by-hand/stopped.hdf"
    stage("place --space bbh --kind aligned --convergence 2", str(output))
    assert len(api.load_bank(output))
    assert not output.with_suffix(".hdf.checkpoint").exists()


@pytest.mark.parametrize(
    ("name", "kind", "record", "table"),
    [
        ("triggers-122070-0", "search triggers", Triggers, "H1 976562"),
        ("singles-122070", "singles", Singles, "L1 976562"),
        ("noise", "search noise", Prior, "prior"),
        ("events-0", "search events", RankedEvents, "events"),
        ("injections-0", "campaign", Campaign, "signals"),
    ],
)
def test_a_searchs_tables_open_whole(name, kind, record, table):
    with h5py.File(f"bbh/search/work/{name}.hdf", locking=False) as file:
        assert_whole(read_tables(file.filename, kind, record, [table])[table], file[table])


def test_conditioned_strain_opens_whole():
    path = Path("bbh/search/work/data-122070.hdf")
    (chunk_data,) = read_batch(path).stretches["H1"]
    with h5py.File(path, locking=False) as file:
        assert np.array_equal(chunk_data.whitened.series.samples[:], file["H1/0/samples"])
        assert np.array_equal(chunk_data.whitened.segments, file["H1/0/spans"])
    assert chunk_data.removed["veto"].tolist() == [[1_000_000_005, 1_000_000_006]]


def assert_finds_the_released_signal(folder, released):
    best = rows_of(f"{folder}/candidates.csv")[0]
    assert set(released) <= set(best)
    assert float(best["gps_time"]) == pytest.approx(SIGNAL_GPS, abs=0.05)
    assert float(best["network_snr"]) == pytest.approx(float(released["network_snr"]), rel=0.03)
    assert best["confident"] == released["confident"] == "1"


def test_a_finished_searchs_folder_is_searched_again():
    folder = "../by-hand/search"
    released = rows_of(f"{folder}/candidates.csv")[0]
    names = {path.name for path in Path(folder).iterdir()}
    facts = json.loads(Path(folder, "search.json").read_text())
    stage("search --space bbh --bank bbh/aligned/bank.hdf --ranking reweighted", folder)
    assert_finds_the_released_signal(folder, released)
    assert names <= {path.name for path in Path(folder).iterdir()}
    del facts["provenance"]
    assert_holds(json.loads(Path(folder, "search.json").read_text()), facts)


def test_a_finished_study_opens():
    study = api.load_study(".")
    assert study.summary["bbh"] == json.loads(Path("summary.json").read_text())["bbh"]
    assert len(study.bank("bbh", "aligned")) == study.summary["bbh"]["aligned"]["templates"]
    assert len(study.fitting_factors("bbh")[0]) == 30


@pytest.mark.slow
def test_a_finished_folder_resumes_without_placing_or_filtering_again():
    """The averages are removed, so that the results behind them are read."""
    released = json.loads(Path("summary.json").read_text())["bbh"]
    best = rows_of("bbh/search/candidates.csv")[0]
    for name in ("effectualness.json", "maps.json", "searches.json", "cross-checks/newer.json"):
        Path("bbh", name).unlink()
    costly = ("bank.hdf", "prior.hdf", "background.hdf", "triggers/*/*.hdf")
    kept = {path: path.stat().st_mtime_ns for name in costly for path in Path("bbh").glob(f"*/{name}")}
    command = [sys.executable, "-m", "skymax", "run", "--config", STUDY, "--outdir", ".", "--cores", "1"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert len(kept) == 15
    assert {path: path.stat().st_mtime_ns for path in kept} == kept
    summary = json.loads(Path("summary.json").read_text())["bbh"]
    assert set(released) <= set(summary)
    assert set(released["searches"]) <= set(summary["searches"])
    for kind in ("aligned", "precessing"):
        figures = {key: released[kind][key] for key in ("templates", "effective_fitting_factor")}
        assert_holds(summary[kind], figures, kind, rel=1e-9)
    assert_finds_the_released_signal("bbh/search", best)
