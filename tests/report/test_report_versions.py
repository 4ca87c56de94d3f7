"""A report rewritten after an upgrade names the versions that made each of its inputs."""

import json
import re
import shutil
import tarfile
from importlib.metadata import version
from pathlib import Path

import h5py

from skymax import __version__
from skymax.cli.main import main

RELEASE = Path(__file__).parents[1] / "release" / "format-1"


def made_by(skymax, lal, files=1):
    return {"skymax_version": skymax, "lal_version": lal, "files": files}


def test_each_input_keeps_its_own_versions(tmp_path):
    with tarfile.open(RELEASE / "files.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    outdir = tmp_path / "finished"
    released = json.loads((outdir / "summary.json").read_text())
    old = [released["bbh"]["provenance"][key] for key in ("skymax_version", "lal_version")]
    assert old[0] != __version__
    for name, skymax in (("aligned/bank.hdf", "0.0.7"), ("precessing/bands/1.hdf", "0.0.8")):
        with h5py.File(outdir / "bbh" / name, "r+") as file:
            file.attrs.update(skymax_version=skymax, lal_version="7.1")
    thresholds = json.loads((path := outdir / "nsbh/aligned/thresholds.json").read_text())
    thresholds["provenance"]["lal_version"] = "<7.2>"
    path.write_text(json.dumps(thresholds))
    shutil.rmtree(outdir / "bbh/aligned/triggers")
    (outdir / "bbh/injections/0.hdf").write_bytes(b"cut off")
    leftover = shutil.copy(outdir / "bbh/aligned/bank.hdf", outdir / "bbh/precessing/bands/2.hdf")

    assert main(["report", "--config", str(RELEASE / "study.yaml"), "--output", str(outdir)]) == 0

    leftover.unlink()
    summary = json.loads((outdir / "summary.json").read_text())
    document = json.loads((outdir / "report/provenance.json").read_text())
    writer = {"skymax_version": __version__, "lal_version": version("lalsuite")}
    assert document["report_written_by"] == writer
    assert set(summary) == set(released)
    for space, found in summary.items():
        assert set(released[space]["provenance"]) <= set(found["provenance"])
        assert found["provenance"]["report_written_by"] == writer
        assert found["provenance"]["inputs"] == document["inputs"][space]
        # Every result file of the space is counted, once.
        files = [path for path in (outdir / space).rglob("*") if path.suffix in (".hdf", ".json")]
        counted = [pair["files"] for pairs in found["provenance"]["inputs"].values() for pair in pairs]
        assert sum(counted) == len(files)
    bbh = document["inputs"]["bbh"]
    assert bbh["aligned/bank"] == [made_by("0.0.7", "7.1")]
    assert bbh["precessing/placement"] == [made_by(*old, 3), made_by("0.0.8", "7.1")]
    assert bbh["maps"] == bbh["fitting-factors"] == [made_by(*old)]
    assert bbh["aligned/triggers"] == []
    assert bbh["injections"] == [made_by(None, None)]

    footer = re.sub(r"(<[^>]*>|\s)+", " ", (outdir / "report.html").read_text().split("<footer>")[1])
    for words in (
        "bbh 0.0.7 7.1 aligned/bank",
        "bbh no files no files aligned/triggers",
        "bbh unreadable unreadable injections",
        f"nsbh {old[0]} &lt;7.2&gt; aligned/thresholds",
        f"written by skymax {__version__}, LALSuite {writer['lal_version']}",
    ):
        assert words in footer
