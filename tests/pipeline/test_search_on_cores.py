"""`skymax search --cores N` and `--profile NAME`."""

import json
import re
import shutil
import signal
import subprocess

import pytest
from cluster_helpers import run_beside
from mock_strain import CONFIG, START, bank, save, strain
from workflow_helpers import AWKWARD, SKYMAX, execute

import skymax
from skymax.formats.package_files import ROOT

pytestmark = pytest.mark.slow

RESULTS = ("candidates.csv", "background.csv", "vetoed.csv")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Strain in two batches of chunks, a bank with an awkward name, and their search by the plain loop."""
    folder = tmp_path_factory.mktemp("search")
    for name in ("H1", "L1"):
        save(folder / "data", name, strain(name, 260, [(200, 10)]), (200,))
    skymax.save_bank(folder / f"{AWKWARD}.hdf", bank())
    (folder / "config.json").write_text(json.dumps(CONFIG))
    execute(*command(folder, folder / "plain"))
    return folder


def command(folder, output, *more):
    files = [f"--strain={name}={folder / 'data'}" for name in ("H1", "L1")]
    inputs = [
        "--config",
        folder / "config.json",
        "--space",
        "bbh",
        "--bank",
        folder / f"{AWKWARD}.hdf",
        *files,
    ]
    return [
        *SKYMAX,
        "search",
        *map(str, inputs),
        "--ranking",
        "bayes",
        "--threshold",
        "4.5",
        "--output",
        str(output),
        *more,
    ]


def results(output):
    return [(output / name).read_bytes() for name in RESULTS]


def test_two_cores_give_the_bytes_of_one_and_carry_on_from_a_plain_run(folder, tmp_path):
    output = tmp_path / AWKWARD
    printed = execute(*command(folder, AWKWARD, "--cores", "2"), cwd=tmp_path)
    assert results(output) == results(folder / "plain")
    assert "8 jobs" in printed
    best = re.search(r"candidates: GPS ([\d.]+)", printed)
    assert float(best[1]) == pytest.approx(START + 200, abs=0.05)
    assert not list(tmp_path.rglob("pwned"))
    # With another ranking the triggers stay, since their threshold is fixed, and the later steps' files are
    # out of date.
    resumed = shutil.copytree(folder / "plain", tmp_path / "resumed")
    triggers = {path: path.stat().st_mtime_ns for path in resumed.glob("work/triggers*")}
    other = [word.replace("bayes", "snr") for word in command(folder, resumed, "--cores", "2")]
    assert "6 of 8 jobs are done already" in execute(*other)
    assert results(resumed) != results(output)
    execute(*command(folder, resumed, "--cores", "2"))
    assert results(resumed) == results(output)
    assert {path: path.stat().st_mtime_ns for path in triggers} == triggers


def test_a_failed_job_gives_its_own_error(folder, tmp_path):
    same_twice = [
        word.replace(f"={folder}", f"={tmp_path}") for word in command(folder, "out", "--cores", "2")
    ]
    for name in ("H1", "L1"):
        save(tmp_path / "data", name, strain("H1", 64))
    printed = execute(*same_twice, cwd=tmp_path, status=1)
    assert "hold identical strain" in printed
    assert "Traceback" not in printed
    assert not (tmp_path / "out" / "candidates.csv").exists()


def test_a_second_search_is_refused_while_the_jobs_run_and_sigterm_stops_them(folder, tmp_path):
    words = command(folder, tmp_path / "out", "--cores", "2")
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as first:
        assert any("8 jobs" in line for line in first.stderr)
        first.send_signal(signal.SIGSTOP)  # so that it cannot finish meanwhile
        try:
            assert "another search is using this folder" in execute(*words, status=1)
        finally:
            first.terminate()
            first.send_signal(signal.SIGCONT)
        assert "Stopped" in first.stderr.read()
    assert first.returncode == 130
    execute(*words)
    assert results(tmp_path / "out") == results(folder / "plain")


def test_slurm_gives_the_same_bytes(folder, tmp_path):
    profile = shutil.copytree(ROOT / "profiles" / "slurm", tmp_path / "profile")
    with (profile / "config.yaml").open("a") as file:
        file.write("slurm-status-command: squeue\nslurm-init-seconds-before-status-checks: 1\n")
        file.write("seconds-between-status-checks: 1\n")
    words = command(folder, tmp_path / "out", "--profile", str(profile))
    run_beside("slurm", tmp_path, words, afterwards="scontrol --oneliner show jobs >jobs.txt")
    assert re.findall(r"JobState=(\w+)", (tmp_path / "jobs.txt").read_text()) == ["COMPLETED"] * 8
    assert results(tmp_path / "out") == results(folder / "plain")
