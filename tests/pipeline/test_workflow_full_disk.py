"""A real full disk: a small tmpfs, mounted where only this test's commands see it."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest
from workflow_helpers import execute, planned, results, run_command

pytestmark = pytest.mark.slow

HOLD = 'mount -t tmpfs -o size=16m small "$0" && echo mounted && read _'


@pytest.fixture
def disk(tmp_path):
    """The words that put a command beside the disk at `tmp_path`, and the disk as this process reaches it."""
    if not (shutil.which("unshare") and shutil.which("nsenter")):
        pytest.skip("needs unshare and nsenter")
    command = ["unshare", "--mount", "sh", "-c", HOLD, tmp_path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        if not holder.stdout.readline():
            pytest.skip("no right to mount a small disk")
        yield ["nsenter", "--mount", "--target", holder.pid], Path(f"/proc/{holder.pid}/root{tmp_path}")


def fill(filler: Path, leaving: int) -> None:
    filler.unlink(missing_ok=True)
    filler.write_bytes(bytes(shutil.disk_usage(filler.parent).free - leaving))


def test_a_full_disk_is_named_and_loses_nothing(tiny, finished, disk, tmp_path):
    enter, seen = disk
    outdir = shutil.copytree(finished, seen / "out")
    command = [*enter, *run_command(tiny, tmp_path / "out")]
    (outdir / "report.html").unlink()
    (outdir / "summary.json").unlink()
    shutil.rmtree(outdir / "report")
    kept = results(outdir)

    fill(seen / "filler", leaving=0)
    (line,) = execute(*command, status=1).splitlines()
    assert os.strerror(28) in line

    # Room to start, but not for the report.
    fill(seen / "filler", leaving=128 * 1024)
    printed = execute(*command, status=1)
    assert f"cannot be written: {os.strerror(28)}" in printed
    assert "1 job, into" in printed
    assert results(outdir) == kept

    (seen / "filler").unlink()
    assert planned(execute(*command, "--verbose")) == {"report.html", "summary.json", "report"}
    assert results(outdir) == results(finished)
