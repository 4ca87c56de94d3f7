import threading
from types import SimpleNamespace

from snakemake.scheduling.job_scheduler import JobScheduler

from skymax.pipeline.one_timer import unless_pending


def test_many_passes_of_the_scheduler_start_one_timer_and_it_starts_the_next():
    scheduler = SimpleNamespace(_open_jobs=threading.Semaphore(0))
    end_pass = unless_pending(JobScheduler._schedule_reevalutation)
    for _ in range(20):
        end_pass(scheduler, 0.5)
    assert scheduler._open_jobs.acquire(timeout=30)
    assert not scheduler._open_jobs.acquire(timeout=0.1)
    end_pass(scheduler, 0.01)
    assert scheduler._open_jobs.acquire(timeout=30)
