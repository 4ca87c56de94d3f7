"""The time left on a cluster, and states of SLURM that the real one cannot quickly be brought to."""

import subprocess

import pytest
from hypothesis import given
from hypothesis import strategies as st

from skymax.pipeline.queues import slurm
from skymax.pipeline.queues.time_left import PlannedJob, QueueClock


def in_a_row(seconds: list[float]) -> dict[int, PlannedJob]:
    return {n: PlannedJob(f"rule {n}", length, False, [n - 1] * (n > 0)) for n, length in enumerate(seconds)}


@given(st.lists(st.floats(1, 1000), min_size=2, max_size=8), st.floats(0, 3600))
def test_after_one_job_a_steady_queue_gives_the_true_time_left(seconds, wait):
    clock, now, end = QueueClock(in_a_row(seconds), 0), 0.0, sum(seconds) + wait * len(seconds)
    for number, length in enumerate(seconds):
        clock.submit(number, now)
        if number:
            assert clock.seconds_left(now) == pytest.approx(end - now)
        clock.place(number, "running", now + wait)
        if number:
            halfway = now + wait + length / 2
            assert clock.seconds_left(halfway) == pytest.approx(end - halfway)
        now += wait + length
        clock.end(number, now, succeeded=True)
    assert clock.seconds_left(now) == 0


@given(st.data())
def test_with_no_wait_the_time_left_is_the_longest_path(data):
    jobs = {}
    for number in range(data.draw(st.integers(1, 7))):
        needs = [earlier for earlier in jobs if data.draw(st.booleans())]
        jobs[number] = PlannedJob("rule", data.draw(st.integers(1, 99)), data.draw(st.booleans()), needs)

    def ends_at(number):
        return jobs[number].seconds + max(map(ends_at, jobs[number].needs), default=0)

    clock = QueueClock(jobs, 0)
    for number in [number for number, job in jobs.items() if not job.needs]:
        clock.submit(number, 0)
    assert clock.seconds_left(0) == max(map(ends_at, jobs))


@pytest.mark.parametrize("state", ["queued", "held"])
def test_six_minutes_in_the_queue_do_not_leave_seconds(state):
    clock = QueueClock(in_a_row([3, 3, 3]), 0)
    clock.submit(0, 0)
    clock.place(0, state, 350)
    assert clock.counts == {state: 1}
    assert clock.seconds_left(360) == 3 * (360 + 3)


def test_an_overdue_job_is_not_taken_to_be_done():
    clock = QueueClock(in_a_row([3]), 0)
    clock.submit(0, 0)
    for now in (1000, 1030):
        clock.place(0, "running", now)
    assert clock.seconds_left(1063) == 60


def test_a_job_that_slurm_forgets_is_lost_unless_it_was_never_listed(monkeypatch):
    listings = iter(["7|RUNNING|None\n", "", ""])
    monkeypatch.setattr(slurm, "_call", lambda *_: next(listings))
    queue = slurm.Slurm()
    looks = [{job: status.state for job, status in queue.statuses(["7", "8"]).items()} for _ in range(3)]
    assert looks == [{"7": "running"}, {}, {"7": "lost"}]


def test_a_preempted_job_that_slurm_will_not_requeue_is_lost(monkeypatch):
    def call(program, *_):
        if program == "scontrol":
            raise subprocess.CalledProcessError(1, program, stderr="Requested operation is disabled\n")
        return "7|PREEMPTED|None\n8|PENDING|PartitionTimeLimit\n9|PENDING|Priority\n"

    monkeypatch.setattr(slurm, "_call", call)
    preempted, too_long, waiting = slurm.Slurm().statuses(["7", "8", "9"]).values()
    assert preempted.state == "lost"
    assert preempted.news.endswith("Requested operation is disabled")
    assert too_long == ("queued", "cannot start: SLURM's reason is PartitionTimeLimit")
    assert waiting == ("queued", "")
