"""The `search-*` parts: a whole search, beside pycbc_inspiral, with a larger bank, and on two cores."""

import filecmp
import json
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import skymax as api
from scripts.benchmarks import peer_filtering
from scripts.benchmarks.bench import BAND, Bench, Result
from scripts.benchmarks.peer_process import run_timed
from scripts.benchmarks.workloads import W1, W3
from scripts.validation.gwosc_file import write_strain
from skymax.config.data import DataConfig

_START_GPS = 1_238_170_000
_QUICK, _TENTH_OF_A_DAY, _DAY = (1, 128), (2, 4320), (20, 4320)  # each detector's files, and their seconds
_DETECTORS, _USUAL_PEER_THRESHOLD = ("H1", "L1"), 5.5


def _write_noise(folder: Path, files: int, seconds: int) -> None:
    """Each file is a stretch of its own."""
    for number in range(files):
        for detector in _DETECTORS:
            noise = api.simulate_noise(BAND, seconds, seed=number, detector=detector)
            write_strain(
                folder, detector, _START_GPS + number * (seconds + 64), noise.samples, noise.sample_rate
            )


def _arguments(bank: Path, strain: Path, output: Path, space: str = "bbh") -> list[object]:
    """Return the arguments of `skymax search`. An earlier `output` is deleted, or the search would resume."""
    shutil.rmtree(output, ignore_errors=True)
    return [strain, "--space", space, "--bank", bank, "--ranking", "bayes", "--output", output]


def _searched(bench: Bench, bank: Path, files: int, seconds: int, space: str = "bbh") -> Result:
    strain, output, costs = (bench.folder / f"{name}-{files}" for name in ("strain", "found", "costs"))
    _write_noise(strain, files, seconds)
    command = [sys.executable, Path(__file__).absolute().with_name("timed_search.py"), costs]
    timing = run_timed([*command, *_arguments(bank, strain, output, space)], bench.folder, f"search-{files}")
    for folder in (strain, output / "work"):
        shutil.rmtree(folder)
    live = json.loads((output / "search.json").read_text())["live_time_s"]
    sizes = {"live_seconds": live, "templates": len(api.load_bank(bank))}
    return json.loads(costs.read_text()) | sizes | {"cpu_seconds": timing.cpu_seconds}


def beside_pycbc(bench: Bench) -> Result:
    """Search a tenth of a day, and a day. The peer only filters, in one detector, so its time is doubled."""
    bank, defaults = bench.place(bench.sized(W1))[0], DataConfig()
    runs = [_searched(bench, bank, *size) for size in ([_QUICK] if bench.quick else [_TENTH_OF_A_DAY, _DAY])]
    peer = []
    for threshold in (defaults.single_threshold, _USUAL_PEER_THRESHOLD):
        theirs = peer_filtering.inspiral_with_chisq(
            bench.peers, bench.folder, bank, threshold, defaults.chisq_bins
        )
        pace = len(_DETECTORS) * theirs.cpu_seconds / theirs.analysed_seconds
        peer.append({"threshold": threshold, "cpu_seconds_a_live_second": pace})
    return {"skymax": runs, "peer": peer}


def with_more_templates(bench: Bench) -> Result:
    """Search a tenth of a day with W3's bank, and with an NSBH bank of about ten times its size."""
    workloads, size = (
        (W3, replace(W3, name="wider", mchirp=(2.35, 3.5))),
        _QUICK if bench.quick else _TENTH_OF_A_DAY,
    )
    return {"skymax": [_searched(bench, bench.place(bench.sized(w))[0], *size, "nsbh") for w in workloads]}


def on_two_cores(bench: Bench) -> Result:
    """Search a day on one core and on two, by the clock. The machine must have nothing else to do."""
    bank, strain, seconds = bench.place(bench.sized(W1))[0], bench.folder / "strain", {}
    _write_noise(strain, *(_QUICK if bench.quick else _DAY))
    outputs = {cores: bench.folder / f"found-{cores}" for cores in (1, 2)}
    for cores, output in outputs.items():
        command = [sys.executable, "-m", "skymax", "search", *_arguments(bank, strain, output)]
        seconds[cores] = run_timed([*command, "--cores", cores], bench.folder, output.name).clock_seconds
    tables = ["candidates.csv", "background.csv"]
    same = filecmp.cmpfiles(outputs[1], outputs[2], tables, shallow=False)[0]
    for folder in (strain, *(output / "work" for output in outputs.values())):
        shutil.rmtree(folder)
    return {"clock_seconds": list(seconds.values()), "is_identical": same == tables}
