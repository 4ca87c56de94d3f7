import os
import signal
import subprocess
import sys

import pytest

from skymax.errors import InputError, SkymaxError
from skymax.parallel import parallel_map


@pytest.mark.parametrize("cores", [1, 2, 3])
@pytest.mark.parametrize("count", [0, 1, 5, 40])
def test_results_come_in_order_and_long_loops_use_every_core(count, cores):
    results = list(parallel_map(lambda n: (n**2, os.getpid()), range(count), cores))
    assert [square for square, _ in results] == [n**2 for n in range(count)]
    if count == 40:
        assert len({process for _, process in results[1:]}) == cores


def test_a_workers_error_is_raised_here():
    def fail(n):
        if n == 7:
            raise InputError("seven")

    with pytest.raises(InputError, match="seven"):
        list(parallel_map(fail, range(20), 2))


def test_a_killed_worker_is_reported():
    with pytest.raises(SkymaxError, match="was killed"):
        list(parallel_map(lambda n: n == 7 and os.kill(os.getpid(), signal.SIGKILL), range(20), 2))


def test_workers_end_with_a_killed_parent():
    """They share its output pipe, so the run only returns once all are gone.

    Their work would take an hour.
    """
    script = """
import os, signal, time
from skymax.parallel import parallel_map
for n, _ in enumerate(parallel_map(time.sleep, [0.05] * 150_000, 2)):
    if n == 4:
        os.kill(os.getpid(), signal.SIGKILL)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=600, check=False)
    assert (done.returncode, done.stderr) == (-signal.SIGKILL, b"")
