"""Claim a search's output folder: lock it, protect the user's files, and clear what a killed search left."""

import contextlib
import os
import re
from collections.abc import Iterator

from skymax.formats import search_folder
from skymax.formats.atomic import RUN_VARIABLE
from skymax.formats.identity import digest
from skymax.formats.locking import search_lock
from skymax.stages.search.job import Search
from skymax.stages.search.plan import MEMO_FILE
from skymax.stages.search.steps import LAST_STEP, STEPS, Job

LOCK_FILE = ".search.lock"
_WORK_FILE = re.compile(rf"({'|'.join(STEPS)})[-\d]*\.hdf|{re.escape(MEMO_FILE)}")
# The name under which Snakemake's jobs share the lock. A run also has a separate lock, and stops the jobs
# that outlive it, so those must not hold up the next run.
_ANY_RUN = "a study"


@contextlib.contextmanager
def using_folder(search: Search, job: Job | None = None, admits_jobs: bool = False) -> Iterator[None]:
    """Hold the folder for the whole search, or for one `job`, which shares it with that search's other jobs.

    admits_jobs: whether the whole search, once it has the folder, lets in the jobs that Snakemake starts
    """
    plan, work = search.plan, search.plan.folder / "work"
    jobs, sharing_name = plan.jobs(), None
    # Jobs that give the same name may hold the lock together. With None, it is held alone.
    if job:
        jobs, sharing_name = (
            [job],
            _ANY_RUN if RUN_VARIABLE in os.environ else digest(search.settings(LAST_STEP)),
        )
    with search_lock(work / LOCK_FILE, plan.folder, sharing_name) as share_lock:
        files = [plan.path(step, *numbers) for step, numbers in jobs]
        search_folder.require_work_replaceable(files, work / MEMO_FILE)
        if (LAST_STEP, ()) in jobs:
            search_folder.require_results_replaceable(plan.folder, bool(plan.numbers("injections")))
            # Only here is no other job writing, even where locks do not reach across machines.
            search_folder.remove_leftovers(plan.folder, _WORK_FILE)
        if admits_jobs:
            share_lock(_ANY_RUN)
        yield
