"""A search's folder: whose files are whose, the lock, and a kill among the results."""

import json
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from threading import Barrier

import h5py
import pytest

from skymax.errors import InputError, SkymaxError
from skymax.formats import locking
from skymax.formats.provenance import Provenance
from skymax.formats.search_folder import (
    replacing_results,
    require_results_replaceable,
    require_work_replaceable,
)

USUAL = ["report.html", "vetoed.csv", "background.csv", "candidates.csv"]
ALL = [*USUAL, "injections.csv", "sensitivity.csv"]


def publish(folder, run, names):
    with replacing_results(folder, Provenance(), {"run": run}) as staging:
        for name in names:
            (staging / name).write_text(run)


def runs_in(folder):
    """The run that wrote each visible file."""
    texts = {path.name: path.read_text() for path in folder.glob("[!.]*")}
    return texts | {"search.json": json.loads(texts["search.json"])["run"]}


@pytest.mark.parametrize(("old", "new"), [(ALL, USUAL), (USUAL, ALL), (ALL, ALL)])
def test_a_kill_at_any_moment_leaves_one_runs_results(tmp_path, monkeypatch, old, new):
    folder, moments = tmp_path / "found", []
    publish(folder, "old", old)

    def then_copy_the_folder(operation):
        def run(*args, **keys):
            operation(*args, **keys)
            moments.append(shutil.copytree(folder, tmp_path / str(len(moments))))

        return run

    with monkeypatch.context() as patch:
        for name in ("replace", "unlink"):
            patch.setattr(Path, name, then_copy_the_folder(getattr(Path, name)))
        publish(folder, "new", new)
    assert len(moments) > len(old) + len(new)
    for killed in moments:
        found = runs_in(killed)
        (run,) = set(found.values())
        if "candidates.csv" in found:
            assert set(found) == {"search.json", *(old if run == "old" else new)}
        publish(killed, "next", USUAL)
        assert runs_in(killed) == dict.fromkeys(["search.json", *USUAL], "next")


def test_a_failure_keeps_the_old_results(tmp_path):
    publish(tmp_path, "old", ALL)
    with pytest.raises(SkymaxError, match="cannot be written"):
        publish(tmp_path, "new", ["report.html", "no folder/vetoed.csv"])
    assert runs_in(tmp_path) == dict.fromkeys(["search.json", *ALL], "old")
    assert not list(tmp_path.glob(".*"))


@pytest.mark.parametrize("name", ["search.json", *ALL])
@pytest.mark.parametrize("has_searched", [False, True])
def test_a_users_file_is_never_overwritten(tmp_path, name, has_searched):
    if has_searched:
        publish(tmp_path, "old", ALL)
    (tmp_path / name).write_text("mine")
    before = {path: path.read_text() for path in tmp_path.iterdir()}
    with pytest.raises(InputError, match=f"{name}.*would be overwritten"):
        publish(tmp_path, "new", ALL)
    assert {path: path.read_text() for path in tmp_path.iterdir()} == before


def test_a_link_or_a_folder_of_a_results_name_is_the_users(tmp_path):
    (tmp_path / "report.html").symlink_to("elsewhere")
    (tmp_path / "vetoed.csv").mkdir()
    with pytest.raises(InputError, match=r"report.html \(and vetoed.csv\)"):
        require_results_replaceable(tmp_path, False)


@pytest.mark.parametrize("name", ["noise.hdf", "files.json"])
def test_a_users_folder_named_work_is_spared(tmp_path, name):
    (tmp_path / name).write_text('{"mine": 1}')
    with pytest.raises(InputError, match=name):
        require_work_replaceable([tmp_path / "noise.hdf"], tmp_path / "files.json")
    with h5py.File(tmp_path / "data-1.hdf", "w") as file:
        file.attrs["skymax_kind"] = "conditioned strain"
    require_work_replaceable([tmp_path / "noise.hdf"], tmp_path / "files.json")  # now it is a damaged one
    h5py.File(tmp_path / "noise.hdf", "w").close()
    with pytest.raises(InputError, match=r"noise\.hdf"):
        require_work_replaceable([tmp_path / "noise.hdf"], tmp_path / "files.json")


@pytest.mark.parametrize(("first", "second"), [(None, None), (None, "a"), ("a", None), ("a", "b")])
def test_another_search_is_refused_until_the_first_ends(tmp_path, monkeypatch, first, second):
    monkeypatch.setattr(locking, "_STRANGER_WAIT_S", 0)
    with locking.search_lock(tmp_path / "lock", tmp_path, first):
        refusal = pytest.raises(SkymaxError, match="another search is using this folder")
        with refusal, locking.search_lock(tmp_path / "lock", tmp_path, second):
            pass
    with locking.search_lock(tmp_path / "lock", tmp_path, second):
        pass


def test_many_jobs_of_one_search_hold_the_lock_together(tmp_path):
    (tmp_path / "lock").write_text("an earlier search, with a longer name")
    together = Barrier(32)

    def job(_):
        together.wait(300)
        with locking.search_lock(tmp_path / "lock", tmp_path, "this search"):
            return together.wait(300)

    with ThreadPoolExecutor(32) as pool:
        assert sorted(pool.map(job, range(32))) == list(range(32))


def test_a_file_system_without_locks_draws_a_warning(tmp_path, monkeypatch, caplog):
    def unsupported(*_):
        raise OSError(38, os.strerror(38))

    monkeypatch.setattr("fcntl.flock", unsupported)
    with locking.search_lock(tmp_path / "lock", tmp_path, "a"):
        assert "has no locks" in caplog.text
