"""Runs the filter for a study's job, with a checkpoint from which an interrupted job resumes."""

from collections.abc import Sequence
from typing import Any

from skymax.filter.running import FilterRun
from skymax.filter.triggers import Triggers
from skymax.formats.checkpoint import Checkpoint, State
from skymax.stages.progress import progress_bar

# A checkpoint holds only counts of steps. Raise this whenever `Filter.groups` would number them otherwise.
STEP_ORDER = 4
_SAVED = ("template_id", "end_time", "snr", "complex_snr", "sigma")  # a checkpoint's columns of `Triggers`


def finish_runs(
    runs: Sequence[FilterRun], detectors: Sequence[str], f_lower: float, checkpoint: Checkpoint
) -> dict[str, Triggers]:
    """Do the `runs` in turn, and return each detector's triggers. No detector may be in two of them."""
    if state := checkpoint.load():
        _restore(runs, detectors, state)
    by_detector: dict[Any, Triggers] = {}
    with progress_bar(sum(run.template_seconds for run in runs), "template-seconds") as bar:

        def advance(work: float) -> None:
            bar.update(work)
            checkpoint.save_if_due(lambda: _snapshot(runs, detectors))

        for run in runs:
            by_detector |= run.finish(f_lower, advance)
    return by_detector


def _snapshot(runs: Sequence[FilterRun], detectors: Sequence[str]) -> State:
    state: State = {"counts": [(run.steps_done, run.failures.tried, run.failures.failed) for run in runs]}
    for number, run in enumerate(runs):
        for detector in detectors:
            joined = Triggers.join(run.found[detector])
            state |= {f"{number} {detector} {name}": getattr(joined, name) for name in _SAVED}
    return state


def _restore(runs: Sequence[FilterRun], detectors: Sequence[str], state: State) -> None:
    for number, run in enumerate(runs):
        run.steps_done, run.failures.tried, run.failures.failed = state["counts"][number].tolist()
        for detector in detectors:
            run.found[detector].append(Triggers(*(state[f"{number} {detector} {name}"] for name in _SAVED)))
