"""Shows a run's progress, warnings and failures in a few lines, in place of Snakemake's output."""

import contextlib
import errno
import logging
import os
import re
import shutil
import threading
import time
from pathlib import Path
from typing import Any, TextIO

from tqdm import tqdm

from skymax.pipeline.jobs import JobCosts
from skymax.pipeline.queues.scheduler import State
from skymax.pipeline.queues.time_left import PlannedJob, QueueClock
from skymax.pipeline.tally import STAGE_OF, Tally, duration_in_words

# Where there is no terminal, a line comes with each tenth of the work, or once the last line's estimate has
# run out, within these limits.
_LINES_IN_A_RUN, _SHORTEST_SILENCE_S, _LONGEST_SILENCE_S = 10, 60, 900
_MOST_WARNINGS, _MOST_FAILURES, _LOG_TAIL_LINES = 8, 5, 6
_FULL_DISK_BYTES = 10**7  # not 0, since Snakemake has by then removed what the failed job wrote
_WARNING = re.compile(r"^skymax [\w-]+: warning: (.*)$", re.M)
_BAR_FORMAT = "{desc}|{bar:30}| {n}/{total}"
_BAR_LINE = re.compile(r"\d+%.*\|")  # a progress bar in a job's log


class Console(logging.Handler):
    """A handler of Snakemake's log records that writes to `stream`: bars on a terminal, and otherwise lines.

    Jobs are known by Snakemake's numbers. The working directory is the output folder, and `outdir` is the
    user's path to it, for messages.

    current: the run's console, by which the Snakefile finds it
    tally: the progress so far, or None until Snakemake knows its jobs
    failed: the rule of each job that has failed and is not being tried again
    """

    current: "Console | None" = None

    def __init__(self, stream: TextIO, outdir: Path) -> None:
        super().__init__()
        self._stream, self._outdir = stream, outdir
        self.tally: Tally | None = None
        self.failed: dict[int, str] = {}
        self.was_interrupted = False
        self.refusal = ""  # why the scheduler took no job
        self._queue: QueueClock | None = None
        self._scheduler_errors: dict[int, str] = {}
        self._logs: dict[int, list[str]] = {}
        self._warnings: dict[str, Path] = {}
        self._bars: dict[str, Any] = {}
        self._last_step, self._next_line_at = 0, time.monotonic() + _SHORTEST_SILENCE_S
        self._ended = threading.Event()

    def watch(self, planner: JobCosts, workflow: Any) -> None:
        """Begin to follow the jobs of Snakemake's `workflow`. Call this once it knows them."""
        jobs = {job.jobid: job for job in workflow.dag.needrun_jobs()}
        self._logs = {number: list(map(str, job.log)) for number, job in jobs.items()}
        planned = ((number, job.rule.name, dict(job.wildcards_dict)) for number, job in jobs.items())
        cores = workflow.resource_settings.cores if workflow.local_exec else workflow.resource_settings.nodes
        self.tally = tally = Tally(planner, planned, min(cores or 1, len(jobs)), time.monotonic())
        if not workflow.local_exec:
            self._queue = QueueClock(_planned_jobs(planner, workflow.dag), time.monotonic())
        count = sum(tally.totals.values())
        self.say(f"{count} {'job' if count == 1 else 'jobs'}, into {self._outdir}")
        if self._stream.isatty():
            style: dict[str, Any] = {"file": self._stream, "leave": False, "dynamic_ncols": True}
            for stage, total in tally.totals.items():
                self._bars[stage] = tqdm(total=total, desc=f"{stage:16}", bar_format=_BAR_FORMAT, **style)
            self._bars[""] = tqdm(bar_format="{desc}", **style)  # the line of timings, below the bars
        logging.getLogger("snakemake.logging").addHandler(self)
        threading.Thread(target=self._keep_time, daemon=True).start()

    def say(self, text: str) -> None:
        tqdm.write(text, file=self._stream)
        self._stream.flush()

    def emit(self, record: Any) -> None:
        """Take one of Snakemake's log records, and note a job's start, end or failure, or an interruption."""
        event, now = str(getattr(record, "event", "")), time.monotonic()
        if self.tally is None:
            return
        if event == "job_started":
            for number in record.jobs:
                self.failed.pop(number, None)  # it is being tried again
                if self._queue:
                    self._queue.submit(number, now)
                else:
                    self.tally.start(number, now)
        elif event == "job_finished":
            self.tally.finish(record.job_id)
            if self._queue:
                self._queue.end(record.job_id, now, succeeded=True)
            self.failed.pop(record.job_id, None)
            self._collect_warnings(record.job_id)
            self._show(self.tally)
        elif event == "job_error":
            logs = [*self._logs.get(record.jobid, []), *map(str, record.log)]
            self._logs[record.jobid] = list(dict.fromkeys(logs))
            self.failed[record.jobid] = record.rule_name
            self.tally.pause(record.jobid)
            if self._queue:
                self._queue.end(record.jobid, now, succeeded=False)
                self._scheduler_errors[record.jobid] = _plugin_error(record.rule_msg)
        elif "user request" in str(record.msg):
            self.was_interrupted = True

    def place(self, number: int, state: State) -> None:
        """Note where a job stands in a cluster's queue."""
        with self.lock:  # type: ignore[union-attr]
            if self._queue and self.tally:
                self._queue.place(number, state, time.monotonic())
                if state == "running":
                    self.tally.start(number, time.monotonic())
                else:
                    self.tally.pause(number)

    def _keep_time(self) -> None:
        """Refresh the display every second until the run ends. This runs in a thread."""
        while self.tally and not self._ended.wait(1):
            with self.lock:  # type: ignore[union-attr]
                if not self._ended.is_set():
                    self._show(self.tally)

    def _show(self, tally: Tally) -> None:
        """Redraw the bars, or, with no terminal, print a line of progress if one is due."""
        now = time.monotonic()
        # The work that remains sets one limit, and on a cluster the longest chain of jobs sets another.
        left = max(tally.seconds_left(now), self._queue.seconds_left(now) if self._queue else 0)
        timing = f"{duration_in_words(now - tally.began)} gone, about {duration_in_words(left)} left"
        if self._queue and (counts := self._queue.counts):
            timing += "; " + ", ".join(f"{counts[state]} {state}" for state in sorted(counts, reverse=True))
        if self.failed:
            timing += f"; {len(self.failed)} failed"
        if self._bars:
            self._bars[""].set_description_str(timing, refresh=False)
            for stage, bar in self._bars.items():
                bar.n = tally.done[stage]
                bar.refresh()
            return
        step = int(tally.share * _LINES_IN_A_RUN)
        if tally.share < 1 and (step > self._last_step or now > self._next_line_at):
            self._last_step = step
            self._next_line_at = now + min(max(left, _SHORTEST_SILENCE_S), _LONGEST_SILENCE_S)
            stages = (f"{stage} {tally.done[stage]}/{total}" for stage, total in tally.totals.items())
            self.say(f"{', '.join(stages)}: {timing}")

    def _collect_warnings(self, number: int) -> None:
        """Keep the warnings in a finished job's logs for the end, each with the first log that had it."""
        for log in self._logs.get(number, []):
            for warning in _WARNING.findall(_log_text(log).replace("\r", "\n")):
                self._warnings.setdefault(warning, self._outdir / log)

    def end(self) -> None:
        """Clear the bars, and show the jobs' warnings and errors."""
        with self.lock:  # type: ignore[union-attr]
            self._ended.set()
            for bar in reversed(self._bars.values()):
                bar.close()
        for warning, log in list(self._warnings.items())[:_MOST_WARNINGS]:
            self.say(f"warning: {warning} ({log})")
        if (unshown := len(self._warnings) - _MOST_WARNINGS) > 0:
            self.say(f"{unshown} more warnings are in {self._outdir / 'logs'}")
        if self.was_interrupted:
            return
        for number, rule in list(self.failed.items())[:_MOST_FAILURES]:
            self.say(f"A {rule} job failed:")
            logs = self._logs[number]
            if scheduler_error := self._scheduler_errors.get(number):
                self.say(f"  {scheduler_error}")
                logs = list(filter(_log_text, logs))  # a job that never started has none
            for path in logs:
                lines = [*_error_lines(_log_text(path)), f"Its log is {self._outdir / path}"]
                self.say("\n".join(f"  {line}" for line in lines))
        if (unshown := len(self.failed) - _MOST_FAILURES) > 0:
            self.say(f"{unshown} more jobs failed.")


