"""A real SLURM, from scripts/clusters/throwaway-slurm.sh."""

import math
import re
import signal

import pytest
from cluster_helpers import COARSE_BANK, SLOW_COARSE_BANK, again_locally, run_beside
from workflow_helpers import execute, planner_of, results, run_command

from skymax.pipeline.resources import request

pytestmark = pytest.mark.slow

LIST_JOBS = "scontrol --oneliner show jobs >jobs.txt"
QUICKLY = [
    "--slurm-status-command=squeue",
    "--slurm-init-seconds-before-status-checks=1",
    "--seconds-between-status-checks=1",
]


@pytest.fixture
def slurm(tmp_path):
    """Runs a command. Returns its output, and what SLURM knows of each job."""

    def run(command: list, afterwards="", **options) -> tuple[str, list[dict[str, str]]]:
        printed = run_beside("slurm", tmp_path, command, afterwards=LIST_JOBS + afterwards, **options)
        lines = re.findall(r"^JobId=.*", (tmp_path / "jobs.txt").read_text(), re.M)
        return printed, [dict(re.findall(r"(\S+?)=(\S*)", line)) for line in lines]

    return run


def test_a_job_killed_for_memory_succeeds_with_more(slurm, tiny, finished, changed, tmp_path):
    wildcards = {"space": "bbh", "kind": "aligned"}
    # Too little for Snakemake and the kernels together.
    scale = 200 / request(planner_of(tiny, finished), "coarse_bank", wildcards, 1).memory_mb
    config = changed(
        cluster={"account": "physics", "partition": "other", "memory_scale": scale},
        spaces=SLOW_COARSE_BANK,
    )
    outdir = tmp_path / 'a "b" $HOME $(touch pwned) `touch pwned`; c'
    command = run_command(config, outdir, "--profile", "slurm", "bbh/aligned/bands.json", "--", *QUICKLY)
    _, jobs = slurm(command)

    assert [job["JobState"] == "COMPLETED" for job in jobs] == [False] * (len(jobs) - 1) + [True]
    logs = "".join(path.read_text() for path in (outdir / ".snakemake" / "slurm_logs").rglob("1.log"))
    assert "exceeded memory limit" in logs.lower()
    for attempt, job in enumerate(jobs, start=1):
        asked = request(planner_of(config, outdir), "coarse_bank", wildcards, attempt)
        hours, minutes, _ = map(int, job["TimeLimit"].split(":"))
        assert 60 * hours + minutes == math.ceil(asked.seconds / 60)
        assert job["MinMemoryNode"] == f"{asked.memory_mb}M"
        assert (job["NumCPUs"], job["Account"], job["Partition"]) == ("1", "physics", "other")
        # The bands were too small a job to queue.
        assert job["Comment"].startswith("rule_coarse_bank")
    execute(*run_command(config, tmp_path / "local", "bbh/aligned/bands.json"))
    assert set(results(outdir)) == {"bbh/aligned/coarse.hdf", "bbh/aligned/bands.json"}
    assert results(outdir) == results(tmp_path / "local")
    assert not list(tmp_path.rglob("pwned"))


def test_a_job_that_preemption_cancels_is_queued_again_and_uses_no_retry(slurm, changed, tmp_path):
    config, outdir = changed(spaces=SLOW_COARSE_BANK), tmp_path / "out"
    preempt = """
        await 'compgen -G "out/logs/bbh/aligned/*.log"'
        sbatch --partition other --exclusive --mem 10 --output /dev/null --wrap true
    """
    command = run_command(config, outdir, "--profile", "slurm", COARSE_BANK, "--", *QUICKLY, "--retries=0")
    printed, (job, _) = slurm(command, again_locally(outdir, COARSE_BANK), meanwhile=preempt)
    assert "A coarse_bank job (1) was pre-empted, and is queued again" in printed
    assert (job["JobState"], job["Restarts"]) == ("COMPLETED", "1")
    assert results(outdir) == results(tmp_path / "local")


def test_a_held_job_is_shown_and_sigterm_cancels_it(slurm, tiny, unstarted):
    hold = ["--set-resources", "coarse_bank:slurm_extra=\"'--hold'\""]
    command = run_command(tiny, unstarted, "--profile", "slurm", COARSE_BANK, "--", *QUICKLY, *hold)
    printed, (job,) = slurm(
        command, meanwhile="await 'grep -q JobHeld console.txt'; kill -TERM $run", status=128 + signal.SIGTERM
    )
    assert "A coarse_bank job (1) is held (JobHeldUser)" in printed
    assert job["JobState"] == "CANCELLED"


def test_a_job_that_sbatch_refuses_is_reported_in_its_words(slurm, changed, unstarted):
    config = changed(cluster={"partition": "absent"})
    command = run_command(config, unstarted, "--profile", "slurm", COARSE_BANK, "--", *QUICKLY)
    printed, jobs = slurm(command, status=1)
    assert "invalid partition specified: absent" in printed
    assert "lack of memory" not in printed
    assert jobs == []


def test_a_folder_that_the_plugin_would_garble_is_refused(slurm, tiny, unstarted, tmp_path):
    command = run_command(
        tiny, unstarted.rename(tmp_path / "it's $(touch pwned)"), "--profile", "slurm", "--", *QUICKLY
    )
    printed, _ = slurm(command, status=1)
    assert 'cannot pass the "\'"' in printed
    assert not list(tmp_path.rglob("pwned"))
