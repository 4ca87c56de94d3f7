"""Reading HTCondor's queue, for `queues.executor`.

Snakemake's HTCondor plugin leaves held jobs in the queue, and does not say why a job never starts. This
module removes the former and explains the latter. An *ad* is HTCondor's record of a job or a machine, the
*schedd* is the daemon that holds the queue, and a *slot* is the share of a machine that can run a job.
"""

import contextlib
import time
from typing import Any

import htcondor2

from skymax.pipeline.queues.scheduler import Scheduler, Status

_IDLE, _RUNNING, _HELD, _SUSPENDED = 1, 2, 5, 7  # values of JobStatus
_JOB_ATTRIBUTES = [
    "ClusterId", "JobStatus", "HoldReason", "NumJobStarts", "LastRejMatchReason",
    "FileSystemDomain", "RequestMemory",
]  # fmt: skip
_RESTARTED = "was evicted, and starts again"
# A large pool has tens of thousands of slots, so they are listed no more often than this.
_SLOTS_KEPT_S = 600


class HTCondor(Scheduler):
    def __init__(self) -> None:
        # Where a site's default is YES, a job has no FileSystemDomain, and so matches no machine.
        # IF_NEEDED is HTCondor's own default. This changes it for this process only.
        htcondor2.param["SUBMIT_DEFAULT_SHOULD_TRANSFER_FILES"] = "IF_NEEDED"
        self._memory_mb: dict[str, int] = {}
        self._slots_listed_at = -float("inf")

    def statuses(self, ids: list[str]) -> dict[str, Status]:
        ads = htcondor2.Schedd().query(f"member(ClusterId, {{{', '.join(ids)}}})", _JOB_ATTRIBUTES)
        return {str(ad["ClusterId"]): status for ad in ads if (status := self._status(ad))}

    def _status(self, job: Any) -> Status | None:
        """Turn a job's ad into a `Status`, or None if the job is ending or has ended."""
        if job["JobStatus"] == _HELD:
            return Status("held", f"is held: {job.get('HoldReason', 'HTCondor gives no reason')}")
        starts = job.get("NumJobStarts", 0)
        if job["JobStatus"] == _IDLE:
            # LastRejMatchReason is set once HTCondor has tried and failed to find the job a machine.
            obstacle = self._obstacle(job) if "LastRejMatchReason" in job else ""
            return Status("queued", obstacle or (_RESTARTED if starts > 0 else ""))
        if job["JobStatus"] == _RUNNING:
            return Status("running", _RESTARTED if starts > 1 else "")
        return Status("queued") if job["JobStatus"] == _SUSPENDED else None

    def _obstacle(self, job: Any) -> str:
        """Return why none of the pool's machines could run the job even when idle, if that is so.

        Two causes are checked: that no machine shares the job's file system, and that none has enough memory.
        """
        memory_mb, domain = self._largest_slots_mb(), str(job.get("FileSystemDomain")).lower()
        if not memory_mb:  # a pool that starts machines on demand
            return ""
        if domain not in memory_mb:
            return (
                f"cannot start: no machine is in this one's FileSystemDomain, {domain}. If they do share "
                f"your files, set _CONDOR_FILESYSTEM_DOMAIN to theirs, such as {min(memory_mb)}"
            )
        if (asked_mb := job.eval("RequestMemory")) > memory_mb[domain]:
            return (
                f"cannot start: it asks for {asked_mb} MB, and the largest slot has {memory_mb[domain]} MB. "
                "Lower cluster.memory_scale, or split the work into more jobs"
            )
        return ""

    def _largest_slots_mb(self) -> dict[str, int]:
        """Return the memory (MB) of the largest slot in each FileSystemDomain: machines that share files."""
        if time.monotonic() - self._slots_listed_at > _SLOTS_KEPT_S:
            self._slots_listed_at, self._memory_mb = time.monotonic(), {}
            attributes = ["FileSystemDomain", "TotalSlotMemory"]
            with contextlib.suppress(htcondor2.HTCondorException):  # a pool may keep its machines private
                for slot in htcondor2.Collector().query(htcondor2.AdType.Startd, projection=attributes):
                    domain = str(slot.get("FileSystemDomain")).lower()
                    largest = max(self._memory_mb.get(domain, 0), slot.get("TotalSlotMemory", 0))
                    self._memory_mb[domain] = largest
        return self._memory_mb

    def clear(self, job_id: str) -> str:
        """Remove a job that Snakemake has given up on, if it is held, and return what to tell the user.

        A held job that was left in the queue could be released, and would then run beside its next attempt.
        """
        status = self.statuses([job_id]).get(job_id)
        if not status or status.state != "held":
            return ""
        htcondor2.Schedd().act(htcondor2.JobAction.Remove, [f"{job_id}.0"], "skymax gave up on this attempt")
        return f"{status.news.rstrip('.')}. It was not released in time, so it is removed from the queue"

    def explain_refusal(self, error: Exception) -> str:
        cause = str(error).removeprefix("Failed to submit HTCondor job: ").strip().rstrip(".")
        if "match server's network address" in cause:
            return (
                f"pip's htcondor {htcondor2.version().split()[1]} cannot authenticate to this schedd, which "
                "is older; have the pool upgraded, or `pip install 'htcondor<24.12.22'`, which lacks "
                f"this check ({cause.split('|')[-1]})"
            )
        if "locate" in cause:
            return f"HTCondor's schedd was not found; run skymax where `condor_q` works ({cause})"
        return f"HTCondor took no job: {cause}"
