"""Reading SLURM's queue, for `queues.executor`.

Snakemake's SLURM plugin takes a pre-empted or forgotten job to be running, and would wait for ever. This
module requeues the first kind, and reports the second as lost.
"""

import getpass
import subprocess
from collections import Counter

from skymax.pipeline.queues.scheduler import Scheduler, Status

_TIMEOUT_S = 60  # for one SLURM command
# A pending job whose reason begins with one of these will not start, however long it waits.
_NEVER_STARTS = ("Partition", "Invalid", "BadConstraints", "AccountNotAllowed", "QOSNotAllowed")
# A job is lost once it is absent from this many looks at the queue in a row. One is too few: a job can end
# and leave the queue just before a look, but by the next the plugin has seen its end.
_LOOKS_UNTIL_LOST = 2


def _call(*command: str) -> str:
    """Run a SLURM command and return its output. Raise if it fails or takes too long."""
    return subprocess.run(command, capture_output=True, text=True, check=True, timeout=_TIMEOUT_S).stdout


class Slurm(Scheduler):
    def __init__(self) -> None:
        # For each job that has been seen in the queue, the number of looks since it was last there. A job
        # that was never seen is not counted, as it may have gone to another cluster, which squeue does not
        # list.
        self._looks_absent: Counter[str] = Counter()

    def statuses(self, ids: list[str]) -> dict[str, Status]:
        """Return the status of each job that has not ended, by id, from one call of `squeue`.

        Pre-empted jobs are requeued on the way. A job that was listed before and then stays absent is lost.
        """
        listing = _call(
            "squeue", "--noheader", "--all", "--array", "--states=all", f"--user={getpass.getuser()}",
            "--format=%i|%T|%r",
        )  # fmt: skip
        listed = {fields[0]: fields[1:] for fields in (line.split("|", 2) for line in listing.splitlines())}
        statuses = {}
        for job_id in ids:
            if job_id in listed:
                self._looks_absent[job_id] = 0
                if status := _status(job_id, *listed[job_id]):
                    statuses[job_id] = status
            elif job_id in self._looks_absent:
                self._looks_absent[job_id] += 1
                if self._looks_absent[job_id] >= _LOOKS_UNTIL_LOST:
                    statuses[job_id] = Status("lost", "left SLURM's queue, and no end of it was reported")
        return statuses


def _status(job_id: str, state: str, reason: str) -> Status | None:
    """Turn the state and reason that `squeue` prints into a `Status`, or None if the job has ended.

    A pre-empted job is also requeued.
    """
    if state == "PREEMPTED":
        return _requeue(job_id)
    if "held" in reason.lower() or state.endswith("_HOLD"):
        return Status("held", f"is held ({reason}); the run waits for `scontrol release` or `scancel`")
    if state == "PENDING":
        is_stuck = reason.startswith(_NEVER_STARTS) or "PerJob" in reason
        return Status("queued", f"cannot start: SLURM's reason is {reason}" if is_stuck else "")
    if state == "SUSPENDED":
        return Status("queued")
    return Status("running") if state in ("RUNNING", "CONFIGURING", "COMPLETING") else None


def _requeue(job_id: str) -> Status:
    """Put a pre-empted job back in the queue, and return its new status.

    It keeps its id, so Snakemake's plugin still follows it, and it uses up none of its retries.
    """
    try:
        _call("scontrol", "requeue", job_id)
    except subprocess.CalledProcessError as error:
        return Status("lost", f"was pre-empted, and SLURM would not requeue it: {error.stderr.strip()}")
    return Status("queued", "was pre-empted, and is queued again")
