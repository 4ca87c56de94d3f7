"""Counts a run's finished jobs, stage by stage, and estimates the time left. `console` shows both."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from skymax.pipeline.jobs import JobCosts, Wildcards
from skymax.pipeline.search_rules import STEP_OF

# The rules that each progress bar counts.
STAGES = {
    "banks": ("coarse_bank", "bands", "fill_band", "merge_bank"),
    "fitting factors": ("injections", "fitting_factors", "average_fitting_factors"),
    "cross-checks": (
        "cross_check_injections",
        "cross_check_fitting_factors",
        "cross_check_baseline",
        "cross_check",
    ),
    "filtering": ("filter",),
    "thresholds": ("slides", "background", "predict", "sample", "threshold"),
    "sensitivity": ("injection_check", "sensitivity_maps"),
    "searches": ("prior", "compared_signals", "compared_fitting_factors", "ladders", "volumes"),
    "search": tuple(STEP_OF),
    "report": ("write_report",),
}
STAGE_OF = {rule: stage for stage, rules in STAGES.items() for rule in rules}
# The planner's pace counts for this many seconds of evidence, so the first jobs do not swing the estimate.
_PRIOR_S = 20.0
_MOST_CREDIT = 0.9  # a job that is still running counts as at most this share done


class TalliedJob(NamedTuple):
    """A job's stage, and the CPU seconds that the planner expects it to take."""

    stage: str
    seconds: float


class Tally:
    """A run's progress, in the planner's CPU seconds of work. `now` is in seconds, on any one clock.

    jobs: each job's number, rule and wildcards
    cores: how many jobs can run at once
    totals, done: the numbers of all jobs and of finished ones, by stage
    """

    def __init__(
        self, planner: JobCosts, jobs: Iterable[tuple[int, str, Wildcards]], cores: int, now: float
    ) -> None:
        self._waiting = {
            number: TalliedJob(STAGE_OF[rule], planner.cost(rule, wildcards).seconds)
            for number, rule, wildcards in jobs
            if rule in STAGE_OF
        }
        counts = Counter(job.stage for job in self._waiting.values())
        self.totals = {stage: counts[stage] for stage in STAGES if counts[stage]}
        self.done: Counter[str] = Counter()
        self._work = sum(job.seconds for job in self._waiting.values())
        self._finished, self._cores, self.began = 0.0, cores, now
        self._started: dict[int, float] = {}

    def start(self, number: int, now: float) -> None:
        if number in self._waiting:
            self._started.setdefault(number, now)

    def pause(self, number: int) -> None:
        """Note that a job is not running after all: it has failed, or it waits in a cluster's queue."""
        self._started.pop(number, None)

    def finish(self, number: int) -> None:
        self._started.pop(number, None)
        if job := self._waiting.pop(number, None):
            self.done[job.stage] += 1
            self._finished += job.seconds

    @property
    def share(self) -> float:
        """The share of the planned work that is in finished jobs."""
        return self._finished / self._work if self._waiting else 1.0

    def seconds_left(self, now: float) -> float:
        """The wall time that the remaining work will take, at the pace of the run so far."""
        running = (
            min(now - since, _MOST_CREDIT * self._waiting[n].seconds) for n, since in self._started.items()
        )
        work_done = self._finished + sum(running)
        # The pace is in seconds of planned work for each second by the clock. It starts at one for each core.
        pace = (work_done + _PRIOR_S * self._cores) / (now - self.began + _PRIOR_S)
        return max(self._work - work_done, 0) / pace


def duration_in_words(seconds: float) -> str:
    """A duration for people to read, in seconds, minutes or hours."""
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"
