"""The part `filter-modes`: filtering the `modes` preset's banks with higher modes, and those without."""

import sys
from functools import partial

from scripts.benchmarks.bench import Bench, Result
from scripts.benchmarks.peer_process import run_timed
from scripts.benchmarks.screening import best_seconds, count_found
from skymax.cli.process import set_up_process
from skymax.filter.running import FilterRun
from skymax.formats.config import load_config
from skymax.stages.context import Context
from skymax.strain.chunks import CHUNK_S, CHUNKS_PER_BATCH
from skymax.strain.sources import Prepared, Simulated
from skymax.waveforms.failures import Failures

_KINDS, _THRESHOLDS, _RUNS = ("fine", "aligned", "aligned_modes", "modes"), (5.0, 5.5), 3


def measure(bench: Bench) -> Result:
    """Return each bank's CPU seconds for one batch of a search, in one detector, at each threshold.

    Also count the triggers at each threshold, and those that screening keeps.
    """
    set_up_process()
    context, banks = Context(load_config("modes"), "heavy"), [f"heavy/{kind}/bank.hdf" for kind in _KINDS]
    run_timed(
        [sys.executable, "-m", "skymax", "run", "--config=modes", "--outdir=.", *banks], bench.folder, "place"
    )
    chunks = range(1 if bench.quick else CHUNKS_PER_BATCH)
    groups = list(Simulated(context.bands(["H1"]), 0, chunks, CHUNK_S).excerpt_groups(0))
    noise, excerpts, result = Prepared(groups), [each for group in groups for each in group.excerpts], {}
    for kind, path in zip(_KINDS, banks, strict=True):
        templates = context.templates(context.read_bank(bench.folder / path), context.band())

        def filtered(threshold: float, templates=templates) -> None:
            FilterRun(templates, noise, threshold, 0.25, Failures(0)).finish(context.config.noise.f_lower)

        seconds = [best_seconds(partial(filtered, threshold), _RUNS) for threshold in _THRESHOLDS]
        counts = [count_found(templates, context.band(), excerpts, level).tolist() for level in _THRESHOLDS]
        result[kind] = {"templates": len(templates), "cpu_seconds": seconds, "triggers_and_found": counts}
    return {"thresholds": _THRESHOLDS, "banks": result}
