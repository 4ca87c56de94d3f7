"""A run's progress and failures in a few lines, made from Snakemake's log records."""

import contextlib
import logging
import re
import threading
import time
from pathlib import Path
from typing import Any, TextIO

from tqdm import tqdm

from skymax.pipeline.jobs import JobCosts
from skymax.pipeline.queues.scheduler import State
from skymax.pipeline.queues.time_left import PlannedJob, QueueClock
from skymax.pipeline.tally import STAGE_OF, Tally, in_words

# Where there is no terminal, a line comes with each tenth of the work, or once the last line's estimate has
# run out, within these limits.
_LINES_IN_A_RUN, _SHORTEST_SILENCE_S, _LONGEST_SILENCE_S = 10, 60, 900
_MOST_WARNINGS, _MOST_FAILURES, _LOG_TAIL_LINES = 8, 5, 6
_WARNING = re.compile(r"^skymax [\w-]+: warning: (.*)$", re.M)
_BAR_LINE = re.compile(r"\d+%.*\|")


class Console(logging.Handler):
    """The working directory is the output folder, which the user calls `outdir`."""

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
        """Call this once Snakemake knows its jobs."""
        jobs = {job.jobid: job for job in workflow.dag.needrun_jobs()}
        self._logs = {number: list(map(str, job.log)) for number, job in jobs.items()}
        planned = ((number, job.rule.name, dict(job.wildcards_dict)) for number, job in jobs.items())
        cores = workflow.resource_settings.cores if workflow.local_exec else workflow.resource_settings.nodes
        self.tally = tally = Tally(planner, planned, min(cores or 1, len(jobs)), time.monotonic())
        if not workflow.local_exec:
            self._queue = QueueClock(_planned_jobs(planner, workflow.dag), time.monotonic())
        count = sum(tally.totals.values())
        self.say(f"{count} job{'s' * (count != 1)}, into {self._outdir}")
        if self._stream.isatty():
            style: dict[str, Any] = {"file": self._stream, "leave": False, "dynamic_ncols": True}
            for stage, total in tally.totals.items():
                self._bars[stage] = tqdm(
                    total=total, desc=f"{stage:16}", bar_format="{desc}|{bar:30}| {n}/{total}", **style
                )
            self._bars[""] = tqdm(bar_format="{desc}", **style)
        logging.getLogger("snakemake.logging").addHandler(self)
        threading.Thread(target=self._keep_time, daemon=True).start()

    def say(self, text: str) -> None:
        tqdm.write(text, file=self._stream)
        self._stream.flush()

    def emit(self, record: Any) -> None:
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
            self._logs[record.jobid] = list(
                dict.fromkeys([*self._logs.get(record.jobid, []), *map(str, record.log)])
            )
            self.failed[record.jobid] = record.rule_name
            self.tally.pause(record.jobid)
            if self._queue:
                self._queue.end(record.jobid, now, succeeded=False)
                self._scheduler_errors[record.jobid] = _first_words(record.rule_msg)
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
        while self.tally and not self._ended.wait(1):
            with self.lock:  # type: ignore[union-attr]
                if not self._ended.is_set():
                    self._show(self.tally)

    def _show(self, tally: Tally) -> None:
        now = time.monotonic()
        left = max(tally.seconds_left(now), self._queue.seconds_left(now) if self._queue else 0)
        timing = f"{in_words(now - tally.began)} gone, about {in_words(left)} left"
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
            stages = ", ".join(
                f"{stage} {tally.done[stage]}/{total}" for stage, total in tally.totals.items()
            )
            self.say(f"{stages}: {timing}")

    def _collect_warnings(self, number: int) -> None:
        for log in self._logs.get(number, []):
            for warning in _WARNING.findall(_text(log).replace("\r", "\n")):
                self._warnings.setdefault(warning, self._outdir / log)

    def end(self) -> None:
        """Clear the bars, and show the jobs' warnings and errors."""
        with self.lock:  # type: ignore[union-attr]
            self._ended.set()
            for bar in reversed(self._bars.values()):
                bar.close()
        for warning, log in list(self._warnings.items())[:_MOST_WARNINGS]:
            self.say(f"warning: {warning} ({log})")
        if (more := len(self._warnings) - _MOST_WARNINGS) > 0:
            self.say(f"{more} more warnings are in {self._outdir / 'logs'}")
        if self.was_interrupted:
            return
        for number, rule in list(self.failed.items())[:_MOST_FAILURES]:
            self.say(f"A {rule} job failed:")
            logs = self._logs[number]
            if scheduler_error := self._scheduler_errors.get(number):
                self.say(f"  {scheduler_error}")
                logs = list(filter(_text, logs))  # a job that never started has none
            for path in logs:
                self.say(
                    "".join(f"  {line}\n" for line in _last_words(_text(path)))
                    + f"  Its log is {self._outdir / path}"
                )
        if (more := len(self.failed) - _MOST_FAILURES) > 0:
            self.say(f"{more} more jobs failed.")


def _planned_jobs(planner: JobCosts, dag: Any) -> dict[int, PlannedJob]:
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


def _first_words(message: str | None) -> str:
    """What a plugin says of a failed job, without its command and its general advice."""
    return re.split(r"\n +sbatch call|For further error details", message or "")[0].strip()


def _text(path: str) -> str:
    with contextlib.suppress(OSError):
        return Path(path).read_text(errors="replace")
    return ""


def _last_words(log: str) -> list[str]:
    """skymax's own error if there is one, and otherwise the log's end."""
    lines = [line for line in log.splitlines() if line.strip() and not _BAR_LINE.search(line)]
    errors = [line for line in lines if re.match(r"skymax [\w-]+: error: ", line)]
    return (
        errors[-1:]
        or lines[-_LOG_TAIL_LINES:]
        or ["It wrote nothing: it may have been killed, as for lack of memory."]
    )
