"""`skymax search` on frames with state vectors, in untidy folders, and under odd names."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
from mock_frames import save_frame
from mock_strain import BAND, CONFIG, RATE, START, at, rows_of, save, strain

import skymax as api
from skymax.cli.main import main

SEARCH = "search --config config.yaml --space bbh --bank bank.hdf"


@pytest.fixture
def data(tmp_path, monkeypatch):
    """A bank, a config, and each detector's 96 s with a signal at 16 s, in a folder named in Latin-1."""
    (folder := tmp_path / os.fsdecode(b"caf\xe9")).mkdir()
    monkeypatch.chdir(folder)
    api.save_bank("bank.hdf", api.make_template(34, 28, "IMRPhenomD"))
    Path("config.yaml").write_text(json.dumps(CONFIG))
    return {name: strain(name, 96, [(16, 12)]) for name in ("H1", "L1")}


def test_a_cache_of_frames_is_searched_only_where_they_are_observing(data, capsys):
    lines = []
    for start, state in ((START, 3), (START + 32, 1), (START + 64, 3), (START + 96, 0)):
        channels = {"H1:GDS-CALIB_STATE_VECTOR": (np.full(32 * 16, state, np.uint32), 16)}
        if state:
            channels["H1:GDS-CALIB_STRAIN"] = (data["H1"].cropped(start, start + 32).samples, RATE)
        lines.append(f"H H1_HOFT {start} 32 {save_frame(f'frames/{start}.gwf', start, channels)}\n")
    Path("h1.lcf").write_text("".join(lines))
    save("data", "L1", data["L1"])
    assert main(f"{SEARCH} --strain H1=h1.lcf --strain L1=data --output found".split()) == 0
    assert f"{START + 96}.gwf: holds no strain" in capsys.readouterr().err
    segments = np.array(json.loads(Path("found/search.json").read_text())["spans"]) - START
    assert segments == pytest.approx(np.array([[2, 30], [66, 94]]), abs=2)
    assert not ((segments > 32) & (segments < 64)).any()
    removed = [
        (row["detector"], float(row["start"]), float(row["end"])) for row in rows_of("found/vetoed.csv")
    ]
    assert ("H1", START + 32, START + 64) in removed
    assert at(rows_of("found/candidates.csv")[:1], 16)


@pytest.mark.slow
def test_a_search_resumes_in_its_strain_folder_whatever_the_names(data, capsys):
    for name, series in data.items():
        save("data", name, series)
    curve, veto = (os.fsdecode(b"data/" + name) for name in (b"\xe9.psd", b"\xe9.veto"))
    np.savetxt(curve, np.column_stack([BAND.curve.frequencies, BAND.curve.psd]))
    Path(veto).write_text(f"{START + 60} {START + 62}\n")
    command = f"{SEARCH} --strain H1=data --strain L1=data --psd {curve} --veto H1={veto} --output data/found"
    assert main(command.split()) == main(command.split()) == 0
    said = capsys.readouterr().err
    assert "jobs are done already" in said
    assert "left out" not in said
    assert at(rows_of("data/found/candidates.csv")[:1], 16)
    assert "<html" in Path("data/found/report.html").read_text(encoding="utf-8")
