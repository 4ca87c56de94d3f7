"""A real HTCondor pool, from scripts/clusters/throwaway-htcondor.sh."""

import json
import re
import shlex
import signal
import sys
from pathlib import Path

import pytest
from cluster_helpers import COARSE_BANK, SLOW_COARSE_BANK, again_locally, require, run_beside, script_of
from mock_strain import at, rows_of, save, strain
from workflow_helpers import SNAKEMAKE, environment, execute, planner_of, results, run_command

from skymax.formats.atomic import LOCK_FILE
from skymax.formats.package_files import ROOT
from skymax.pipeline.resources import request

pytestmark = pytest.mark.slow

ALIGNED = {"space": "bbh", "kind": "aligned"}
REMOVED, COMPLETED = 3, 4  # values of JobStatus
QUICKLY = "--seconds-between-status-checks=1"
# A removed job takes a moment to go. One that was left idle or held never would.
LIST_JOBS = """
while [[ $(condor_q -constraint 'JobStatus == 3 || JobStatus == 4' -af ClusterId) ]]; do sleep 0.2; done
condor_q -af ClusterId JobStatus >left.txt
condor_history -json >history.json
"""


def on_pool(config: Path, outdir: Path, *targets: str, options=()) -> list[str]:
    return run_command(config, outdir, "--profile", "htcondor", *targets, "--", QUICKLY, *options)


@pytest.fixture
def pool(tmp_path):
    """Runs a command, which must leave the queue empty. Returns its output, and its jobs' ClassAds."""

    def run(command: list, afterwards="", **options) -> tuple[str, list[dict]]:
        printed = run_beside("htcondor", tmp_path, command, afterwards=LIST_JOBS + afterwards, **options)
        assert (tmp_path / "left.txt").read_text() == ""
        ads = json.loads((tmp_path / "history.json").read_text().strip() or "[]")
        return printed, sorted(ads, key=lambda ad: ad["ClusterId"])

    return run


def test_a_study_and_a_search_give_the_local_results_where_the_site_transfers_files(
    pool, changed, unstarted, tmp_path
):
    for name in ("H1", "L1"):
        save(tmp_path / "data", name, strain(name, 128, [(70, 10)]))
    config = changed(
        cluster={"accounting_group": "ligo.dev.o4.cbc", "accounting_user": "albert.einstein"},
        data={"strain": dict.fromkeys(("H1", "L1"), str(tmp_path / "data")), "slide_events": 10},
    )
    outdir, site = unstarted, environment(_CONDOR_SUBMIT_DEFAULT_SHOULD_TRANSFER_FILES="YES")
    printed, ads = pool(on_pool(config, outdir), again_locally(outdir), env=site)

    assert re.search(r"gone, about .* left; \d+ (running|queued)", printed)
    assert f"The report is {outdir / 'report.html'}" in printed
    # The search's work folder also holds its lock and its notes on the files.
    made, local = (
        {name: checksum for name, checksum in results(folder).items() if "/work/" not in name}
        for folder in (outdir, tmp_path / "local")
    )
    assert {"report.html", "bbh/maps.json", "bbh/search/candidates.csv"} <= set(made)
    assert made == local
    rows = rows_of(outdir / "bbh/search/candidates.csv")
    assert at(rows, 70) == rows[0]

    rules = {ad["JobBatchName"].rsplit("-", 1)[0] for ad in ads}
    assert {"coarse_bank", "fill_band", "filter", "search_triggers", "search"} <= rules
    assert "merge_bank" not in rules  # too small a job to queue
    expected = {
        "ExitCode": 0,
        "RequestCpus": 1,
        "AcctGroup": "ligo.dev.o4.cbc",
        "AcctGroupUser": "albert.einstein",
        "AccountingGroup": "ligo.dev.o4.cbc.albert.einstein",
    }
    assert [{key: ad[key] for key in expected} for ad in ads] == [expected] * len(ads)


def test_a_failed_job_is_tried_again_and_its_error_is_shown(pool, tiny, outdir):
    target, options = "bbh/aligned/bands/0.hdf", ["--retries=1", "--allowed-rules=fill_band"]
    (outdir / target).unlink()
    (outdir / COARSE_BANK).write_text("not a bank")
    printed, ads = pool(on_pool(tiny, outdir, target, options=options), status=1)
    assert [ad["ExitCode"] for ad in ads] == [1, 1]
    assert "A fill_band job failed:" in printed
    assert re.search(r"skymax place: error: .*coarse\.hdf", printed)
    assert not (outdir / target).exists()


