"""A study in three unequal detectors, for an astrophysical population, and its comparison with another."""

import csv
import json

import pytest
from workflow_helpers import SKYMAX, execute, run_command

import skymax

pytestmark = pytest.mark.slow


def test_a_network_and_a_population_reach_a_report_and_a_comparison(changed, finished, outdir, tmp_path):
    population = {"masses": "power_law_peak", "redshift_power": 2.7, "rate": 18}
    config = changed(
        detectors=["H1", "V1", "L1"],
        noise={"detectors": {"V1": {"psd": "AdVO4T1800545"}}},
        spaces={"bbh": {"population": population}},
        injection_check={"count": 20},
    )
    bank = (outdir / "bbh/precessing/bank.hdf").stat().st_mtime_ns
    execute(*run_command(config, outdir))
    assert (outdir / "bbh/precessing/bank.hdf").stat().st_mtime_ns == bank
    two, three = (skymax.load_study(folder).summary["bbh"] for folder in (finished, outdir))
    assert three["aligned"]["threshold"] > two["aligned"]["threshold"]
    volumes = [three[kind]["sensitive_volume_gpc3"] for kind in ("aligned", "precessing")]
    assert three["beta"] == pytest.approx(volumes[1] / volumes[0])
    assert three["aligned"]["detections_per_year"] == 18 * volumes[0]
    assert "detections a year" in (outdir / "report.html").read_text()
    check = json.loads((outdir / "bbh/maps.json").read_text())["injection_check"]
    loud = [
        (found, expected)
        for found, expected in zip(check["recovered"], check["expected"], strict=True)
        if expected > 12
    ]
    assert sum(abs(found - expected) < 3.5 for found, expected in loud) >= 0.7 * len(loud) > 0

    execute(*SKYMAX, "compare", finished, outdir, "--output", tmp_path / "both.html")
    with (tmp_path / "both.csv").open() as file:
        rows = {(row["quantity"], row["study"]): row["value"] for row in csv.DictReader(file)}
    assert (float(rows["β", finished.name]), float(rows["β", outdir.name])) == (two["beta"], three["beta"])
    assert rows["spaces.bbh.population.masses", outdir.name] == "power_law_peak"
    assert ("seed", outdir.name) not in rows
    page = (tmp_path / "both.html").read_text()
    assert page.count("data:image/png") == 1
    assert "AdVO4T1800545" in page


@pytest.mark.parametrize(
    ("others", "cause"), [([], "two or more"), (["."], "given twice"), (["bbh"], "no finished study")]
)
def test_what_cannot_be_compared_is_refused(finished, tmp_path, others, cause):
    folders = [finished, *(finished / other for other in others)]
    (line,) = execute(*SKYMAX, "compare", *folders, "--output", tmp_path / "both.html", status=1).splitlines()
    assert cause in line
    assert not list(tmp_path.iterdir())
