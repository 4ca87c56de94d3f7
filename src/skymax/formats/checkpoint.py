"""Checkpoints, from which a killed job carries on."""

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
State = dict[str, Any]


class Checkpoint:
    """The file `<output>.checkpoint`. Inside the `with` block, SIGTERM saves it and then ends the job.

    It is removed when the block finishes, and ignored if it was written with other settings or versions.
    A job with no output has no checkpoint.
    """

    def __init__(self, output: Path | None, provenance: Provenance, interval: float) -> None:
        self._path, self._interval = output and output.with_name(output.name + ".checkpoint"), interval
        self._provenance = Provenance({"job": digest(provenance.as_dict())}, provenance.seed)
        self._saved_at, self._stopping = time.monotonic(), False

    def __enter__(self) -> Self:
        # Only the main thread can hear signals.
        self._listens = bool(self._path) and threading.current_thread() is threading.main_thread()
        if self._listens:
            self._previous = signal.signal(signal.SIGTERM, self._stop_soon)
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        if self._listens:
            signal.signal(signal.SIGTERM, self._previous)
        if kind is None and self._path:
            self._path.unlink(missing_ok=True)

    def _stop_soon(self, _number: int, _frame: FrameType | None) -> None:
        self._stopping = True

    def load(self) -> State | None:
        if not (self._path and self._path.exists()):
            return None
        with contextlib.suppress(InputError), read_hdf(self._path, "checkpoint") as file:
            if recorded_settings(file) == self._provenance.settings:
                _log.info("resuming from %s", self._path)
                return {name: dataset[()] for name, dataset in file.items()}
        _log.info("starting afresh: %s is damaged or has other settings", self._path)
        return None

    def offer(self, state: Callable[[], State]) -> None:
        """Save `state()` if it is time to."""
        if self._path and (self._stopping or time.monotonic() - self._saved_at >= self._interval):
            with write_hdf(self._path, "checkpoint", self._provenance) as file:
                file.update(state())
            self._saved_at = time.monotonic()
        if self._stopping:
            _log.warning("stopped by SIGTERM; the same command resumes from %s", self._path)
            raise SystemExit(128 + signal.SIGTERM)
