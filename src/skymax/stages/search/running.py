"""Run a search of recorded strain: all of its jobs that are not yet done, or just one."""

import logging
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

from skymax.errors import InputError
from skymax.report.search_result import SearchResult
from skymax.stages.context import BankInput, Context
from skymax.stages.search.folder import using_folder
from skymax.stages.search.job import Search
from skymax.stages.search.plan import GivenStrain, Plan
from skymax.stages.search.steps import LAST_STEP, STEPS, Job, in_words
from skymax.stages.search.triggers import require_few_enough

Runner = Callable[[Search, list[Job]], None]  # does those jobs of a search
_JOBS_IN_AN_ERROR = 12  # how many of the search's jobs are listed when --step names none of them
_log = logging.getLogger(__name__)


def search(
    context: Context, banks: Sequence[BankInput], output: Path | None, given: GivenStrain | None = None,
    runner: Runner | None = None,
) -> SearchResult:  # fmt: skip
    """Search `data.strain`, or the strain that is `given` in its place, with the `banks` joined into one.

    output: the folder for the results and the jobs' files; with None, nothing is kept on disk
    runner: hands the jobs to other processes. Without one, they run here, one after another.
    """
    with tempfile.TemporaryDirectory() as scratch:
        prepared = _prepared(context, banks, output or Path(scratch), given)
        with using_folder(prepared, admits_jobs=runner is not None):
            jobs = [job for job in prepared.plan.jobs() if job[0] != LAST_STEP]
            waiting = [(step, numbers) for step, numbers in jobs if not prepared.is_done(step, *numbers)]
            if len(waiting) < len(jobs):
                _log.info("%d of %d jobs are done already", len(jobs) - len(waiting), len(jobs))
            if waiting:
                (runner or _one_after_another)(prepared, waiting)
            return STEPS[LAST_STEP].function()(prepared, is_written=output is not None)


def _one_after_another(search: Search, jobs: list[Job]) -> None:
    for count, (step, numbers) in enumerate(jobs, 1):
        if len(search.plan.batches) > 2:
            _log.info("job %d of %d: %s", count, len(jobs), in_words((step, numbers)))
        STEPS[step].function()(search, *numbers)
        search.plan.file_summaries.save()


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


def _prepared(
    context: Context, banks: Sequence[BankInput], folder: Path, given: GivenStrain | None, cores: int = 1
) -> Search:
    prepared = Search(Plan(context, folder, given), banks, cores)
    require_few_enough(prepared)
    return prepared
