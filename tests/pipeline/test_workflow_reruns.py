"""Each rule depends only on the settings that it uses."""

import re
import shutil

import numpy as np
import pytest
from workflow_helpers import HOSTILE_PSD, SKYMAX, TINY, execute, planned, results, run_command

from skymax.config.spaces import KINDS

pytestmark = pytest.mark.slow

REPORT = {"report.html", "summary.json", "report"}


def for_both_kinds(*names: str) -> set[str]:
    return {f"bbh/{kind}/{name}" for kind in KINDS for name in names}


@pytest.fixture
def dry_run(outdir):
    return lambda config: planned(execute(*run_command(config, outdir, "--", "--dry-run")))


def test_cluster_settings_and_a_moved_folder_rerun_nothing(changed, outdir):
    config = changed(cluster={"account": "physics", "memory_scale": 2})
    assert "Nothing to be done" in execute(*run_command(config, outdir, "--", "--dry-run"))


def test_a_false_alarm_rate_reruns_thresholds_maps_and_report(dry_run, changed):
    expected = for_both_kinds("thresholds.json") | {"bbh/maps.json"} | REPORT
    assert dry_run(changed(thresholds={"aligned_search_far": 1})) == expected


def test_more_chunks_filter_only_the_new_ones(dry_run, changed):
    # A new chunks_per_job does not regroup the chunks that are done.
    rerun = dry_run(changed(background={"chunks": 5, "chunks_per_job": 3}))
    later = for_both_kinds("slides/slice-0.hdf", "background.hdf", "thresholds.json")
    assert rerun == for_both_kinds("triggers/slice-0/chunks-2-4.hdf") | later | {"bbh/maps.json"} | REPORT


def test_more_injections_rebuild_no_bank(dry_run, changed):
    expected = {
        "bbh/injections/0.hdf",
        "bbh/fitting-factors/0.hdf",
        "bbh/effectualness.json",
        "bbh/maps.json",
    }
    assert dry_run(changed(spaces={"bbh": {"injections": {"count": 100}}})) == expected | REPORT


def test_an_nsbh_setting_leaves_bbh_alone(dry_run, changed, outdir):
    # A dry run opens no file, so a copy that is marked as up to date stands in for a second space.
    shutil.copytree(outdir / "bbh", outdir / "nsbh")
    nsbh = TINY["spaces"]["bbh"] | {"chirp_mass": [4.2, 4.3]}
    execute(*run_command(changed(spaces={"nsbh": nsbh}), outdir, "--", "--touch", "--forceall"))
    rerun = dry_run(changed(spaces={"nsbh": nsbh | {"precessing": nsbh["precessing"] | {"convergence": 30}}}))
    assert {"nsbh/precessing/bank.hdf", "nsbh/maps.json"} | REPORT <= rerun
    assert not [name for name in rerun if name.startswith(("bbh/", "nsbh/aligned/", "nsbh/injections/"))]


def test_a_new_noise_curve_reruns_all_but_the_drawing_of_signals(dry_run, changed, tiny, outdir, tmp_path):
    np.savetxt(tmp_path / HOSTILE_PSD, np.loadtxt(tiny.with_name(HOSTILE_PSD)) * [1, 2])
    everything = {name for name in results(outdir) if name.startswith("bbh/")} | REPORT
    assert dry_run(changed(noise={"psd": HOSTILE_PSD})) == everything - {"bbh/injections/0.hdf"}


def test_a_logged_command_remakes_its_output(tiny, outdir):
    target, before = "bbh/precessing/bank.hdf", results(outdir)
    (outdir / target).unlink()
    printed = execute(*run_command(tiny, outdir, target, "--", "--dry-run"))
    (command,) = re.findall(r"^Shell command: (.*)$", printed, re.M)
    execute("sh", "-c", command, cwd=outdir)
    assert results(outdir) == before


def test_the_paper_preset_plans_the_jobs_that_plan_lists(tmp_path):
    printed = execute(*run_command("paper", tmp_path, "--", "--dry-run", "--quiet", "rules"))
    jobs = int(re.findall(r"^total +(\d+)", printed, re.M)[-1])
    listed = int(re.findall(r"^total +(\d+)", execute(*SKYMAX, "plan", "--config", "paper"), re.M)[-1])
    # The one more is the target itself.
    assert jobs == listed + 1 < 20_000
