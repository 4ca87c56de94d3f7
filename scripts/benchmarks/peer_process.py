"""What every benchmark shares: a timed one-thread process, and the band it works in."""

import os
import shlex
import subprocess
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

F_LOWER = 30.0
F_UPPER = 1024.0
NOISE_CURVE = "aLIGOEarlyHighSensitivityP1200087"

_THREAD_COUNTS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
# These force OpenBLAS onto an older and slower kernel.
_KERNEL_OVERRIDES = ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE")


@dataclass(frozen=True)
class Timing:
    """The cost of one process, start-up included, and the file that holds what it printed."""

    cpu_seconds: float
    clock_seconds: float
    log: Path


def run_timed(command: Sequence[object], folder: Path, name: str) -> Timing:
    """Run a command on one thread inside `folder`, with its output in `folder/name.log`.

    CPU time is user plus system time, of the process and of the children it waited for.
    """
    words = [str(word) for word in command]
    environment = {key: value for key, value in os.environ.items() if key not in _KERNEL_OVERRIDES}
    environment |= dict.fromkeys(_THREAD_COUNTS, "1")
    log = work_folder(folder) / f"{name}.log"
    start = time.monotonic()
    with log.open("w") as stream:
        print(shlex.join(words), file=stream, flush=True)
        process = subprocess.Popen(
            words, cwd=folder, env=environment, stdin=subprocess.DEVNULL, stdout=stream, stderr=stream
        )
        try:
            _, status, usage = os.wait4(process.pid, 0)
        except BaseException:
            # An interrupted benchmark must not leave a core busy under the next one.
            process.kill()
            process.wait()
            raise
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        tail = "\n".join(log.read_text().splitlines()[-10:])
        raise RuntimeError(f"{name} exited with status {process.returncode}. {log} ends:\n{tail}")
    return Timing(usage.ru_utime + usage.ru_stime, time.monotonic() - start, log)


def work_folder(folder: Path) -> Path:
    """Make the folder, and return it in a form that holds from any working directory."""
    folder.mkdir(parents=True, exist_ok=True)
    return folder.absolute()


def peer_command(peers: Path, program: str | Path) -> list[Path]:
    """The words that start a program of the peers' environment, or a script given by its absolute path."""
    folder = peers.absolute() / "bin"
    command = [folder / "python", folder / program]
    for path in command:
        if not path.exists():
            raise FileNotFoundError(
                f"{path} is missing; scripts/benchmarks/install-peers.sh installs the peers"
            )
    return command


def options(**values: object) -> list[str]:
    """Spell keywords as options: `a_b=1` gives `--a-b 1`, and `a_b=True` the bare flag."""
    words = []
    for key, value in values.items():
        words.append("--" + key.replace("_", "-"))
        if value is not True:
            words.append(str(value))
    return words
