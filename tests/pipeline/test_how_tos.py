"""The manual's how-tos: run their `sh` and `python` blocks in order, and check what the pages claim.

A comment on the line above a block changes how it is run:
    <!-- not run: REASON -->              leaves it out
    <!-- run with fewer slid events -->   gives its search a config that ranks a tenth of the usual sample
    <!-- run with a tiny study -->        gives its config smaller banks, less noise and fewer draws
"""

import csv
import json
import re
import shutil
import sys
from pathlib import Path

import pytest
from workflow_helpers import environment, execute, planned, results, write_config

import skymax
from skymax.formats.config import load_config

pytestmark = pytest.mark.slow

DOCS = Path(__file__).parents[2] / "docs"
BLOCK = re.compile(r"^(?:<!-- ([^\n]*) -->\n)?```(\w*)\n(.*?)^```$", re.M | re.S)
MERGERS = [1000000080, 1000000180]  # the GPS times of the signals that searching.md simulates
# For each such comment, the text to replace in the block.
SWAPS = {
    "": {},
    "run with fewer slid events": {"skymax search": "skymax search --config fewer.yaml"},
    "run with a tiny study": {
        "{count: 2000}": "{count: 200}\n    aligned: {convergence: 10}\n    precessing: {convergence: 5}",
        "{chunks: 2}": "{chunks: 2, chunk_duration: 32}\nthresholds: {draws: 20, neighbours: 30}",
    },
}


class Page:
    """A page that has been run in `folder`, with what its blocks printed and the output that it shows."""

    def __init__(self, name: str, folder: Path) -> None:
        self.folder, self.shown, self._printed = folder, [], {}
        path = f"{Path(sys.executable).parent}:{environment()['PATH']}"
        env = environment(PATH=path, SLURM_CONF="/dev/null", CONDOR_CONFIG="ONLY_ENV")
        for note, language, code in BLOCK.findall((DOCS / name).read_text()):
            if note.startswith("not run: "):
                continue
            if language == "text":
                self.shown.append(code)
                continue
            for old, new in SWAPS[note].items():
                assert old in code
                code = code.replace(old, new)
            program = {"sh": ["bash", "-eo", "pipefail"], "python": [sys.executable]}[language]
            self._printed[code] = execute(*program, "-c", code, cwd=folder, env=env)

    def printed(self, words: str) -> str:
        """What the one block that holds these `words` printed."""
        (text,) = (text for code, text in self._printed.items() if words in code)
        return text

    def rows(self, name: str) -> list[dict[str, str]]:
        return list(csv.DictReader((self.folder / name).read_text().splitlines()))

    def confident_times(self, search: str) -> list[int]:
        rows = self.rows(f"{search}/candidates.csv")
        return [round(float(row["gps_time"])) for row in rows if row["confident"] == "1"]


@pytest.fixture(scope="module")
def searching(tmp_path_factory) -> Page:
    folder = tmp_path_factory.mktemp("searching")
    write_config(folder / "fewer.yaml", extends="paper", data={"slide_events": 10})
    return Page("searching.md", folder)


@pytest.fixture(scope="module")
def study(finished, tmp_path_factory) -> Page:
    folder = tmp_path_factory.mktemp("study")
    shutil.copytree(finished, folder / "results")  # in place of the demo
    return Page("study.md", folder)


@pytest.fixture(scope="module")
def clusters(study) -> Page:
    return Page("clusters.md", study.folder)


def test_the_banks_have_the_stated_sizes_and_merge_into_one(searching):
    names = ("aligned", "precessing", "whole")
    aligned, precessing, whole = (len(skymax.load_bank(searching.folder / f"{name}.hdf")) for name in names)
    assert (aligned, precessing) == pytest.approx((900, 2200), rel=0.2)
    assert whole == aligned + precessing


def test_the_search_prints_the_candidates_that_the_page_shows(searching):
    printed, shown = (text.splitlines() for text in (searching.printed("load_search"), *searching.shown))
    # Another CPU can place another bank, which moves the SNRs a little and changes the loudest noise.
    for line, expected in zip(sorted(printed[:2]), sorted(shown[:2]), strict=True):
        for word, wanted in zip(
            line.partition(")")[0].split(), expected.partition(")")[0].split(), strict=True
        ):
            assert word == wanted or float(word) == pytest.approx(float(wanted), abs=1)
    assert "(counted)" in printed[2] and "(counted)" in shown[2]
    assert (
        sorted(searching.confident_times("found"))
        == sorted(searching.confident_times("found-own"))
        == MERGERS
    )


