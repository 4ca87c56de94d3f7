"""Lets only one run of Snakemake at a time use an output folder."""

import os
import tempfile
import uuid
from pathlib import Path

from skymax.errors import SkymaxError
from skymax.formats.atomic import LOCK_FILE, PARTIAL_PREFIX, RUN_VARIABLE, remove_partial_files
from skymax.formats.locking import try_lock

_LEAST_ROOM = 1 << 16  # bytes; a folder that cannot take this many counts as full


def take_over(folder: Path) -> int:
    """Lock `folder` for this run, and return the lock's descriptor.

    It removes a killed run's partial files, and writes a new token into the lock file, so that any of that
    run's jobs which are still going will stop: see `atomic.require_current_run`.
    """
    descriptor = os.open(folder / LOCK_FILE, os.O_RDWR | os.O_CREAT, 0o666)
    if not try_lock(descriptor, folder):
        os.close(descriptor)
        raise SkymaxError(
            f"{folder.resolve()}: another run is using this folder; wait for it, or choose another"
        )
    remove_partial_files(folder.rglob(f"{PARTIAL_PREFIX}*"))
    require_disk_space(folder)
    token = uuid.uuid4().hex
    os.pwrite(descriptor, token.encode(), 0)
    os.ftruncate(descriptor, len(token))
    os.fsync(descriptor)
    os.environ[RUN_VARIABLE] = token
    return descriptor


def require_disk_space(folder: Path) -> None:
    """Raise if the disk is full, since a job could not then report it even in its log.

    It tries a write, because the free space says nothing of quotas.
    """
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
