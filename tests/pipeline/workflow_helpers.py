"""Running the workflow as a user does, and reading what it did."""

import hashlib
import os
import re
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

import yaml

from skymax.formats.config import load_config
from skymax.pipeline.cost import Planner
from skymax.pipeline.pilot_cache import pilots

SKYMAX = [sys.executable, "-m", "skymax"]
SNAKEMAKE = [sys.executable, "-m", "snakemake"]
AWKWARD = """it's a "b" $HOME $(touch pwned) `touch pwned`; {x} 5%"""
HOSTILE_PSD = f"<img src=x onerror=alert(1)> {AWKWARD}.txt"
TINY = {
    "noise": {"psd": HOSTILE_PSD},
    "spaces": {
        "bbh": {
            "chirp_mass": [20, 22],
            "aligned": {"bands": 1, "convergence": 10},
            "precessing": {"bands": 1, "convergence": 20},
            "injections": {"count": 60, "batches": 1, "boost_rare": False},
        }
    },
    "background": {"chunks": 2, "chunk_duration": 16, "chunks_per_job": 2, "single_threshold": 4},
    "thresholds": {"draws": 20, "neighbours": 30},
    "sensitivity": {"mass_bins": 2, "angle_bins": 2, "min_count": 2},
}


def execute(*command, status: int | None = 0, **options) -> str:
    """All that a command prints. It must end with `status`, unless that is None."""
    done = subprocess.run(
        list(map(str, command)),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=1800,
        check=False,
        **options,
    )
    assert status in (None, done.returncode), done.stdout[-6000:]
    return done.stdout


def run_command(config: Path, outdir: Path, *more: str) -> list[str]:
    return [*SKYMAX, "run", "--config", str(config), "--outdir", str(outdir), *more]


def planner_of(config: Path, outdir: Path) -> Planner:
    """With the pilot that a run in `outdir` has used, or will use."""
    loaded = load_config(config)
    return Planner(loaded, pilots(loaded, outdir))


def write_config(path: Path, **content) -> Path:
    path.write_text(yaml.safe_dump(content))
    return path


def planned(printed: str) -> set[str]:
    """The outputs of the jobs that Snakemake listed."""
    return {name for line in re.findall(r"^ +output: (.*)$", printed, re.M) for name in line.split(", ")}


def results(outdir: Path) -> dict[str, str]:
    """The checksum of every file but logs and bookkeeping. Leftovers of killed jobs would show here."""
    files = {path.relative_to(outdir) for path in outdir.rglob("*") if path.is_file()}
    return {
        str(name): hashlib.sha256((outdir / name).read_bytes()).hexdigest()
        for name in files
        if name.parts[0] not in ("logs", "settings", ".snakemake", ".skymax.lock")
    }


def wait_until(condition: Callable[[], object], process: subprocess.Popen) -> None:
    """The deadline only keeps a fault from hanging the suite."""
    deadline = time.monotonic() + 900
    while not condition():
        assert process.poll() is None, f"ended early, with status {process.returncode}"
        assert time.monotonic() < deadline
        time.sleep(0.005)


def environment(**changes) -> dict[str, str]:
    return os.environ | {name: str(value) for name, value in changes.items()}
