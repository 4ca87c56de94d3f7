"""What every run of Snakemake shares, whether it is a study's or a search's."""

import atexit
import contextlib
import os
import shlex
import socket
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any, NoReturn

from skymax.errors import SkymaxError
from skymax.pipeline import executors, lock, memory
from skymax.pipeline.console import Console
from skymax.pipeline.jobs import JobCosts
from skymax.pipeline.resources import rule_resources
from skymax.pipeline.stopping import STOP
from skymax.pipeline.tally import STAGE_OF

# The full path of a run's settings file, for its cluster jobs, which read the Snakefile again.
SETTINGS_VARIABLE = "SKYMAX_SETTINGS"
_JOBS_FOR_A_SERVER = 6  # it takes as long to start as about four jobs do


def stop(error: Exception) -> NoReturn:
    """End the run with one line. Snakemake would wrap an exception in a traceback."""
    sys.exit(f"skymax: error: {error}")


class Run:
    """The object that a Snakefile's rules ask for their resources, and that starts the run.

    settings_file: the whole config, as a path from Snakemake's working folder
    """

    planner: JobCosts
    settings_file: str

    def take_folder(self) -> None:
        """Do what must be done in the working folder before any job starts."""

    def start(self, workflow: Any) -> None:
        """Refuse what cannot run, and begin to follow the jobs. Snakemake calls this once it knows them."""
        try:
            executors.require_safe_words(workflow)
            if workflow.local_exec:
                jobs = ((job.rule.name, dict(job.wildcards_dict)) for job in workflow.dag.needrun_jobs())
                memory.require_memory(
                    self.planner, (job for job in jobs if job[0] in STAGE_OF), memory.machine_mb()
                )
            self.take_folder()
        except (SkymaxError, OSError) as error:
            stop(error)
        atexit.register(_explain_full_disk, Path.cwd())
        if not workflow.local_exec:
            from skymax.pipeline.queues.executor import follow_queue

            follow_queue(workflow)
        elif len(list(workflow.dag.needrun_jobs())) >= _JOBS_FOR_A_SERVER:
            _start_server()
        STOP.install(workflow.local_exec)
        if Console.current:
            Console.current.watch(self.planner, workflow)

    def resources(self, rule: str) -> dict[str, Any]:
        """A rule's requests, and its command's opening words: unlike parameters, resources rerun nothing."""
        words = {
            "skymax": f"{shlex.quote(sys.executable)} -m skymax",
            "stage": f"--config {self.settings_file}",
        }
        return rule_resources(self.planner, rule) | words


def _start_server() -> None:
    """Start the `cli.server` that forks this run's jobs. If that fails, each job starts by itself."""
    with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX) as listener:
        address = str(Path(tempfile.mkdtemp(prefix="skymax-"), "jobs"))  # only this user can enter the folder
        listener.bind(address)
        listener.listen(socket.SOMAXCONN)
        command = [sys.executable, "-m", "skymax.cli.server", str(listener.fileno())]
        server = subprocess.Popen(command, stdin=subprocess.PIPE, pass_fds=[listener.fileno()])
        atexit.register(server.communicate)
        os.environ["SKYMAX_SERVER"] = address


def _explain_full_disk(folder: Path) -> None:
    try:
        if folder.exists():
            lock.require_disk_space(folder)
    except SkymaxError as error:
        print(f"skymax: error: {error}", file=sys.stderr)
