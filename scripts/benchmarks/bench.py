"""What every part shares: where it works, and skymax run as a user runs it."""

import json
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import skymax as api
from scripts.benchmarks.peer_process import run_timed
from scripts.benchmarks.workloads import Workload

Result = dict[str, Any]
BAND = api.noise_band()
_REPEATS = 5  # one run of a second or two is at the mercy of the machine's other work


@dataclass(frozen=True)
class Bench:
    """The setting in which one part of the benchmarks runs.

    peers, mbank: the virtual environments that install-peers.sh made
    folder: where the part works
    quick: whether the run only shows that the part works, at a size too small to measure anything
    """

    peers: Path
    mbank: Path
    folder: Path
    quick: bool

    def skymax(self, *words: object, total_mass: tuple[float, float] | None = None) -> float:
        """Run one skymax command as a process, and return its CPU seconds."""
        # The peers use every PN spin order, and PyCBC's workload is 2,048 s long.
        spaces = {
            "bbh": {"total_mass": total_mass} if total_mass else {},
            "nsbh": {"models": {"spin_order": -1}},
        }
        config = {"spaces": spaces, "background": {"chunk_duration": 2048}}
        (self.folder / "benchmark.yaml").write_text(json.dumps(config))
        command = [sys.executable, "-m", "skymax", *words, "--config", "benchmark.yaml"]
        return run_timed(command, self.folder, f"skymax-{words[0]}").cpu_seconds

    def place(self, workload: Workload, *seeds: Path) -> tuple[Path, float]:
        """Return the file of skymax's new templates for a workload, and the mean CPU seconds it took."""
        output = self.folder / f"{workload.name}-skymax.hdf"
        words = ["--space", workload.space, "--kind", "precessing" if workload.precessing else "aligned"]
        words += ["--mchirp", *map(str, workload.mchirp)] if workload.mchirp else []
        words += [f"--seed-bank={seed}" for seed in seeds]
        words += ["--convergence", "100", "--output", str(output)]
        runs = [self.skymax("place", *words, total_mass=workload.total_mass) for _ in range(_REPEATS)]
        return output, sum(runs) / _REPEATS

    def sized(self, workload: Workload) -> Workload:
        return workload.narrowed() if self.quick else workload


def joined(*paths: Path) -> api.Bank:
    return api.Bank.join([api.load_bank(path) for path in paths])
