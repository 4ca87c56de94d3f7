"""Run a search of recorded strain: all of its jobs that are not yet done, or just one."""

import itertools
import logging
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

from skymax.errors import InputError
from skymax.formats.injections import read_injections
from skymax.formats.locking import search_lock
from skymax.formats.search_folder import require_results_replaceable
from skymax.report.search_result import SearchResult
from skymax.stages.context import BankInput, Context
from skymax.stages.progress import SHARE_DONE, progress_bar
from skymax.stages.search.defaults import say_what_was_chosen
from skymax.stages.search.folder import using_folder
from skymax.stages.search.job import Search
from skymax.stages.search.placed_bank import placed_banks
from skymax.stages.search.plan import GivenStrain, Plan
from skymax.stages.search.steps import LAST_STEP, STEPS, Job, in_words
from skymax.stages.search.triggers import require_few_enough
from skymax.waveforms.templates import signal_models

Runner = Callable[[Search, list[Job]], None]  # does those jobs of a search
_PLACING_LOCK_FILE = ".placing.lock"
_JOBS_IN_AN_ERROR = 12  # how many of the search's jobs are listed when --step names none of them
_log = logging.getLogger(__name__)


def search(
    context: Context, banks: Sequence[BankInput], output: Path | None, given: GivenStrain | None = None,
    runner: Runner | None = None, says_choices: bool = False,
) -> SearchResult:  # fmt: skip
    """Search `data.strain`, or the strain that is `given` in its place, with the `banks` joined into one.

    banks: with none, a bank is placed for the data's noise
    output: the folder for the results and the jobs' files; with None, nothing is kept on disk
    runner: hands the jobs to other processes. Without one, they run here, one after another.
    says_choices: whether to log the main settings, as is due if `defaults` chose them
    """
    with tempfile.TemporaryDirectory() as scratch:
        prepared = _prepared(context, banks, output or Path(scratch), given)
        if says_choices:
            say_what_was_chosen(context, prepared.detectors, len(prepared.templates))
        with using_folder(prepared, admits_jobs=runner is not None):
            jobs = [job for job in prepared.plan.jobs() if job[0] != LAST_STEP]
            waiting = [(step, numbers) for step, numbers in jobs if not prepared.is_done(step, *numbers)]
            if len(waiting) < len(jobs):
                _log.info("%d of %d jobs are done already", len(jobs) - len(waiting), len(jobs))
            if waiting:
                (runner or _one_after_another)(prepared, waiting)
            return STEPS[LAST_STEP].function()(prepared, is_written=output is not None)


def _one_after_another(search: Search, jobs: list[Job]) -> None:
    """Do the `jobs` here. A step of several jobs gets a progress bar, which weighs each by its strain."""
    for step, of_step in itertools.groupby(jobs, lambda job: job[0]):
        numbers = [each for _, each in of_step]
        sizes = [search.plan.seconds_in_batch(each[0]) if STEPS[step].is_by_batch else 1 for each in numbers]
        with progress_bar(sum(sizes), "", desc=step, bar_format=SHARE_DONE, disable=len(numbers) < 2) as bar:
            for each, size in zip(numbers, sizes, strict=True):
                STEPS[step].function()(search, *each)
                search.plan.file_summaries.save()
                bar.update(size)


def run_job(
    context: Context, banks: Sequence[BankInput], output: Path, job: Job, cores: int = 1
) -> SearchResult | None:
    """Run one job, whether or not it is done. Only that of the last step has a result."""
    prepared = _prepared(context, banks, output, None, cores)
    if job not in (jobs := prepared.plan.jobs()):
        known = ", ".join(map(in_words, jobs[:_JOBS_IN_AN_ERROR]))
        raise InputError(f"--step {in_words(job)}: is no job of this search, which starts: {known}")
    with using_folder(prepared, job):
        return STEPS[job[0]].function()(prepared, *job[1])


def require_usable_injections(context: Context) -> None:
    """Read the user's file of signals now, so that a fault in it does not wait for the end of the search."""
    signals = read_injections(str(context.config.data.injection_file), context.config.noise.f_lower)
    if not signal_models(signals, context.signal_model()):
        raise InputError(f"{context.config.data.injection_file}: holds no signals")


def _prepared(
    context: Context, banks: Sequence[BankInput], folder: Path, given: GivenStrain | None, cores: int = 1
) -> Search:
    plan = Plan(context, folder, given)
    if context.config.data.injection_file:
        require_usable_injections(context)
    if not banks:
        require_results_replaceable(folder, context.config.data.has_injections)  # before the long wait
        with search_lock(folder / "work" / _PLACING_LOCK_FILE, folder, None):
            banks = placed_banks(plan)
    prepared = Search(plan, banks, cores)
    require_few_enough(prepared)
    return prepared
