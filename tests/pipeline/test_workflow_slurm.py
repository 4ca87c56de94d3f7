"""A real SLURM, from scripts/throwaway-slurm.sh."""

import math
import re
import subprocess

import pytest
from workflow_helpers import execute, planner_of, results, run_command

from skymax.formats.package_files import ROOT
from skymax.pipeline.resources import request

SCRIPT = ROOT / "scripts" / "throwaway-slurm.sh"
THEN_LIST_JOBS = ["sh", "-c", '"$@" && scontrol --oneliner show jobs', "sh"]
QUICKLY = [
    "--slurm-status-command=squeue",
    "--slurm-init-seconds-before-status-checks=1",
    "--seconds-between-status-checks=1",
]


@pytest.fixture(scope="module", autouse=True)
def _slurm_starts():
    probe = subprocess.run([SCRIPT, "true"], capture_output=True, text=True, check=False)
    if probe.returncode == 77:
        pytest.skip(probe.stderr.strip())
    assert probe.returncode == 0, probe.stderr


def test_a_job_killed_for_memory_succeeds_with_more(tiny, finished, changed, tmp_path):
    wildcards = {"space": "bbh", "kind": "aligned"}
    # Too little for Snakemake and the kernels together.
    scale = 200 / request(planner_of(tiny, finished), "coarse_bank", wildcards, 1).memory_mb
    # SLURM looks at a job's memory only now and then, so the job must last some seconds.
    config = changed(
        cluster={"account": "physics", "partition": "other", "memory_scale": scale},
        spaces={"bbh": {"aligned": {"coarse_convergence": 50_000}}},
    )
    outdir = tmp_path / 'a "b" $HOME $(touch pwned) `touch pwned`; c'
    command = run_command(config, outdir, "--profile", "slurm", "bbh/aligned/bands.json", "--", *QUICKLY)
    printed = execute(SCRIPT, *THEN_LIST_JOBS, *command, cwd=tmp_path)

    jobs = [dict(re.findall(r"(\S+?)=(\S*)", line)) for line in re.findall(r"^JobId=.*", printed, re.M)]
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


def test_a_folder_that_the_plugin_would_garble_is_refused(tiny, tmp_path):
    command = run_command(tiny, tmp_path / "it's $(touch pwned)", "--profile", "slurm", "--", *QUICKLY)
    printed = execute(SCRIPT, *command, status=1, cwd=tmp_path)
    assert 'cannot pass the "\'"' in printed
    assert "Traceback" not in printed
    assert not list(tmp_path.rglob("pwned"))