def test_the_false_alarm_rates_arise_as_the_page_explains(searching):
    facts = json.loads((searching.folder / "found/search.json").read_text())
    assert (facts["live_time_s"], facts["background_time_s"]) == pytest.approx((252, 252 * 2519))
    first, second, *_ = searching.rows("found/candidates.csv")
    one_slid_event = 365.25 * 86400 / facts["background_time_s"]
    assert [float(row["far_per_year"]) for row in (first, second)] == pytest.approx([one_slid_event] * 2)
    # Ranked by SNR, the louder signal's slides would hide the other one if they were left in.
    _, quieter, *_ = searching.rows("found-own/candidates.csv")
    assert float(quieter["far_with_signals_per_year"]) > 100 * float(quieter["far_per_year"])


def test_the_bayes_factor_finds_the_same_signals(searching):
    assert sorted(searching.confident_times("found-bayes")) == MERGERS
    assert searching.rows("found-bayes/candidates.csv")[0]["log_bayes"]


def test_the_lists_take_their_times_out(searching):
    assert searching.confident_times("found-vetoed") == MERGERS[:1]
    (alone,) = (
        row
        for row in searching.rows("found-vetoed/candidates.csv")
        if round(float(row["gps_time"])) == MERGERS[1]
    )
    assert alone["detectors"] == "L1"
    removed = {(row["detector"], row["cause"]) for row in searching.rows("found-vetoed/vetoed.csv")}
    assert removed == {("H1", "outside segments"), ("L1", "veto"), ("H1", "given gate")}


def test_injections_reuse_the_search_and_measure_its_reach(searching):
    assert "5 of 6 jobs are done already" in searching.printed("--injections")
    assert len(searching.rows("found/injections.csv")) == 20
    assert all(float(row["distance_error_mpc"]) > 0 for row in searching.rows("found/sensitivity.csv"))


def test_the_two_signals_are_exported(searching):
    assert len(list(searching.folder.glob("for-bayestar/candidate-*.xml"))) >= 2
    assert [path.name for path in searching.folder.glob("for-bilby/*.ini")] == ["candidate-1.ini"]


def test_a_study_of_ones_own_is_planned_and_run(study):
    assert re.search(r"uneven: about [\d,]+ aligned and [\d,]+ precessing", study.printed("skymax plan"))
    headings = study.shown[0].splitlines()[0].split()
    assert headings in [line.split() for line in study.printed("skymax run").splitlines()]
    beta, poorly_matched = (float(line.split()[-1]) for line in study.printed("load_study").splitlines())
    assert 0.9 < beta < 1.2
    assert 0 < poorly_matched < 0.5


def test_studies_are_compared(study):
    rows = study.rows("both.csv")
    assert list(rows[0]) == ["space", "quantity", "study", "value", "low", "high"]
    assert len({row["study"] for row in rows}) == 2
    assert (study.folder / "both.html").is_file()


def test_a_new_false_alarm_rate_reruns_only_thresholds_maps_and_report(clusters):
    remade = {"uneven/aligned/thresholds.json", "uneven/precessing/thresholds.json", "uneven/maps.json"}
    assert {name for name in planned(clusters.printed("--dry-run")) if name.startswith("uneven")} == remade
    old, new = (results(clusters.folder / "mine" / name) for name in ("results", "looser"))
    assert {name for name in old if name.startswith("uneven") and old[name] != new[name]} == remade


def test_stages_and_their_commands_can_be_found(clusters):
    assert "core-hours" in clusters.printed("skymax plan")
    assert "sensitivity_maps" in clusters.printed("--list-rules")
    assert "skymax thresholds" in clusters.printed("grep")
    assert skymax.__version__ in clusters.printed("h5py")


def test_the_clusters_config_is_valid_and_has_its_profiles(clusters):
    assert load_config(clusters.folder / "big/config.yaml").cluster.partition == "long"
    assert {path.name for path in (clusters.folder / "big/profiles").iterdir()} == {
        "local",
        "slurm",
        "htcondor",
    }
