"""A process that has loaded the libraries and numba's compiled code, and forks each of a local run's jobs.

Loading takes one to three seconds, which is more than most small jobs' work. `pipeline.run` starts this with
a listening socket, and `python -m skymax` hands it the jobs. It ends when its standard input does.
"""

import contextlib
import gc
import importlib
import json
import os
import select
import shutil
import signal
import socket
import sys
import threading
import traceback
from pathlib import Path
from typing import Any, NoReturn

from skymax.cli.commands import COMMANDS, command_module
from skymax.cli.main import main, set_up_process

_STOPPING = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def serve(listener: socket.socket) -> None:
    """Fork a job for each connection to a Unix socket. At the end, delete the socket's private folder."""
    # A signal that stops the run reaches the jobs too. The run waits only for this process, so it stays on.
    handlers = {number: signal.signal(number, signal.SIG_IGN) for number in _STOPPING}
    folder = Path(listener.getsockname()).parent
    try:
        _load_everything()
        # Nothing is ever written to standard input, so `select` returns it only when it has closed.
        while sys.stdin not in select.select([listener, sys.stdin], [], [])[0]:
            with listener.accept()[0] as connection:
                if os.fork() == 0:
                    listener.close()
                    _do_job(connection, handlers)
            _reap(os.WNOHANG)  # collects the jobs that have ended, without waiting for the others
    finally:
        listener.close()
        shutil.rmtree(folder, ignore_errors=True)
    _reap(0)


def _load_everything() -> None:
    set_up_process()
    gc.set_threshold(200_000)
    for name in COMMANDS:
        command_module(name)
    for name in ("from_lal", "resampling", "vectorised.batch"):  # the commands import these only when needed
        importlib.import_module(f"skymax.waveforms.{name}")
    importlib.import_module("skymax.kernels.compiling").load_cached_kernels()
    gc.freeze()  # collecting would touch every object, and so copy it in each job


def _reap(options: int) -> None:
    with contextlib.suppress(ChildProcessError):
        while os.waitpid(-1, options)[0]:
            pass


def _do_job(connection: socket.socket, handlers: dict[signal.Signals, Any]) -> NoReturn:
    """Take on the client's files, folder and environment, run its command, and send back the exit status."""
    status = 1
    try:
        for number, descriptor in enumerate(socket.recv_fds(connection, 1, 3)[1]):
            os.dup2(descriptor, number)
            os.close(descriptor)
        words, folder, environment = json.loads(connection.makefile("rb").readline())
        os.chdir(folder)
        os.environ.clear()
        os.environ.update(environment)
        for number, handler in handlers.items():
            signal.signal(number, handler)
        connection.sendall(b"\0")  # tells the client that its job is taken
        threading.Thread(target=_stop_with_client, args=(connection,), daemon=True).start()
        status = main(words)
    except SystemExit as ending:
        status = ending.code if isinstance(ending.code, int) else 1
    except BaseException:
        traceback.print_exc()
    finally:
        with contextlib.suppress(OSError):
            sys.stdout.flush()
            connection.sendall(bytes([status]))
        os._exit(status)


def _stop_with_client(connection: socket.socket) -> None:
    """End this job if its client dies. The client sends nothing more, so `recv` waits until then."""
    with contextlib.suppress(OSError):
        connection.recv(1)
    os.kill(os.getpid(), signal.SIGTERM)


if __name__ == "__main__":
    serve(socket.socket(fileno=int(sys.argv[1])))
