"""The HTCondor profile, as far as the jobs' ClassAds. No real schedd takes part."""

import json
import sys
from pathlib import Path

import pytest
from workflow_helpers import execute, planner_of, results

from skymax.formats.atomic import LOCK_FILE
from skymax.formats.package_files import ROOT
from skymax.pipeline.resources import request


@pytest.fixture
def submit(tmp_path):
    """Plain Snakemake with the profile, started outside the output folder."""
    stand_in = [sys.executable, Path(__file__).with_name("stand_in_schedd.py"), tmp_path / "ads"]
    workflow = ["--snakefile", ROOT / "Snakefile", "--profile", ROOT / "profiles" / "htcondor"]
    return lambda *words, **options: execute(
        *stand_in, *words, *workflow, "--seconds-between-status-checks=1", cwd=tmp_path, **options
    )


def test_the_ads_hold_the_requests_and_their_commands_run(submit, changed, finished, tmp_path):
    config = changed(cluster={"accounting_group": "ligo.dev.o4.cbc", "accounting_user": "albert.einstein"})
    submit("bbh/aligned/bank.hdf", "--configfile", config)

    ads = [json.loads(line) for line in (tmp_path / "ads").read_text().splitlines()]
    for rule, ad in zip(("coarse_bank", "fill_band"), ads, strict=True):
        asked = request(
            planner_of(config, tmp_path / "results"), rule, {"space": "bbh", "kind": "aligned"}, 1
        )
        expected = {
            "RequestMemory": asked.memory_mb,
            "RequestDisk": 1024 * asked.disk_mb,
            "RequestCpus": 1,
            "MaxRuntime": asked.seconds,
            "AcctGroup": "ligo.dev.o4.cbc",
            "AcctGroupUser": "albert.einstein",
            "AccountingGroup": "ligo.dev.o4.cbc.albert.einstein",
        }
        assert {key: ad[key] for key in expected} == expected
        assert ad["Requirements"].startswith("(TARGET.FileSystemDomain == MY.FileSystemDomain) &&")
    made = results(tmp_path / "results")
    assert "bbh/aligned/bank.hdf" in made
    assert made.items() <= results(finished).items()

    # The same job, had it waited in the queue: through an edit of the config, and then into a newer run.
    late = ads[0]
    Path(late["command"][late["command"].index("--wait-for-files") + 1]).mkdir()
    changed(seed=2)
    execute(*late["command"], cwd=late["Iwd"], env=late["variables"])
    assert results(tmp_path / "results") == made
    (tmp_path / "results" / LOCK_FILE).write_text("the token of a newer run")
    assert "taken over" in execute(*late["command"], status=1, cwd=late["Iwd"], env=late["variables"])
    assert results(tmp_path / "results") == made


def test_a_folder_that_the_plugin_would_garble_is_refused(submit, changed, tmp_path):
    printed = submit("banks", "--configfile", changed(), "--config", "outdir=two words", status=1)
    assert "cannot pass the ' '" in printed
    assert not (tmp_path / "ads").exists()
