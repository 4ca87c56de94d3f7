"""Killed runs, stale locks, leftovers and second runs."""

import contextlib
import os
import random
import re
import signal
import subprocess
import time
from pathlib import Path

import psutil
import pytest
from workflow_helpers import SKYMAX, SNAKEMAKE, environment, execute, results, run_command, wait_until

from skymax.formats.atomic import LOCK_FILE, PARTIAL_PREFIX, RUN_VARIABLE
from skymax.formats.package_files import ROOT

pytestmark = pytest.mark.slow


@pytest.fixture
def start(tmp_path):
    """Starts a command in a process group of its own, and returns it with its log."""
    started = []

    def launch(command: list[str]) -> tuple[subprocess.Popen, Path]:
        log = tmp_path / f"run-{len(started)}.log"
        with log.open("w") as file:
            started.append(subprocess.Popen(command, stdout=file, stderr=file, start_new_session=True))
        return started[-1], log

    yield launch
    for process in started:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def jobs_left(log: Path) -> float:
    """Infinite until the first job has started."""
    text = log.read_text()
    if "Shell command" not in text:
        return float("inf")
    return int(re.findall(r"^total +(\d+)", text, re.M)[0]) - text.count("Finished jobid")


def test_twenty_kills_and_another_core_count_change_no_byte(tiny, finished, start, tmp_path):
    rng, outdir = random.Random(5), tmp_path / "out"
    command = run_command(tiny, outdir, "--cores", "2", "--verbose")
    # Moments are drawn along the run's progress, so that they cover it on a machine of any speed.
    # The last two jobs are the report and the target, and the report takes far longer than the pause.
    moments = sorted([2, *(rng.randint(3, 24) for _ in range(16))], reverse=True)
    for _ in range(3):
        moments.insert(rng.randrange(len(moments)), None)
    assert len(moments) == 20
    for number, left in enumerate(moments):
        process, log = start(command)
        if left is None:
            time.sleep(rng.uniform(0.5, 2.5))  # while it starts up
        else:
            wait_until(lambda log=log, left=left: jobs_left(log) <= left, process)
            time.sleep(rng.uniform(0, 0.6))
        # Killing Snakemake alone leaves its jobs running, into the next round.
        (os.killpg if number % 2 else os.kill)(process.pid, signal.SIGKILL)
        assert process.wait() == -signal.SIGKILL, log.read_text()
    execute(*command)
    assert results(outdir) == results(finished)


def test_sigterm_ends_a_local_run_and_its_job_without_waiting_for_it(changed, start, tmp_path):
    config = changed(spaces={"bbh": {"aligned": {"coarse_convergence": 1_000_000}}})  # it would take minutes
    process, log = start(run_command(config, tmp_path / "out", "bbh/aligned/coarse.hdf"))
    wait_until((tmp_path / "out/logs/bbh/aligned/coarse.log").exists, process)
    jobs = psutil.Process(process.pid).children(recursive=True)
    process.terminate()
    assert process.wait(timeout=900) == 128 + signal.SIGTERM
    assert log.read_text().endswith("Stopped. The same command carries on from here.\n")
    assert not (tmp_path / "out/bbh/aligned/coarse.hdf").exists()
    assert jobs
    _, lingering = psutil.wait_procs(jobs, timeout=5)
    assert [job for job in lingering if job.status() != psutil.STATUS_ZOMBIE] == []


def test_a_stale_lock_and_half_written_files_need_no_repair(tiny, finished, outdir, start):
    target = outdir / "bbh" / "maps.json"
    whole = target.read_bytes()
    target.unlink()
    command = run_command(tiny, outdir, "maps")
    process, _ = start(command)
    wait_until(lambda: any((outdir / ".snakemake" / "incomplete").iterdir()), process)
    os.killpg(process.pid, signal.SIGKILL)
    process.wait()
    assert (outdir / LOCK_FILE).read_text()
    # Worse than a kill can leave: the output itself is cut off too.
    for path in (target, target.with_name(f"{PARTIAL_PREFIX}0-{target.name}")):
        path.write_bytes(whole[:100])
    execute(*command)
    assert results(outdir) == results(finished)


def test_a_second_run_is_refused_and_leaves_the_first_alone(tiny, finished, outdir, start):
    (outdir / "bbh" / "maps.json").unlink()
    command = run_command(tiny, outdir, "maps")
    first, log = start([*command, "--verbose"])
    wait_until(lambda: "Shell command" in log.read_text(), first)
    os.killpg(first.pid, signal.SIGSTOP)
    plain = [*SNAKEMAKE, "-c1", "--forceall", "--configfile", tiny, "--config", f"outdir={outdir}"]
    for second in (command, plain):
        printed = execute(*second, status=1, cwd=ROOT)
        assert "another run is using this folder" in printed
        assert "Traceback" not in printed
    os.killpg(first.pid, signal.SIGCONT)
    assert first.wait() == 0
    assert results(outdir) == results(finished)


def test_a_job_that_outlives_its_run_cannot_overwrite_the_next_one(tiny, changed, outdir):
    old_token = (outdir / LOCK_FILE).read_text()
    execute(*run_command(changed(seed=2), outdir, "bbh/injections/0.hdf"))
    before = results(outdir)
    orphan = [*SKYMAX, "injections", "--config", tiny, "--space", "bbh", "--batch", "0"]
    inherited = environment(**{RUN_VARIABLE: old_token})
    printed = execute(*orphan, "--output", "bbh/injections/0.hdf", status=1, cwd=outdir, env=inherited)
    assert "a newer one has taken over" in printed
    assert results(outdir) == before
