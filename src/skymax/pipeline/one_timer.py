"""Stops Snakemake's scheduler from getting busier with every job that finishes.

Each pass of the scheduler starts a timer that causes another pass, and each finished job causes a pass too.
So after N jobs there are N passes a second, which took a tenth of a core at N = 80 (Snakemake 9).
"""

import time
from collections.abc import Callable
from typing import Any

from snakemake.scheduling.job_scheduler import JobScheduler

_METHOD = "_schedule_reevalutation"  # so spelt in Snakemake


def unless_pending(start_timer: Callable[[Any, float], None]) -> Callable[[Any, float], None]:
    """Wrap the scheduler's method `start_timer`, so that it does nothing while an earlier timer runs."""

    def start_one(scheduler: Any, delay_s: float) -> None:
        if time.monotonic() >= getattr(scheduler, "skymax_timer_ends", 0):
            scheduler.skymax_timer_ends = time.monotonic() + delay_s
            start_timer(scheduler, delay_s)

    return start_one


def keep_one_timer() -> None:
    """Mend the scheduler in this process. A Snakemake that lacks the private method is left as it is."""
    if hasattr(JobScheduler, _METHOD):
        setattr(JobScheduler, _METHOD, unless_pending(getattr(JobScheduler, _METHOD)))
