"""Taking a search's folder: its lock, the user's own files in it, and what a killed search left."""

import contextlib
import os
import re
from collections.abc import Iterator

from skymax.formats import search_folder
from skymax.formats.atomic import RUN_VARIABLE
from skymax.formats.identity import digest
from skymax.formats.locking import search_lock
from skymax.stages.search.job import Search
from skymax.stages.search.plan import MEMO_FILE, STEPS, Job

LOCK_FILE = ".search.lock"
_WORK_FILE = re.compile(rf"({'|'.join(STEPS)})[-\d]*\.hdf|{re.escape(MEMO_FILE)}")


@contextlib.contextmanager
def using_folder(search: Search, job: Job | None = None) -> Iterator[None]:
    """For the whole search, or for one `job`, which shares the folder with that search's other jobs."""
    plan, work = search.plan, search.plan.folder / "work"
    jobs = [job] if job else list(plan.jobs())
    with search_lock(work / LOCK_FILE, plan.folder, _shared_by(search) if job else None):
        files = [plan.path(step, *numbers) for step, numbers in jobs if step != "results"]
        search_folder.require_work_replaceable(files, work / MEMO_FILE)
        if ("results", ()) in jobs:
            search_folder.require_results_replaceable(plan.folder, bool(plan.parts("injections")))
            # Only here is no other job writing, even where locks do not reach across machines.
            search_folder.remove_leftovers(plan.folder, _WORK_FILE)
        yield


def _shared_by(search: Search) -> str:
    """A study has its own lock, and stops jobs that outlive their run, which must not hold up the next."""
    return "a study" if RUN_VARIABLE in os.environ else digest(search.settings("results"))
