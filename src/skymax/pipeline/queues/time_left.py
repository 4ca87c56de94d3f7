"""A lower bound on how long a run on a cluster still needs, for the console's progress line.

A cluster has many cores, so the total work says little. The run takes as long as its longest chain of jobs
that each need the one before, and every job of that chain waits in the queue.
"""

import graphlib
import statistics
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

from skymax.pipeline.queues.scheduler import State


class PlannedJob(NamedTuple):
    """One job of the run, as it was planned.

    rule: the name of its Snakemake rule
    seconds: how long it is expected to run
    is_local: whether it runs on the login node, with no queue
    needs: the numbers of the jobs that make its inputs
    """

    rule: str
    seconds: float
    is_local: bool
    needs: list[int]


class Chain(NamedTuple):
    """The longest way from the start of one job to the end of the run, through the jobs that depend on it.

    seconds: the most running time along any such chain of jobs
    waits: the most visits to the queue along any such chain, which need not be the same one
    """

    seconds: float
    waits: int


def _chains(jobs: Mapping[int, PlannedJob]) -> dict[int, Chain]:
    """Return each job's `Chain`, by its number, working backwards from the end of the run."""
    # For each job, the longest chain among the jobs that need it.
    following = dict.fromkeys(jobs, Chain(0.0, 0))
    chains = {}
    order = graphlib.TopologicalSorter({number: job.needs for number, job in jobs.items()}).static_order()
    for number in reversed(list(order)):
        job, after = jobs[number], following[number]
        chain = chains[number] = Chain(job.seconds + after.seconds, (not job.is_local) + after.waits)
        for earlier in job.needs:
            longest = following[earlier]
            following[earlier] = Chain(max(longest.seconds, chain.seconds), max(longest.waits, chain.waits))
    return chains


class QueueClock:
    """Tracks a run's jobs through the queue, and estimates the time that is left.

    Jobs are known by Snakemake's numbers. Each `now` is in seconds, on any one clock.
    """

    def __init__(self, jobs: Mapping[int, PlannedJob], now: float) -> None:
        self._jobs, self._chains = jobs, _chains(jobs)
        self._submitted_at: dict[int, float] = {}
        self._started_at: dict[int, float] = {}
        self._states: dict[int, State] = {}
        # How many seconds longer than planned each rule's first job took, from submission to end. Its later
        # jobs are left out, because they queued behind other jobs of this run.
        self._delays: dict[str, float] = {}
        self._last_progress_at = now

    def submit(self, number: int, now: float) -> None:
        """Record that a job was submitted. A local job starts at once."""
        if number not in self._jobs:  # a group of jobs, from Snakemake's --groups
            return
        self._submitted_at[number] = self._started_at[number] = now
        self._states[number] = "running" if self._jobs[number].is_local else "queued"

    def place(self, number: int, state: State, now: float) -> None:
        """Record the state in which a look at the queue found a submitted job.

        A job's start is taken as the first look that finds it running.
        """
        if number in self._states:
            if "running" in (state, self._states[number]):
                self._last_progress_at = now
            if self._states[number] != "running":
                self._started_at[number] = now
            self._states[number] = state

    def end(self, number: int, now: float, succeeded: bool) -> None:
        """Record that a job has ended. Each rule's first success in the queue measures its delay."""
        job, submitted_at = self._jobs[number], self._submitted_at.pop(number, now)
        self._states.pop(number, None)
        self._last_progress_at = now
        if succeeded and not job.is_local:
            self._delays.setdefault(job.rule, max(now - submitted_at - job.seconds, 0))

    @property
    def counts(self) -> Counter[State]:
        """How many of the submitted, unfinished jobs are in each state."""
        return Counter(self._states.values())

    def seconds_left(self, now: float) -> float:
        """Estimate the seconds until the run ends.

        Each submitted job needs its remaining time, and then that of the chain of jobs after it, with a
        typical delay for each visit to the queue. The result is the longest of these.
        """
        delay = statistics.median(self._delays.values()) if self._delays else 0.0
        if not self.counts["running"]:  # the queue takes at least as long as it has kept the run waiting
            delay = max(delay, now - self._last_progress_at)
        ends = [0.0]
        for number, submitted_at in self._submitted_at.items():
            chain, job = self._chains[number], self._jobs[number]
            # A job that is still queued is taken to have its whole wait ahead of it.
            left = planned = job.seconds + delay * (not job.is_local)
            if self._states[number] == "running":
                # A job that is overdue is taken to need as long again as it is late.
                running_for = now - self._started_at[number]
                left = max(planned - (now - submitted_at), abs(job.seconds - running_for))
            # The chain includes this job as planned, so that time is replaced by what is left of it.
            ends.append(left + chain.seconds + delay * chain.waits - planned)
        return max(ends)
