"""What `skymax run` prints, and a finished study read back."""

import re
import shutil

import pytest
from workflow_helpers import TINY, execute, planner_of, run_command

import skymax
from skymax.formats.config import override
from skymax.pipeline.cost import Planner
from skymax.pipeline.tally import Tally

pytestmark = pytest.mark.slow


def test_a_run_prints_its_stages_and_then_its_answer(tiny, outdir):
    shutil.rmtree(outdir / "bbh" / "fitting-factors")
    (outdir / "report.html").unlink()
    (outdir / "bbh" / "effectualness.json").unlink()
    printed = execute(*run_command(tiny, outdir))
    lines = printed.splitlines()
    assert len(lines) < 15
    assert re.search(r"fitting factors 1/2, sensitivity 0/1, report 0/1: .* gone, about .* left", printed)
    assert f"{skymax.load_study(outdir).summary['bbh']['beta']:.3f} (" in lines[-3]
    assert lines[-1] == f"The report is {outdir / 'report.html'}"
    assert "Shell command" in max((outdir / ".snakemake" / "log").iterdir()).read_text()
    assert execute(*run_command(tiny, outdir)).splitlines() == ["Nothing to be done.", *lines[-6:]]


def test_a_failure_shows_the_error_and_the_log(changed, outdir):
    printed = execute(
        *run_command(changed(thresholds={"estimate": "counted"}), outdir, "--cores", "1"), status=1
    )
    assert len(printed.splitlines()) < 10
    assert "error: there is no counted threshold" in printed
    assert re.search(rf"Its log is {re.escape(str(outdir))}/logs/bbh/\w+/thresholds.log", printed)


def test_snakemake_speaks_where_no_job_starts(tiny, outdir):
    assert "No rule to produce bbh/nothing.hdf" in execute(
        *run_command(tiny, outdir, "bbh/nothing.hdf"), status=1
    )


def test_every_job_records_its_time_and_memory(finished):
    logs = list((finished / "logs").rglob("*.log"))
    assert len(logs) == 25
    for log in logs:
        names, values = (line.split("\t") for line in log.with_suffix(".tsv").read_text().splitlines())
        assert "max_rss" in names
        assert float(values[names.index("s")]) > 0


def test_the_time_left_follows_the_pace_so_far(tiny, finished):
    small = planner_of(tiny, finished)
    planner = Planner(override(small.config, {"background": {"chunks": 4000}}), small.pilots)
    jobs = [(number, *job) for number, job in enumerate(planner.jobs())]
    seconds = [planner.cost(rule, wildcards).seconds for _, rule, wildcards in jobs]
    tally, half = Tally(planner, jobs, 2, 0.0), len(jobs) // 2
    assert sum(tally.totals.values()) == len(jobs)
    assert tally.seconds_left(0) == pytest.approx(sum(seconds) / 2)
    for number in range(half):
        tally.finish(number)
    assert tally.seconds_left(3 * sum(seconds[:half])) == pytest.approx(3 * sum(seconds[half:]), rel=0.1)


def test_a_finished_study_loads(finished):
    study, count = skymax.load_study(finished), TINY["spaces"]["bbh"]["injections"]["count"]
    signals, matches = study.fitting_factors("bbh")
    assert (len(signals), matches.shape) == (count, (count, 2))
    assert len(study.bank("bbh", "aligned")) == study.summary["bbh"]["aligned"]["templates"]
    assert len(study.maps("bbh")["mass"]["x_edges"]) == 3
    assert study.config["background"]["chunk_duration"] == 16
    for wrong in (
        lambda: study.maps("nsbh"),
        lambda: study.bank("bbh", "x"),
        lambda: skymax.load_study(finished / "bbh"),
    ):
        with pytest.raises(skymax.InputError):
            wrong()
