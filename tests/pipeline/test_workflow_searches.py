import html
import json
import shutil

import numpy as np
import pytest
from workflow_helpers import execute, planned, run_command, write_config

import skymax
from skymax.formats.fitting_factors import read_fitting_factors

pytestmark = pytest.mark.slow

COARSE = {"bands": 1, "convergence": 3, "minimal_match": 0.95}


@pytest.fixture(scope="module")
def compared(tiny, finished, tmp_path_factory):
    """The finished study, with the comparison added."""
    folder = tmp_path_factory.mktemp("searches")
    space = {"fine": COARSE, "harmonic": COARSE, "searches": {"signals": 60, "batches": 1}}
    config = write_config(folder / "config.yaml", extends=str(tiny), spaces={"bbh": space})
    outdir = shutil.copytree(finished, folder / "out")
    execute(*run_command(config, outdir, "--cores", "2"))
    return config, outdir


def test_the_searches_are_compared_and_the_papers_are_left_as_they_were(compared, finished):
    outdir = compared[1]
    summary, before = (json.loads((own / "summary.json").read_text())["bbh"] for own in (outdir, finished))
    searches = summary["searches"]
    assert {"aligned_snr", "skymax_snr", "aligned_bayes", "harmonic_bayes"} <= set(searches)
    assert searches["aligned_snr"]["volume"] == 1
    assert 0.9 < searches["skymax_snr"]["volume"] < 1.05 < searches["aligned_bayes"]["volume"] < 1.6
    for own in searches.values():
        assert own["volume_interval"][0] <= own["volume"] <= own["volume_interval"][1]
    ratio = searches["harmonic_bayes"]["volume"] / searches["aligned_bayes"]["volume"]
    assert summary["comparison"]["beta"]["value"] == pytest.approx(ratio)
    assert ratio == pytest.approx(1, abs=0.06)
    assert (summary["beta"], "searches" in before) == (before["beta"], False)
    assert "The best searches" in (outdir / "report.html").read_text()
    assert skymax.load_study(outdir).bank("bbh", "harmonic").harmonic.all()
    assert skymax.load_thresholds(outdir / "bbh/harmonic/thresholds.json")[0.01].estimate == "sampled"


def test_another_false_alarm_rate_needs_no_new_events(compared, tmp_path):
    config = write_config(
        tmp_path / "config.yaml", extends=str(compared[0]), thresholds={"aligned_search_far": 1}
    )
    jobs = planned(execute(*run_command(config, compared[1], "--", "--dry-run")))
    assert "bbh/searches.json" in jobs
    assert not [name for name in jobs if name.endswith(".hdf")]


def test_volumes_rest_on_the_whole_networks_snr(compared, stage, tmp_path):
    config, folder = compared[0], shutil.copytree(compared[1] / "bbh", tmp_path / "bbh")
    fitted = folder / "searches/fitting-factors/0.hdf"
    _, both, _ = read_fitting_factors([fitted])
    banks = ("--bank", folder / "fine/bank.hdf", folder / "harmonic/bank.hdf")
    signals = ("--injections", folder / "searches/injections/0.hdf")
    stage("fitting-factors", "--space", "bbh", *banks, *signals, "--output", fitted, config=config)
    _, first, _ = read_fitting_factors([fitted])
    assert both.detector_sigma[:, 0] == pytest.approx(first.sigma, rel=1e-3)
    assert 1.3 < np.median(both.sigma / first.sigma) < 1.55
    job = ("--space", "bbh", "--folder", folder, "--output", tmp_path / "new")
    assert "--network" in stage("volumes", *job, config=config, status=1)


def test_files_that_do_not_belong_together_are_refused(compared, stage, tmp_path):
    config, folder = compared[0], shutil.copytree(compared[1] / "bbh", tmp_path / "bbh")
    own, output = {"config": config, "status": 1}, ("--output", tmp_path / "new")
    bayes = (
        "--space",
        "bbh",
        "--bank",
        folder / "fine/bank.hdf",
        "--prior",
        folder / "aligned/prior.hdf",
        *output,
    )
    assert "another bank" in stage("predict", *bayes, "--ranking", "bayes", **own)
    assert "has no prior" in stage("predict", *bayes, **own)
    rates = ("--background", folder / "fine/background.hdf", "--sampled", folder / "fine/sampled-bayes.hdf")
    assert "another ranking" in stage("thresholds", *rates, *output, **own)
    shutil.copy(folder / "aligned/ladders-bayes/0.hdf", folder / "fine/ladders-bayes/0.hdf")
    assert "another bank" in stage("volumes", "--space", "bbh", "--folder", folder, *output, **own)


def test_a_space_names_its_searches_and_gets_every_pair(compared, tmp_path):
    names = ["skymax_snr", "ptf_snr", "harmonic_bayes"]
    config = write_config(
        tmp_path / "config.yaml", extends=str(compared[0]), spaces={"bbh": {"searches": {"compare": names}}}
    )
    outdir = shutil.copytree(compared[1], tmp_path / "out")
    printed = execute(*run_command(config, outdir, "--verbose"))
    assert [name for name in planned(printed) if "bank" in name or "ladders-bayes" in name] == []
    summary = json.loads((outdir / "summary.json").read_text())["bbh"]
    volumes = {name: search["volume"] for name, search in summary["searches"].items()}
    assert (list(volumes), summary["comparison"]["baseline"], volumes["skymax_snr"]) == (names, names[0], 1)
    assert 0.6 < volumes["ptf_snr"] < 1
    pairs = summary["comparison"]["pairs"]
    assert len(pairs) == 3
    for pair in pairs:
        assert pair["value"] == pytest.approx(volumes[pair["search"]] / volumes[pair["over"]])
    page = html.unescape((outdir / "report.html").read_text())
    assert "With PTF alone in place of the paper's precessing search, the volume changes by" in page
    assert (outdir / "report/bbh-ptf.png").exists()


def test_ptf_needs_a_harmonic_bank(compared, stage, tmp_path):
    job = "--space", "bbh", "--bank", compared[1] / "bbh/fine/bank.hdf", "--output", tmp_path / "new"
    assert "needs harmonic templates" in stage(
        "predict", *job, "--ranking", "ptf", config=compared[0], status=1
    )
