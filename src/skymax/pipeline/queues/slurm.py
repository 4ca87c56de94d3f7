"""SLURM's queue. The plugin takes a pre-empted or forgotten job to be running, and would wait for ever."""

import getpass
import subprocess
from collections import Counter

from skymax.pipeline.queues.scheduler import Scheduler, Status

_TIMEOUT_S = 60
# The reasons for waiting that time alone will not remove.
_NEVER_STARTS = ("Partition", "Invalid", "BadConstraints", "AccountNotAllowed", "QOSNotAllowed")
# A job can end and leave the queue just before a look. By the next look the plugin has seen its end.
_LOOKS_UNTIL_LOST = 2


def _call(*command: str) -> str:
    return subprocess.run(command, capture_output=True, text=True, check=True, timeout=_TIMEOUT_S).stdout


class Slurm(Scheduler):
    def __init__(self) -> None:
        # For each job that has been seen in the queue, the number of looks since. Other jobs may have
        # gone to another cluster, which squeue does not list.
        self._looks_absent: Counter[str] = Counter()

    def statuses(self, ids: list[str]) -> dict[str, Status]:
        listing = _call(
            "squeue", "--noheader", "--all", "--array", "--states=all", f"--user={getpass.getuser()}",
            "--format=%i|%T|%r",
        )  # fmt: skip
        listed = {fields[0]: fields[1:] for fields in (line.split("|", 2) for line in listing.splitlines())}
        found = {}
        for job_id in ids:
            if job_id in listed:
                self._looks_absent[job_id] = 0
                if status := _status(job_id, *listed[job_id]):
                    found[job_id] = status
            elif job_id in self._looks_absent:
                self._looks_absent[job_id] += 1
                if self._looks_absent[job_id] >= _LOOKS_UNTIL_LOST:
                    found[job_id] = Status("lost", "left SLURM's queue, and no end of it was reported")
        return found


def _status(job_id: str, state: str, reason: str) -> Status | None:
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
    """A requeued job keeps its id, so the plugin follows it, and it uses up none of its retries."""
    try:
        _call("scontrol", "requeue", job_id)
    except subprocess.CalledProcessError as error:
        return Status("lost", f"was pre-empted, and SLURM would not requeue it: {error.stderr.strip()}")
    return Status("queued", "was pre-empted, and is queued again")
