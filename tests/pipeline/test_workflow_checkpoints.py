"""Placement and filtering carry on after SIGTERM and SIGKILL."""

import re
import shutil
import signal
import subprocess
from pathlib import Path

import h5py
import pytest
from workflow_helpers import SKYMAX, wait_until, write_config

from skymax.cli.main import main

pytestmark = pytest.mark.slow

PLACE = ["place", "--space", "bbh", "--kind", "precessing", "--convergence", "300"]


@pytest.fixture(scope="module")
def jobs(tiny, tmp_path_factory):
    """For each stage, a command of many steps, and its undisturbed output."""
    folder = tmp_path_factory.mktemp("jobs")
    config = write_config(folder / "wider.yaml", extends=str(tiny), spaces={"bbh": {"chirp_mass": [13, 18]}})
    data = ["--detector", "H1", "L1", "--chunk", "0", "1", "--threshold", "4.5"]
    commands = {
        "place": PLACE,
        "filter": ["filter", "--space", "bbh", "--bank", str(folder / "place"), *data],
    }
    for name, command in commands.items():
        assert main([*command, "--config", str(config), "--output", str(folder / name)]) == 0
    return {name: (command, config, folder / name) for name, command in commands.items()}


def handles_sigterm(process: subprocess.Popen) -> bool:
    caught = re.findall(r"SigCgt:\s*(\w+)", Path(f"/proc/{process.pid}/status").read_text())[0]
    return bool(int(caught, 16) >> (signal.SIGTERM - 1) & 1)


def is_well_under_way(checkpoint: Path) -> bool:
    if not checkpoint.exists():
        return False
    with h5py.File(checkpoint, locking=False) as file:
        return file["stretch"][()] >= 1 if "stretch" in file else file["counts"][0, 0] >= 3


@pytest.fixture(
    scope="module",
    params=[(name, how) for name in ("place", "filter") for how in (signal.SIGTERM, signal.SIGKILL)],
    ids=lambda case: f"{case[0]}-{case[1].name}",
)
def interrupted(request, jobs, tmp_path_factory):
    """A job, and the checkpoint that it left when it was stopped."""
    name, how = request.param
    if how == signal.SIGTERM and not Path("/proc/self/status").exists():
        pytest.skip("needs /proc to see when the job is ready for the signal")
    command, config, _ = jobs[name]
    output = tmp_path_factory.mktemp("interrupted") / "out.hdf"
    checkpoint = output.with_name("out.hdf.checkpoint")
    # With SIGTERM, only the signal can have made the job save.
    interval = "1e6" if how == signal.SIGTERM else "0"
    process = subprocess.Popen(
        [*SKYMAX, *command, "--config", config, "--output", output, "--checkpoint-every", interval]
    )
    wait_until(
        lambda: handles_sigterm(process) if how == signal.SIGTERM else is_well_under_way(checkpoint), process
    )
    process.send_signal(how)
    assert process.wait() == (128 + how if how == signal.SIGTERM else -how)
    assert not output.exists()
    return *jobs[name], checkpoint


@pytest.fixture
def resume(interrupted, stage, tmp_path):
    """Runs the job again beside a copy of its checkpoint, and returns its log and its output."""
    command, config, _, checkpoint = interrupted
    shutil.copy(checkpoint, tmp_path)

    def again(*more: str) -> tuple[str, bytes]:
        printed = stage(*command, *more, "--output", tmp_path / "out.hdf", config=config)
        return printed, (tmp_path / "out.hdf").read_bytes()

    return again


def test_the_resumed_output_is_identical(interrupted, resume, tmp_path):
    printed, output = resume()
    assert "resuming from" in printed
    assert output == interrupted[2].read_bytes()
    assert [path.name for path in tmp_path.iterdir()] == ["out.hdf"]


def test_the_saved_work_is_used_and_not_redone(interrupted, resume, tmp_path):
    with h5py.File(tmp_path / "out.hdf.checkpoint", "r+") as file:
        # A placement's count of failures is written into its bank. A filter skips one more step.
        name, place = ("failed", ()) if "failed" in file else ("counts", (-1, 0))
        file[name][place] += 1
    assert resume()[1] != interrupted[2].read_bytes()


def test_a_checkpoint_from_other_settings_is_never_used(interrupted, resume, tmp_path):
    command, _, _, checkpoint = interrupted
    own = ["--mchirp", "17", "18"] if command is PLACE else ["--chunk", "7"]
    for change in (["--seed", "2"], ["--psd", "aLIGOEarlyLowSensitivityP1200087"], own):
        shutil.copy(checkpoint, tmp_path)
        printed, output = resume(*change)
        assert "starting afresh" in printed
    assert output == resume(*own)[1]


def test_a_cut_off_checkpoint_is_ignored(interrupted, resume, tmp_path):
    (tmp_path / "out.hdf.checkpoint").write_bytes(interrupted[3].read_bytes()[:1500])
    printed, output = resume()
    assert "starting afresh" in printed
    assert output == interrupted[2].read_bytes()
