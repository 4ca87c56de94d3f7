"""`skymax search` in a folder that something else uses, or has used."""

import json
from pathlib import Path

import pytest
import yaml
from mock_strain import CONFIG, at, rows_of, save, strain

import skymax as api
from skymax.formats import locking
from skymax.stages.search import noise, triggers

SEARCH = (
    "search --config config.yaml --space bbh --bank bank.hdf --strain H1={0} --strain L1={0} --output {1}"
)


@pytest.fixture
def search(skymax, monkeypatch):
    """The folder `signal` has one at 20 s, and the folder `noise` has none. Pictures would only take time."""
    Path("config.yaml").write_text(yaml.safe_dump(CONFIG))
    api.save_bank("bank.hdf", api.make_template([32, 34, 36], 28, "IMRPhenomD"))
    for name in ("H1", "L1"):
        save("signal", name, strain(name, 40, [(20, 12)]))
        save("noise", name, strain(name, 40))
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
    return lambda data, output, *more, **keys: skymax(SEARCH.format(data, output), *more, **keys)


def test_the_users_files_are_neither_deleted_nor_overwritten(search):
    mine = [
        Path(name) for name in ("injections.csv", "sensitivity.csv", ".partial-notes", ".partial-0a-b.hdf")
    ]
    for path in mine:
        path.write_text("mine\n")
    search("signal", ".")
    search("noise", ".")
    assert "injections.csv (and sensitivity.csv): would be" in search(
        "noise", ".", "--injections", 3, fails=True
    )
    assert [path.read_text() for path in mine] == ["mine\n"] * 4


@pytest.mark.parametrize("second", [(), ("--step", "data", 146484)])
def test_a_second_search_is_refused_while_the_first_filters(search, monkeypatch, second):
    filter_batch, refusals = triggers.filter_batch, []

    def interrupted(*job):
        refusals.append(search("noise", "found", *second, fails=True))
        filter_batch(*job)

    monkeypatch.setattr(locking, "_STRANGER_WAIT_S", 0)
    monkeypatch.setattr(triggers, "filter_batch", interrupted)
    search("signal", "found")
    assert ["another search is using this folder" in refusal for refusal in refusals] == [True]
    assert float(at(rows_of("found/candidates.csv"), 20)["network_snr"]) > 14


def test_jobs_share_a_folder_only_with_those_of_their_search(search, monkeypatch):
    def interrupted(*_):
        search("signal", "found", "--step", "data", 146484)
        assert "another search" in search("noise", "found", "--step", "data", 146484, fails=True)

    monkeypatch.setattr(locking, "_STRANGER_WAIT_S", 0)
    monkeypatch.setattr(noise, "sum_up_noise", interrupted)
    search("signal", "found", "--step", "noise")
    assert Path("found/work/data-146484.hdf").exists()


@pytest.mark.parametrize("step", [(), ("--step", "results")])
def test_what_a_kill_left_is_removed(search, step):
    search("signal", "found")
    Path("found/.partial-0123456789ab-search-results").mkdir()
    for name in ("work/.partial-0123456789ab-data-1.hdf", ".partial-0123456789ab-search-results/report.html"):
        Path("found", name).write_text("as a kill leaves it")
    Path("found/.partial-0123456789ab-candidates.csv").write_text("as a kill of format 2 left it")
    search("signal", "found", *step)
    assert list(Path("found").rglob(".partial-*")) == []


def test_a_folder_from_before_the_checksums_is_skymaxs(search):
    search("signal", "found", "--injections", 3)
    summary = json.loads(Path("found/search.json").read_text())
    assert sum("/" not in name for name in summary.pop("sha256")) == 6
    Path("found/search.json").write_text(json.dumps(summary))
    search("noise", "found")
    assert not Path("found/injections.csv").exists()
    assert not Path("found/sensitivity.csv").exists()
    assert max(float(row["network_snr"]) for row in rows_of("found/candidates.csv")) < 9
