"""The search of real strain as a study's jobs."""

import pytest
from mock_strain import START, at, rows_of, save, strain
from workflow_helpers import execute, planned, run_command

import skymax

pytestmark = pytest.mark.slow


def test_a_study_can_search_with_its_harmonic_bank_alone(changed, outdir, tmp_path):
    for name in ("H1", "L1"):
        save(tmp_path / "data", name, strain(name, 64))
    data = {"strain": dict.fromkeys(("H1", "L1"), str(tmp_path / "data"))}
    config = changed(data=data, spaces={"bbh": {"searched_bank": "harmonic"}})
    printed = execute(*run_command(config, outdir, "candidates", "--", "--dry-run"))
    assert {"bbh/harmonic/bank.hdf", "bbh/search/candidates.csv"} <= set(planned(printed))
    assert "bbh/precessing/bank.hdf" not in printed


def test_the_jobs_give_one_commands_candidates_and_more_data_filters_only_that(
    changed, outdir, stage, tmp_path
):
    for name in ("H1", "L1"):
        save(tmp_path / "data", name, strain(name, 260, [(200, 10)]), (200,))
    folders = dict.fromkeys(("H1", "L1"), str(tmp_path / "data"))
    config = changed(data={"strain": folders, "bank_slices": 2, "slide_events": 10, "injections": 12})
    execute(*run_command(config, outdir, "--cores", "2", "candidates"))
    banks = [outdir / "bbh" / kind / "bank.hdf" for kind in ("aligned", "precessing")]
    stage("search", "--space", "bbh", "--bank", *banks, "--output", tmp_path / "alone", config=config)
    for name in ("candidates.csv", "background.csv", "injections.csv"):
        assert (outdir / "bbh/search" / name).read_bytes() == (tmp_path / "alone" / name).read_bytes()
    rows = rows_of(tmp_path / "alone/candidates.csv")
    assert at(rows, 200) == rows[0]
    for name in folders:
        save(tmp_path / "data", name, skymax.Strain(strain(name, 64).samples, START + 30_000, 1024))
    jobs = planned(execute(*run_command(config, outdir, "candidates", "--", "--dry-run")))
    assert {name for name in jobs if "triggers" in name} == {
        f"bbh/search/work/triggers-146488-{n}.hdf" for n in (0, 1)
    }
