"""Checkpoints, from which a killed job carries on.

Bank placement and the study's filtering use them, because a scheduler may stop such long jobs part way.
"""

import contextlib
import logging
import signal
import threading
import time
from collections.abc import Callable
from pathlib import Path
from types import FrameType
from typing import Any, Self

from skymax.errors import InputError
from skymax.formats.hdf import read_hdf, write_hdf
from skymax.formats.identity import digest
from skymax.formats.provenance import Provenance
from skymax.formats.records import recorded_settings

_log = logging.getLogger(__name__)
State = dict[str, Any]  # a job's progress: arrays and numbers by name, each stored as one HDF5 dataset


class Checkpoint:
    """A job's saved progress, in the file `<output>.checkpoint`. Use it as a context manager.

    Inside the `with` block the job calls `load` once, and then `save_if_due` wherever it could resume from.
    SIGTERM makes the next `save_if_due` save the state and end the job. The file is removed when the block
    ends without an exception.

    output: the job's output file; with None, nothing is saved or loaded
    provenance: the job's settings and versions; a checkpoint that was written with others is ignored
    interval: the least time between routine saves, in seconds
    """

    def __init__(self, output: Path | None, provenance: Provenance, interval: float) -> None:
        self._path = output.with_name(output.name + ".checkpoint") if output else None
        self._interval = interval
        self._provenance = Provenance({"job": digest(provenance.as_dict())}, provenance.seed)
        self._saved_at, self._stopping = time.monotonic(), False

    def __enter__(self) -> Self:
        # Python lets only the main thread set a signal handler.
        self._handles_sigterm = bool(self._path) and threading.current_thread() is threading.main_thread()
        if self._handles_sigterm:
            self._previous_handler = signal.signal(signal.SIGTERM, self._stop_soon)
        return self

    def __exit__(self, exception_type: object, *_: object) -> None:
        if self._handles_sigterm:
            signal.signal(signal.SIGTERM, self._previous_handler)
        if exception_type is None and self._path:
            self._path.unlink(missing_ok=True)

    def _stop_soon(self, _number: int, _frame: FrameType | None) -> None:
        """Handle SIGTERM by only noting it: the job's state is fit to save only in `save_if_due`."""
        self._stopping = True

    def load(self) -> State | None:
        """Return the saved state, or None if there is none, or it is damaged or has other settings."""
        if not (self._path and self._path.exists()):
            return None
        with contextlib.suppress(InputError), read_hdf(self._path, "checkpoint") as file:
            if recorded_settings(file) == self._provenance.settings:
                _log.info("resuming from %s", self._path)
                return {name: dataset[()] for name, dataset in file.items()}
        _log.info("starting afresh: %s is damaged or has other settings", self._path)
        return None

    def save_if_due(self, state: Callable[[], State]) -> None:
        """Save `state()` if the interval has passed since the last save. After SIGTERM, save it and exit.

        `state` is a function, so that the state is gathered only when it is to be saved.
        """
        if self._path and (self._stopping or time.monotonic() - self._saved_at >= self._interval):
            with write_hdf(self._path, "checkpoint", self._provenance) as file:
                file.update(state())
            self._saved_at = time.monotonic()
        if self._stopping:
            _log.warning("stopped by SIGTERM; the same command resumes from %s", self._path)
            raise SystemExit(128 + signal.SIGTERM)
