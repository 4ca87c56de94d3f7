"""Running the workflow beside a real scheduler, from scripts/clusters/throwaway-*.sh."""

import functools
import shlex
import subprocess
from pathlib import Path

import pytest
from workflow_helpers import SKYMAX, execute

from skymax.formats.package_files import ROOT

CANNOT_RUN_HERE = 77
COARSE_BANK = "bbh/aligned/coarse.hdf"
# A job of some seconds, since a scheduler looks at its jobs only now and then.
SLOW_COARSE_BANK = {"bbh": {"aligned": {"coarse_convergence": 50_000}}}
# `await CONDITION` waits on the run's progress, not on the clock, so a loaded machine only makes it slower.
# The deadline keeps a fault from hanging the suite.
_SESSION = """
timeout --foreground --signal KILL 1500 "$@" >console.txt 2>&1 &
run=$!
await() {{
    until eval "$1"; do
        kill -0 $run 2>/dev/null || {{ cat console.txt; echo "the run ended before: $1"; exit 1; }}
        sleep 0.2
    done
}}
{meanwhile}
wait $run
echo $? >status.txt
{afterwards}
"""


def script_of(scheduler: str) -> Path:
    return ROOT / "scripts" / "clusters" / f"throwaway-{scheduler}.sh"


@functools.cache
def _probe(scheduler: str) -> subprocess.CompletedProcess:
    return subprocess.run([script_of(scheduler), "true"], capture_output=True, text=True, check=False)


def require(scheduler: str) -> None:
    """Skip where the scheduler is not installed, and fail where it is but does not start."""
    probe = _probe(scheduler)
    if probe.returncode == CANNOT_RUN_HERE:
        pytest.skip(probe.stderr.strip())
    assert probe.returncode == 0, probe.stderr


def again_locally(outdir: Path, *targets: str) -> str:
    """Shell commands that run the settings of `outdir` again with no scheduler, into the folder `local`.

    They belong beside the scheduler, since HTCondor's brings a maths library that rounds differently.
    """
    settings = shlex.quote(str(outdir / "settings"))
    return f"""
        mkdir -p local/settings && cp -r {settings}/pilots local/settings
        {shlex.join([*SKYMAX, "run", *targets])} --outdir local --config {settings}/*.json
    """


def run_beside(
    scheduler: str, folder: Path, command: list, *, meanwhile="", afterwards="", status=0, env=None
) -> str:
    """What `command` prints. It must end with `status`.

    `meanwhile` and `afterwards` are shell commands, for while it runs and for when it has ended. They run
    in `folder`, and can read what it has printed in console.txt, and its process id in $run.
    """
    require(scheduler)
    session = _SESSION.format(meanwhile=meanwhile, afterwards=afterwards)
    aside = execute(script_of(scheduler), "bash", "-c", session, "bash", *command, cwd=folder, env=env)
    printed = (folder / "console.txt").read_text()
    assert int((folder / "status.txt").read_text()) == status, printed + aside
    assert "Traceback" not in printed, printed
    return printed
