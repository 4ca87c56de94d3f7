"""`python -m skymax`, which is how a run starts its jobs. A local run has a `cli.server` to do them."""

import json
import os
import socket
import sys


def _status_from_server(address: str) -> int | None:
    """Have the server run this command. Returns its exit status, or None if the server did not take it."""
    with socket.socket(socket.AF_UNIX) as connection:
        try:
            connection.connect(address)
            # The server gets this process's stdin, stdout and stderr, and then the command. It answers with
            # one byte when it takes the job, and with another for the exit status.
            socket.send_fds(connection, [b"\0"], [0, 1, 2])
            connection.sendall(json.dumps([sys.argv[1:], os.getcwd(), dict(os.environ)]).encode() + b"\n")  # noqa: PTH109
            if not connection.recv(1):
                return None
        except OSError:
            return None
        try:
            return (connection.recv(1) or [137])[0]  # a job that sends none was killed: 128 + SIGKILL
        except KeyboardInterrupt:
            return 130  # 128 + SIGINT, as a shell reports it


if "SKYMAX_SERVER" in os.environ and (status := _status_from_server(os.environ["SKYMAX_SERVER"])) is not None:
    sys.exit(status)

from skymax.cli.main import run_as_program  # noqa: E402

run_as_program()
