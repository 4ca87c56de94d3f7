"""The `screen-*` parts: skymax's whole filter beside the bare kernel of matchedfilter, on aligned banks."""

import json
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

import skymax as api
from scripts.benchmarks.bench import BAND, Bench, Result
from scripts.benchmarks.internals import noise, templates
from scripts.benchmarks.peer_process import peer_command, run_timed
from scripts.benchmarks.workloads import Workload
from skymax.cli.process import set_up_process
from skymax.config import LOST_TRIGGERS
from skymax.filter.filtering import Filter
from skymax.filter.grouping import Grouper, newtonian_phase
from skymax.filter.reference import is_found
from skymax.filter.running import filter_excerpts
from skymax.filter.singles import power_of
from skymax.filter.triggers import Triggers
from skymax.physics.grid import NoiseBand
from skymax.physics.parameters import Array
from skymax.strain.whitened import Excerpt
from skymax.waveforms.failures import Failures
from skymax.waveforms.templates import Templates
from skymax.waveforms.waves import polarisations

_THRESHOLDS, _DURATION_S, _RUNS = (5.0, 5.5, 6.0), 2048, 3
_CHECKED_CHUNKS = (4, 5, 6)  # of noise that the levels were not tuned on; the lost triggers are counted there
_PEER_RATE_HZ, _PEER_BLOCKS_S = 1024, (2, 4)


def plain(
    bank: Templates, band: NoiseBand, excerpts: list[Excerpt], threshold: float, lost: float
) -> Triggers:
    """Return the triggers that the filter finds with no screening."""
    runner = Filter(bank, band, excerpts, threshold, 1.0, lost, Failures(0))
    return Triggers.join([found for group in Grouper(bank, band).plain() for found in runner.run(group)])


def count_found(bank: Templates, band: NoiseBand, excerpts: list[Excerpt], threshold: float) -> Array:
    """Return how many triggers the `excerpts` hold, and how many of them the filter finds."""
    # The yardstick starts a little lower, and loses next to nothing.
    exact = plain(bank, band, excerpts, threshold - 0.05, 1e-4)
    exact = exact[power_of(exact, bank.rule) >= threshold**2]
    found = Triggers.join(filter_excerpts(bank, band, excerpts, threshold, 1.0, Failures(0)))
    return np.array([len(exact), is_found(exact, found).sum()])


def _write_filters(path: Path, bank: Templates) -> None:
    """The peer gets the plain filter's de-chirped groups, which suit it far better than whole templates."""
    arrays = {}
    for number, group in enumerate(Grouper(bank, BAND).plain()):
        length = int((group.late - group.early) * _PEER_RATE_HZ)
        for seconds in (s for s in _PEER_BLOCKS_S if s * _PEER_RATE_HZ > length):
            grid = BAND.uniform(1 / seconds)
            dechirp = np.exp(1j * group.chirp_time * newtonian_phase(grid.frequencies, BAND.f_lower))
            filters = np.zeros((len(group.rows), seconds * _PEER_RATE_HZ), np.complex64)
            filters[:, : len(grid)] = polarisations(bank[group.rows].filters(grid)[0])[:, 0] * dechirp
            arrays[f"{number} {length} {filters.shape[1]}"] = filters
    np.savez(path, **arrays)  # type: ignore[arg-type]


def best_seconds(work: Callable[[], object], runs: int) -> float:
    seconds = []
    for _ in range(runs):
        start = time.process_time()
        work()
        seconds.append(time.process_time() - start)
    return min(seconds)


def _at_threshold(bench: Bench, bank: Templates, threshold: float) -> Result:
    def screened(excerpt: Excerpt) -> None:
        filter_excerpts(bank, BAND, [excerpt], threshold, 1.0, Failures(0))

    duration, chunks = (256, _CHECKED_CHUNKS[:1]) if bench.quick else (_DURATION_S, _CHECKED_CHUNKS)
    counted = [count_found(bank, BAND, [noise(duration, chunk)], threshold) for chunk in chunks]
    triggers, found = np.sum(counted, axis=0).tolist()
    excerpt, script = noise(duration), Path(__file__).absolute().with_name("matchedfilter_kernel.py")
    ours = best_seconds(lambda: screened(excerpt), _RUNS)
    run_timed(
        [*peer_command(bench.peers, script), "filters.npz", threshold, "peer.json"], bench.folder, "peer"
    )
    ours = min(ours, best_seconds(lambda: screened(excerpt), _RUNS))
    unscreened = best_seconds(lambda: plain(bank, BAND, [excerpt], threshold, LOST_TRIGGERS), 2)
    peer = json.loads((bench.folder / "peer.json").read_text())
    seconds = {"skymax": ours / duration, "plain": unscreened / duration, "peer": peer["seconds"]}
    counts = {"threshold": threshold, "triggers": triggers, "found": found, "peer_simd": peer["simd"]}
    return counts | {name: len(bank) / each for name, each in seconds.items()}


def beside_matchedfilter(bench: Bench, workload: Workload) -> Result:
    """Return the templates that a core filters in real time, and the triggers found, at each threshold."""
    set_up_process()  # as every command does
    bank = templates(api.load_bank(bench.place(bench.sized(workload))[0]), workload.approximant)
    _write_filters(bench.folder / "filters.npz", bank)
    return {
        "templates": len(bank),
        "thresholds": [_at_threshold(bench, bank, level) for level in _THRESHOLDS],
    }
