"""Snakemake's cluster executor, extended to follow its jobs through the queue.

Snakemake's SLURM and HTCondor plugins report only that a job has ended. This module adds what happens before
that (waiting, holds and pre-emption), and passes it to the run's `Console`. It also makes sure that stopping
a run cancels every job. It overrides only methods of Snakemake's public interface for executors.
"""

import asyncio
import contextlib
import io
import logging
import threading
import time
from collections.abc import AsyncIterator
from typing import Any

from snakemake_interface_common.exceptions import WorkflowError
from snakemake_interface_executor_plugins.executors.remote import RemoteExecutor

from skymax.pipeline.console import Console
from skymax.pipeline.queues.scheduler import Scheduler, Status
from skymax.pipeline.queues.slurm import Slurm
from skymax.pipeline.stopping import STOP

# A scheduler serves many users, so a long run looks at its queue only once in this many seconds. A young run
# looks sooner: after this share of its age.
_LONGEST_BETWEEN_LOOKS_S, _SHARE_OF_AGE = 60, 0.02
_log = logging.getLogger("snakemake.logging")  # its formatter fills in no %s


def follow_queue(workflow: Any) -> None:
    """Make a Snakemake workflow's executor follow the queue, if it is SLURM's or HTCondor's.

    Call this before any job is submitted. It does nothing if all the jobs that remain run locally.
    """
    scheduler: Scheduler
    if workflow.executor_plugin.name == "slurm":
        scheduler = Slurm()
    elif workflow.executor_plugin.name == "htcondor":
        from skymax.pipeline.queues.htcondor import HTCondor  # its library is not on every system

        scheduler = HTCondor()
    else:
        return
    if job := next((job for job in workflow.dag.needrun_jobs() if not job.is_local), None):
        # Snakemake has made the executor by now, and offers no way to supply a subclass.
        executor = workflow.scheduler.get_executor(job)
        executor.__class__ = type("Executor", (_QueueFollower, type(executor)), {})
        executor.follow(scheduler)


class _QueueFollower(RemoteExecutor):
    """A mixin that `follow_queue` puts ahead of the plugin's executor class, so `super()` is the plugin.

    A `job_info` is Snakemake's record of a submitted job. It holds the `job` and the scheduler's id for it.
    """

    def follow(self, scheduler: Scheduler) -> None:
        """Set up the mixin's state. The executor exists before the mixin is added, so no `__init__` can."""
        self._queue = scheduler
        self._began = self._looked_at = time.monotonic()
        self._told: set[tuple[str, str]] = set()  # the (rule, news) that the user has had
        # Each unfinished job's `job_info`. Snakemake's list of these is empty while it checks on the jobs, so
        # a cancellation that relied on it could miss them.
        self._submitted: dict[Any, Any] = {}
        self._submitted_lock = threading.Lock()
        self._is_cancelled = False

    def run_job(self, job: Any) -> None:
        """Submit a job, unless the run is cancelled. If the scheduler refuses it, raise one clear error."""
        if self._is_cancelled:
            return
        try:
            with contextlib.ExitStack() as stack:
                # These two guards are for the main thread only, and SLURM's plugin submits from other
                # threads.
                if threading.current_thread() is threading.main_thread():
                    # A request to stop waits, as a job that is submitted but not yet recorded cannot be
                    # cancelled.
                    stack.enter_context(STOP.deferred())
                    # HTCondor's plugin prints a traceback before it raises.
                    stack.enter_context(contextlib.redirect_stderr(io.StringIO()))
                super().run_job(job)  # type: ignore[safe-super]
        except Exception as error:
            refusal = self._queue.explain_refusal(error)
            if Console.current:
                Console.current.refusal = f"skymax: error: {refusal}"
        else:
            return
        # This is raised outside the `except`, so that Snakemake does not print the first error too.
        raise WorkflowError(refusal)

    def report_job_submission(self, job_info: Any, register_job: bool = True) -> None:
        """Record a submitted job, and cancel it at once if the run was cancelled while it was on its way."""
        super().report_job_submission(job_info, register_job)
        with self._submitted_lock:
            self._submitted[job_info.job] = job_info
            if self._is_cancelled:
                self.cancel_jobs([job_info])

    def report_job_success(self, job_info: Any) -> None:
        self._submitted.pop(job_info.job, None)
        super().report_job_success(job_info)

    def report_job_error(self, job_info: Any, msg: str | None = None, **details: Any) -> None:
        """Report a failed job to Snakemake, after removing it from the queue if it is still there."""
        if self._submitted.pop(job_info.job, None):
            try:
                news = self._queue.clear(str(job_info.external_jobid))
            except Exception as error:
                news = f"may be left in the queue: {error}"
            self._tell(job_info, news)
        super().report_job_error(job_info, msg, **details)

    async def check_active_jobs(self, active_jobs: list[Any]) -> AsyncIterator[Any]:  # type: ignore[override]
        """Yield the jobs that are still active, and tell the console where each stands.

        The plugin deals with the jobs that have ended. A job that the scheduler has lost is reported as
        failed.
        """
        unfinished = [job_info async for job_info in super().check_active_jobs(active_jobs)]  # type: ignore
        statuses = self._look(unfinished)
        for job_info in unfinished:
            status = statuses.get(str(job_info.external_jobid))
            if status:
                self._tell(job_info, status.news)
            if status and status.state == "lost":
                self.report_job_error(job_info, f"It {status.news}. ")
                continue
            if status and Console.current:
                Console.current.place(job_info.job.jobid, status.state)
            yield job_info

    def _look(self, unfinished: list[Any]) -> dict[str, Status]:
        """Return the jobs' statuses by id, or nothing if it is too soon to ask again or asking fails."""
        now = time.monotonic()
        pause = min(_LONGEST_BETWEEN_LOOKS_S, _SHARE_OF_AGE * (now - self._began))
        if not unfinished or self._is_cancelled or now - self._looked_at < pause:
            return {}
        self._looked_at = now
        try:
            return self._queue.statuses([str(job_info.external_jobid) for job_info in unfinished])
        except Exception as error:  # a busy scheduler must not end the run
            _log.warning(f"The queue could not be read: {error}")
            return {}

    def _tell(self, job_info: Any, news: str) -> None:
        """Log and show `news` of a job, as in `Status.news`.

        Hundreds of a rule's jobs can meet the same fate, so each message is given only once for a rule.
        """
        if news and (job_info.job.name, news) not in self._told:
            self._told.add((job_info.job.name, news))
            line = f"A {job_info.job.name} job ({job_info.external_jobid}) {news}"
            _log.warning(line)
            if Console.current:
                Console.current.say(line)

    def cancel(self) -> None:
        """Cancel every job that was submitted and has not ended, submit no more, and shut down."""
        with self._submitted_lock:
            self._is_cancelled, self.wait = True, False
            self.cancel_jobs(list(self._submitted.values()))
        self.shutdown()

    async def sleep(self) -> None:
        """Pause between status checks, but wake as soon as the executor shuts down.

        A shutdown waits for this pause, which on SLURM grows to three minutes.
        """
        until = time.monotonic() + self.next_seconds_between_status_checks
        while self.wait and time.monotonic() < until:
            await asyncio.sleep(0.2)
