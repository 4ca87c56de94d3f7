import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from workflow_helpers import AWKWARD, HOSTILE_PSD, TINY, execute, run_command, write_config

from skymax.cli.main import main


@pytest.fixture(autouse=True)
def _no_real_cluster(monkeypatch):
    """Snakemake's plugins look for a scheduler whenever they load."""
    monkeypatch.setenv("SLURM_CONF", os.devnull)
    monkeypatch.setenv("CONDOR_CONFIG", "ONLY_ENV")


@pytest.fixture(scope="session")
def tiny(tmp_path_factory) -> Path:
    """A tiny study's config. The names of its folder and its noise curve would trip a shell or a browser."""
    folder = tmp_path_factory.mktemp("tiny") / AWKWARD
    folder.mkdir(exist_ok=True)
    frequency = np.geomspace(10, 2048, 400)
    psd = 1e-46 * ((frequency / 60) ** -4 + 1 + (frequency / 300) ** 2)
    np.savetxt(folder / HOSTILE_PSD, np.column_stack([frequency, psd]))
    return write_config(folder / "tiny.yaml", **TINY)


@pytest.fixture(scope="session")
def finished(tiny) -> Path:
    """The output of an undisturbed run on one core. Tests only read it."""
    outdir = tiny.parent / f"out {AWKWARD}"
    execute(
        *run_command(tiny, outdir, "--cores", "1"),
        cwd=tiny.parent,
        env=os.environ | {"SLURM_CONF": os.devnull},
    )
    return outdir


@pytest.fixture
def outdir(finished, tmp_path) -> Path:
    """A copy of the finished run."""
    return shutil.copytree(finished, tmp_path / "copy")


@pytest.fixture
def unstarted(finished, tmp_path) -> Path:
    """An output folder that holds only the pilot, which spares a run some seconds."""
    shutil.copytree(finished / "settings" / "pilots", tmp_path / "out" / "settings" / "pilots")
    return tmp_path / "out"


@pytest.fixture
def changed(tiny, tmp_path):
    """Writes a config that differs from the tiny one in the given sections."""
    return lambda **sections: write_config(tmp_path / "changed.yaml", extends=str(tiny), **sections)


@pytest.fixture
def stage(tiny, capfd):
    """Runs a stage in this process, which saves loading the kernels, and returns what it printed."""

    def call(command: str, *words, config: Path = tiny, status: int = 0) -> str:
        found = main([command, "--config", str(config), *map(str, words)])
        printed = capfd.readouterr().err
        assert found == status, printed
        return printed

    return call
