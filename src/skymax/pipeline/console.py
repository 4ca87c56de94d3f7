"""A run's progress and failures in a few lines, made from Snakemake's log records."""

import contextlib
import logging
import re
import threading
import time
from pathlib import Path
from typing import Any, TextIO

from tqdm import tqdm

from skymax.pipeline.cost import Planner
from skymax.pipeline.tally import Tally, in_words

_LINES_IN_A_RUN, _LONGEST_SILENCE_S = 10, 900  # where there is no terminal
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
        self._logs: dict[int, list[str]] = {}
        self._warnings: dict[str, Path] = {}
        self._bars: dict[str, Any] = {}
        self._last_line = (0, time.monotonic())
        self._ended = threading.Event()

    def watch(self, planner: Planner, workflow: Any) -> None:
        """Call this once Snakemake knows its jobs."""
        jobs = {job.jobid: job for job in workflow.dag.needrun_jobs()}
        self._logs = {number: list(map(str, job.log)) for number, job in jobs.items()}
        planned = ((number, job.rule.name, dict(job.wildcards_dict)) for number, job in jobs.items())
        cores = workflow.resource_settings.cores if workflow.local_exec else workflow.resource_settings.nodes
        self.tally = tally = Tally(planner, planned, min(cores or 1, len(jobs)), time.monotonic())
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
        event = str(getattr(record, "event", ""))
        if self.tally is None:
            return
        if event == "job_started":
            for number in record.jobs:
                self.tally.start(number, time.monotonic())
        elif event == "job_finished":
            self.tally.finish(record.job_id)
            self.failed.pop(record.job_id, None)
            self._collect_warnings(record.job_id)
            self._show(self.tally)
        elif event == "job_error":
            self._logs[record.jobid] = list(
                dict.fromkeys([*self._logs.get(record.jobid, []), *map(str, record.log)])
            )
            self.failed[record.jobid] = record.rule_name
        elif "user request" in str(record.msg):
            self.was_interrupted = True

    def _keep_time(self) -> None:
        while self.tally and not self._ended.wait(1):
            with self.lock:  # type: ignore[union-attr]
                if not self._ended.is_set():
                    self._show(self.tally)

    def _show(self, tally: Tally) -> None:
        now = time.monotonic()
        timing = f"{in_words(now - tally.began)} gone, about {in_words(tally.seconds_left(now))} left"
        if self.failed:
            timing += f"; {len(self.failed)} failed"
        if self._bars:
            self._bars[""].set_description_str(timing, refresh=False)
            for stage, bar in self._bars.items():
                bar.n = tally.done[stage]
                bar.refresh()
            return
        step = int(tally.share * _LINES_IN_A_RUN)
        if tally.share < 1 and (step > self._last_line[0] or now - self._last_line[1] > _LONGEST_SILENCE_S):
            self._last_line = (step, now)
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
            for path in self._logs[number]:
                self.say(
                    "".join(f"  {line}\n" for line in _last_words(_text(path)))
                    + f"  Its log is {self._outdir / path}"
                )
        if (more := len(self.failed) - _MOST_FAILURES) > 0:
            self.say(f"{more} more jobs failed.")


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