def _planned_jobs(planner: JobCosts, dag: Any) -> dict[int, PlannedJob]:
    """Each job that must run, with its expected time and the jobs that it waits for, for the `QueueClock`."""
    jobs = set(dag.needrun_jobs())
    return {
        job.jobid: PlannedJob(
            job.rule.name,
            planner.cost(job.rule.name, dict(job.wildcards_dict)).seconds if job.rule.name in STAGE_OF else 0,
            job.is_local,
            [earlier.jobid for earlier in dag.job_dependencies(job) if earlier in jobs],
        )
        for job in jobs
    }


def _plugin_error(message: str | None) -> str:
    """What a cluster plugin says of a failed job, without the job's command and the general advice."""
    return re.split(r"\n +sbatch call|For further error details", message or "")[0].strip()


def _log_text(path: str) -> str:
    with contextlib.suppress(OSError):
        return Path(path).read_text(errors="replace")
    return ""


def _error_lines(log: str) -> list[str]:
    """The lines of a failed job's log to show: skymax's error message, or else the last few."""
    lines = [line for line in log.splitlines() if line.strip() and not _BAR_LINE.search(line)]
    errors = [line for line in lines if re.match(r"skymax [\w-]+: error: ", line)]
    if not lines and shutil.disk_usage(".").free < _FULL_DISK_BYTES:
        return [f"The disk is full, so even its log cannot be written: {os.strerror(errno.ENOSPC)}"]
    if not lines:
        return ["It wrote nothing: it may have been killed, as for lack of memory."]
    return errors[-1:] or lines[-_LOG_TAIL_LINES:]
