"""What a reader needs is on the page, and what is empty is not."""

import html
import json
import re
import tarfile
from pathlib import Path

import h5py
import numpy as np
import pytest

from skymax.cli.main import main
from skymax.report.page import Estimate, write_csv

RELEASE = Path(__file__).parents[1] / "release" / "format-2"


def unpacked(folder):
    with tarfile.open(RELEASE / "files.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """A finished study, reported again as if its user's bank had higher modes."""
    folder = unpacked(tmp_path_factory.mktemp("study"))
    with h5py.File(folder / "finished/bbh/aligned/bank.hdf", "r+") as file:
        file["approximant"][0] = b"IMRPhenomXHM"
    assert main(["report", "--config", str(folder / "study.yaml"), "--output", str(folder / "finished")]) == 0
    return folder / "finished"


@pytest.fixture(scope="module")
def page(finished):
    return html.unescape((finished / "report.html").read_text())


def test_the_caveat_on_higher_modes_is_in_the_result(page):
    assert "Its IMRPhenomXHM templates have higher modes" in re.search("Result</h2>\n<p>.*", page)[0]
    assert page.count("higher modes") == 1


def test_no_column_is_all_dashes_but_the_csv_files_keep_theirs(page, finished):
    tables = re.findall("<tbody>(.*?)</tbody>", page, re.S)
    assert len(tables) > 8
    for table in tables:
        cells = np.array([re.findall("<td>(.*?)</td>", row) for row in table.strip().split("</tr>")[:-1]])
        assert not (cells == "–").all(axis=0).any()
    assert "detections a year" in (finished / "report/volumes.csv").read_text()


def test_the_two_figures_for_the_papers_searches_stand_together(page, finished):
    summary = json.loads((finished / "summary.json").read_text())["bbh"]
    (caption,) = re.findall("<figcaption>(.*the same two searches.*)</figcaption>", page)
    assert f"volume is {summary['searches']['skymax_snr']['volume']:.3f}" in caption
    assert f"β is {summary['beta']:.3f}" in caption


def test_a_dozen_signals_get_bins_wide_enough_to_show(tmp_path):
    finished = unpacked(tmp_path) / "finished"
    config = {
        "extends": str(finished.with_name("study.yaml")),
        "sensitivity": {"mass_bins": 8, "min_count": 5},
    }
    (tmp_path / "study.json").write_text(json.dumps(config))
    words = ["--config", tmp_path / "study.json", "--space", "bbh", "--folder", finished / "bbh"]
    assert main(["volumes", *map(str, words), "--output", str(tmp_path / "searches.json")]) == 0
    for found in json.loads((tmp_path / "searches.json").read_text())["maps"].values():
        is_shown = np.isfinite(np.array(found["value"], float))
        assert np.array(found["count"])[is_shown].sum() >= 6


def test_a_csv_file_has_an_estimates_numbers_in_columns_of_their_own(tmp_path):
    cell = Estimate.with_interval(1.0144, 1.0091, None, ".3f")
    write_csv(tmp_path / "table.csv", [{"β": None, "space": "a"}, {"β": cell, "space": "b"}])
    assert cell == "1.014 (1.009 to open)"
    assert (tmp_path / "table.csv").read_text() == "β,β low,β high,space\n,,,a\n1.0144,1.0091,,b\n"