def test_a_job_held_for_memory_is_shown_and_cleared_and_succeeds_with_more(
    pool, tiny, finished, changed, tmp_path
):
    # Too little for Snakemake and the kernels together.
    scale = 250 / request(planner_of(tiny, finished), "coarse_bank", ALIGNED, 1).memory_mb
    config, outdir = changed(cluster={"memory_scale": scale}, spaces=SLOW_COARSE_BANK), tmp_path / "out"
    printed, ads = pool(on_pool(config, outdir, COARSE_BANK, options=["--htcondor-held-timeout=2"]))
    assert re.search(r"A coarse_bank job \(1\) is held: .*memory.*removed from the queue", printed, re.I)
    assert [ad["JobStatus"] for ad in ads] == [REMOVED] * (len(ads) - 1) + [COMPLETED]
    for attempt, ad in enumerate(ads, start=1):
        asked = request(planner_of(config, outdir), "coarse_bank", ALIGNED, attempt)
        assert (ad["RequestMemory"], ad["RequestDisk"]) == (asked.memory_mb, 1024 * asked.disk_mb)
        assert ad["MaxRuntime"] == asked.seconds
    assert set(results(outdir)) == {COARSE_BANK}


def test_an_evicted_job_starts_again_with_the_settings_of_its_run(pool, changed, tmp_path):
    """With plain Snakemake, started outside the output folder."""
    config, outdir = changed(spaces=SLOW_COARSE_BANK), tmp_path / "results"
    workflow = ["--snakefile", ROOT / "Snakefile", "--profile", ROOT / "profiles" / "htcondor"]
    evict = f"""
        await 'compgen -G "results/logs/bbh/aligned/*.log"'
        echo 'seed: 2' >>{shlex.quote(str(config))}
        condor_vacate_job 1
    """
    printed, (ad,) = pool(
        [*SNAKEMAKE, COARSE_BANK, "--configfile", config, *workflow, QUICKLY],
        meanwhile=evict,
        afterwards=again_locally(outdir, COARSE_BANK),
        env=environment(_CONDOR_MachineMaxVacateTime=1),
    )
    assert (ad["NumJobStarts"], ad["ExitCode"]) == (2, 0)
    assert "A coarse_bank job (1) was evicted, and starts again" in printed
    made = results(outdir)
    assert made == results(tmp_path / "local")

    # The same job, had it waited in the queue until a newer run began.
    (outdir / LOCK_FILE).write_text("the token of a newer run")
    variables = environment(**dict(word.split("=", 1) for word in shlex.split(ad["Environment"])))
    assert "taken over" in execute(ad["Cmd"], *ad["Args"].split(), status=1, cwd=ad["Iwd"], env=variables)
    assert results(outdir) == made


@pytest.mark.parametrize(
    ("variables", "memory_scale", "cause", "number"),
    [
        (["_CONDOR_FILESYSTEM_DOMAIN=elsewhere"], 1, "FileSystemDomain, elsewhere", signal.SIGTERM),
        ([], 100, "MB, and the largest slot has", signal.SIGHUP),
    ],
)
def test_a_job_that_cannot_start_says_why_and_a_signal_cancels_it(
    pool, changed, unstarted, variables, memory_scale, cause, number
):
    config = changed(cluster={"memory_scale": memory_scale})
    printed, (ad,) = pool(
        ["env", "--default-signal", *variables, *on_pool(config, unstarted, COARSE_BANK)],
        meanwhile=f"await 'grep -q \"cannot start\" console.txt'; kill -{number} $run",
        status=128 + number,
        env=environment(_CONDOR_MEMORY=8000),
    )
    assert cause in printed
    assert printed.endswith("Stopped. The same command carries on from here.\n")
    assert (ad["JobStatus"], ad["NumJobStarts"]) == (REMOVED, 0)


def test_a_library_that_is_too_new_for_the_schedd_is_named_with_the_cure(pool, tiny, unstarted):
    require("htcondor")
    as_by_default = ["env", "_CONDOR_SEC_FS_ENFORCE_CHANNEL_BINDING=true"]
    submit = "import htcondor2 as h; h.Schedd().submit(h.Submit('executable = /bin/true')); print('taken')"
    plain = execute(script_of("htcondor"), *as_by_default, sys.executable, "-c", submit, status=None)
    if "taken" in plain.splitlines():
        pytest.skip("this htcondor library and this schedd agree")
    printed, ads = pool([*as_by_default, *on_pool(tiny, unstarted, COARSE_BANK)], status=1)
    _, line = printed.splitlines()
    assert re.match(r"skymax: error: pip's htcondor .* cannot authenticate .* `pip install 'htcondor<", line)
    assert ads == []


def test_a_rule_of_the_site_that_refuses_jobs_is_quoted(pool, tiny, unstarted):
    site = environment(
        _CONDOR_SUBMIT_REQUIREMENT_NAMES="Group",
        _CONDOR_SUBMIT_REQUIREMENT_Group="AcctGroup isnt undefined",
        _CONDOR_SUBMIT_REQUIREMENT_Group_REASON='"Name your accounting group"',
    )
    printed, ads = pool(on_pool(tiny, unstarted, COARSE_BANK, "--verbose"), status=1, env=site)
    assert re.search(r"HTCondor took no job: .*Name your accounting group", printed)
    assert ads == []


def test_a_folder_that_the_plugin_would_garble_is_refused(pool, tiny, unstarted):
    outdir = unstarted.rename(unstarted.with_name("two words"))
    printed, ads = pool(on_pool(tiny, outdir, "banks"), status=1)
    assert "cannot pass the ' '" in printed
    assert ads == []
