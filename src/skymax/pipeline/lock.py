"""One run at a time in a study's output folder."""

import os
import tempfile
import uuid
from pathlib import Path

from skymax.errors import SkymaxError
from skymax.formats.atomic import LOCK_FILE, PARTIAL_PREFIX, RUN_VARIABLE, remove_partial_files
from skymax.formats.locking import try_lock

_LEAST_ROOM = 1 << 16


def _acquire(folder: Path) -> int:
    descriptor = os.open(folder / LOCK_FILE, os.O_RDWR | os.O_CREAT, 0o666)
    if not try_lock(descriptor, folder):
        os.close(descriptor)
        raise SkymaxError(
            f"{folder.resolve()}: another run is using this folder; wait for it, or choose another"
        )
    return descriptor


def take_over(folder: Path) -> int:
    """Lock `folder`, and disown the jobs and files that a killed run left. Returns the lock's descriptor."""
    descriptor, token = _acquire(folder), uuid.uuid4().hex
    remove_partial_files(folder.rglob(f"{PARTIAL_PREFIX}*"))
    require_room(folder)
    os.pwrite(descriptor, token.encode(), 0)
    os.ftruncate(descriptor, len(token))
    os.fsync(descriptor)
    os.environ[RUN_VARIABLE] = token
    return descriptor


def require_room(folder: Path) -> None:
    """Try a write, since free space says nothing of quotas. On a full disk not even a log can tell."""
    try:
        with tempfile.TemporaryFile(dir=folder) as probe:
            probe.write(os.urandom(_LEAST_ROOM))
            probe.flush()
            os.fsync(probe.fileno())
    except OSError as error:
        raise SkymaxError(
            f"{folder.resolve()}: cannot be written: {error.strerror}; finished files are kept, "
            "and the same command carries on once that is put right"
        ) from error
