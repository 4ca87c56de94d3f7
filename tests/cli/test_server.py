"""The process that forks a local run's jobs."""

import os
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

import skymax


def command(address, folder, *words):
    environment = os.environ | {"SKYMAX_SERVER": address, "SKYMAX_LOG": "job.log"}
    words = [sys.executable, "-X", "importtime", "-m", "skymax", *words]
    return subprocess.run(words, env=environment, cwd=folder, capture_output=True, text=True, check=False)


@pytest.mark.slow
def test_a_served_job_has_its_own_folder_output_and_status_and_loads_nothing(tmp_path):
    address = str(Path(tempfile.mkdtemp(), "jobs"))
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(address)
        listener.listen()
        words = [sys.executable, "-m", "skymax.cli.server", str(listener.fileno())]
        server = subprocess.Popen(words, stdin=subprocess.PIPE, pass_fds=[listener.fileno()])
    skymax.save_bank(tmp_path / "in.hdf", skymax.make_template(20, 5))
    with server:
        good, bad, wrong = (
            command(address, tmp_path, "convert", *words)
            for words in (["in.hdf", "out.xml"], ["absent.hdf", "out.xml"], ["--no-such-flag"])
        )
    assert (good.returncode, bad.returncode, wrong.returncode, server.returncode) == (0, 1, 2, 0)
    assert len(skymax.load_bank(tmp_path / "out.xml")) == 1
    assert "skymax convert: error: absent.hdf" in bad.stderr
    assert "numpy" not in good.stderr
    assert "cpu_time" in (tmp_path / "job.tsv").read_text()
    assert not Path(address).parent.exists()


def test_a_job_runs_by_itself_if_the_server_is_gone(tmp_path):
    done = command(str(tmp_path / "gone"), tmp_path, "--version")
    assert (done.returncode, done.stdout) == (0, f"skymax {skymax.__version__}\n")
