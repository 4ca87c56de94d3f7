"""A search of recorded strain: all of its steps that are not yet done, or just one."""

import logging
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

from skymax.errors import InputError
from skymax.report.search_result import SearchResult
from skymax.stages.context import BankInput, Context
from skymax.stages.search import campaign, data, events, noise, results, triggers
from skymax.stages.search.folder import using_folder
from skymax.stages.search.job import Search
from skymax.stages.search.plan import GivenStrain, Plan

_WORK: dict[str, Callable[..., None]] = {
    "data": data.condition_batch,
    "triggers": triggers.filter_batch,
    "singles": triggers.vet_batch,
    "noise": noise.sum_up_noise,
    "events": events.rank_chunks,
    "injections": campaign.inject_and_search,
}
_log = logging.getLogger(__name__)


def search(
    context: Context, banks: Sequence[BankInput], output: Path | None, given: GivenStrain | None = None
) -> SearchResult:
    """Search `data.strain`, or what is `given` in its place, with the banks as one."""
    with tempfile.TemporaryDirectory() as scratch:
        own = _prepared(context, banks, output or Path(scratch), given)
        with using_folder(own):
            _run_waiting_jobs(own)
            return results.gather(own, output is not None)


def _run_waiting_jobs(search: Search) -> None:
    jobs = [(step, numbers) for step, numbers in search.plan.jobs() if step in _WORK]
    waiting = [(step, numbers) for step, numbers in jobs if not search.is_done(step, *numbers)]
    if len(waiting) < len(jobs):
        _log.info("%d of %d jobs are done already", len(jobs) - len(waiting), len(jobs))
    for count, (step, numbers) in enumerate(waiting, 1):
        if len(search.plan.batches) > 2:
            _log.info("job %d of %d: %s", count, len(waiting), " ".join(map(str, (step, *numbers))))
        _WORK[step](search, *numbers)
        search.plan.memo.save()


def search_step(
    context: Context, banks: Sequence[BankInput], output: Path, step: str, numbers: Sequence[int]
) -> SearchResult | None:
    """One job, whether or not it is done. Only the last has a result."""
    own = _prepared(context, banks, output, None)
    if (step, tuple(numbers)) not in set(own.plan.jobs()):
        known = ", ".join(" ".join(map(str, (s, *n))) for s, n in list(own.plan.jobs())[:12])
        raise InputError(
            f"--step {' '.join(map(str, (step, *numbers)))}: is no job of this search, which starts: {known}"
        )
    with using_folder(own, (step, tuple(numbers))):
        return _WORK[step](own, *numbers) if step in _WORK else results.gather(own, True)


def _prepared(
    context: Context, banks: Sequence[BankInput], folder: Path, given: GivenStrain | None
) -> Search:
    own = Search(Plan(context, folder, given), banks)
    triggers.require_few_enough(own)
    return own
