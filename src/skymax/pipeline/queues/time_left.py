"""How long a run on a cluster still needs, at the least.

A cluster has many cores, so the total work says little. The run takes as long as its longest chain of
jobs that each need the one before, and every job of that chain waits in the queue.
"""

import graphlib
import statistics
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

from skymax.pipeline.queues.scheduler import State


class PlannedJob(NamedTuple):
    rule: str
    seconds: float
    is_local: bool  # it runs on the login node, with no queue
    needs: list[int]  # the numbers of the jobs that make its inputs


class Chain(NamedTuple):
    """The jobs from one job, inclusive, to the run's end: the most work, and the most visits to the queue."""

    seconds: float
    waits: int


def _chains(jobs: Mapping[int, PlannedJob]) -> dict[int, Chain]:
    following = dict.fromkeys(jobs, Chain(0.0, 0))
    chains = {}
    order = graphlib.TopologicalSorter({number: job.needs for number, job in jobs.items()}).static_order()
    for number in reversed(list(order)):
        job, rest = jobs[number], following[number]
        chain = chains[number] = Chain(job.seconds + rest.seconds, (not job.is_local) + rest.waits)
        for earlier in job.needs:
            longest = following[earlier]
            following[earlier] = Chain(max(longest.seconds, chain.seconds), max(longest.waits, chain.waits))
    return chains


class QueueClock:
    """Times are seconds on any one clock. Jobs are known by Snakemake's numbers."""

    def __init__(self, jobs: Mapping[int, PlannedJob], now: float) -> None:
        self._jobs, self._chains = jobs, _chains(jobs)
        self._submitted_at: dict[int, float] = {}
        self._started_at: dict[int, float] = {}
        self._states: dict[int, State] = {}
        # How much longer than planned each rule's first job took. Its later jobs queued behind the run's own.
        self._delays: dict[str, float] = {}
        self._last_progress_at = now

    def submit(self, number: int, now: float) -> None:
        if number not in self._jobs:  # a group of jobs, from Snakemake's --groups
            return
        self._submitted_at[number] = self._started_at[number] = now
        self._states[number] = "running" if self._jobs[number].is_local else "queued"

    def place(self, number: int, state: State, now: float) -> None:
        if number in self._states:
            if "running" in (state, self._states[number]):
                self._last_progress_at = now
            if self._states[number] != "running":
                self._started_at[number] = now
            self._states[number] = state

    def end(self, number: int, now: float, succeeded: bool) -> None:
        job, submitted_at = self._jobs[number], self._submitted_at.pop(number, now)
        self._states.pop(number, None)
        self._last_progress_at = now
        if succeeded and not job.is_local:
            self._delays.setdefault(job.rule, max(now - submitted_at - job.seconds, 0))

    @property
    def counts(self) -> Counter[State]:
        return Counter(self._states.values())

    def seconds_left(self, now: float) -> float:
        delay = statistics.median(self._delays.values()) if self._delays else 0.0
        if not self.counts["running"]:  # the queue takes at least as long as it has kept the run waiting
            delay = max(delay, now - self._last_progress_at)
        ends = [0.0]
        for number, submitted_at in self._submitted_at.items():
            chain, job = self._chains[number], self._jobs[number]
            # A job that still waits is taken to have its whole wait before it.
            left = planned = job.seconds + delay * (not job.is_local)
            if self._states[number] == "running":
                # One that is overdue is taken to need as long again as it is late.
                left = max(
                    planned - (now - submitted_at), abs(job.seconds - (now - self._started_at[number]))
                )
            ends.append(left + chain.seconds + delay * chain.waits - planned)
        return max(ends)
