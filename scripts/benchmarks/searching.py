"""The part `search`: the cost of a whole search, beside its bare filter and pycbc_inspiral with χ²."""

import json
import shutil
import sys
from pathlib import Path

import skymax as api
from scripts.benchmarks import peer_filtering
from scripts.benchmarks.bench import BAND, Bench, Result
from scripts.benchmarks.peer_process import run_timed
from scripts.benchmarks.workloads import W1
from scripts.validation.gwosc_file import write_strain
from skymax.config.data import DataConfig

_FILE_S, _START_GPS = 4320, 1_238_170_000
_DETECTORS, _USUAL_PEER_THRESHOLD = ("H1", "L1"), 5.5


def _write_noise(folder: Path, files: int, seconds: int) -> None:
    """Each file is a stretch of its own."""
    for number in range(files):
        for detector in _DETECTORS:
            noise = api.simulate_noise(BAND, seconds, seed=number, detector=detector)
            write_strain(
                folder, detector, _START_GPS + number * (seconds + 64), noise.samples, noise.sample_rate
            )


def _searched(bench: Bench, bank: Path, files: int, seconds: int) -> Result:
    strain, output, costs = (bench.folder / f"{name}-{files}" for name in ("strain", "found", "costs"))
    shutil.rmtree(output, ignore_errors=True)
    _write_noise(strain, files, seconds)
    words = ["--space", "bbh", "--bank", bank, "--ranking", "bayes", "--output", output]
    words += [f"--strain={detector}={strain}" for detector in _DETECTORS]
    command = [sys.executable, Path(__file__).absolute().with_name("timed_search.py"), costs, *words]
    timing = run_timed(command, bench.folder, f"search-{files}")
    for folder in (strain, output / "work"):
        shutil.rmtree(folder)
    live = json.loads((output / "search.json").read_text())["live_time_s"]
    return json.loads(costs.read_text()) | {"live_seconds": live, "cpu_seconds": timing.cpu_seconds}


def measure(bench: Bench) -> Result:
    """Search a tenth of a day, and a day. The peer only filters, in one detector, so its time is doubled."""
    bank, defaults = bench.place(bench.sized(W1))[0], DataConfig()
    runs = [
        _searched(bench, bank, *size)
        for size in ([(1, 128)] if bench.quick else [(2, _FILE_S), (20, _FILE_S)])
    ]
    peer = []
    for threshold in (defaults.single_threshold, _USUAL_PEER_THRESHOLD):
        theirs = peer_filtering.inspiral_with_chisq(
            bench.peers, bench.folder, bank, threshold, defaults.chisq_bins
        )
        pace = len(_DETECTORS) * theirs.cpu_seconds / theirs.analysed_seconds
        peer.append({"threshold": threshold, "cpu_seconds_a_live_second": pace})
    return {"templates": len(api.load_bank(bank)), "skymax": runs, "peer": peer}
