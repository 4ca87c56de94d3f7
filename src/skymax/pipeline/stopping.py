"""Ending a run on a signal.

On SIGTERM, Snakemake would wait for its jobs to end, and a queued job may never even start.
Here SIGTERM and SIGHUP act as Ctrl-C does, on which Snakemake cancels its jobs.
"""

import contextlib
import math
import signal
import time
from collections.abc import Iterator

import psutil

# `timeout` and some shells send a signal twice. The second must not break off the cancelling of jobs.
_REPEATS_IGNORED_S = 5


class StopOnSignal:
    """The handler of SIGINT, SIGTERM and SIGHUP. `received` is the number of the last that came, or None."""

    def __init__(self) -> None:
        self.received: int | None = None
        self._received_at = -math.inf
        self._jobs_are_local = self._is_deferred = False

    def install(self, jobs_are_local: bool) -> None:
        """Become the signals' handler. Call this after Snakemake has set its handler, to replace that.

        A signal that is being ignored, as under nohup, stays ignored.
        """
        self._jobs_are_local = jobs_are_local
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if signal.getsignal(number) != signal.SIG_IGN:
                signal.signal(number, self._handle)

    def _handle(self, number: int, _frame: object) -> None:
        """End any local jobs, and raise `KeyboardInterrupt` unless this first signal is deferred."""
        if time.monotonic() - self._received_at < _REPEATS_IGNORED_S:
            return
        is_first = self.received is None
        self.received, self._received_at = number, time.monotonic()
        # Snakemake waits for local jobs. On SIGTERM they save their checkpoints and end.
        for process in psutil.Process().children(recursive=True) if self._jobs_are_local else ():
            with contextlib.suppress(psutil.Error):
                process.terminate()
        if not (self._is_deferred and is_first):
            raise KeyboardInterrupt

    @contextlib.contextmanager
    def deferred(self) -> Iterator[None]:
        """Put off a first signal until the end of this `with` block. Use it only in the main thread."""
        self._is_deferred = True
        try:
            yield
        finally:
            self._is_deferred = False
        if self.received:
            raise KeyboardInterrupt


STOP = StopOnSignal()
