"""One run at a time in an output folder.

The lock belongs to the running process, so the system drops it however that process ends.
"""

import contextlib
import errno
import fcntl
import logging
import os
from pathlib import Path

from skymax.errors import SkymaxError
from skymax.formats.atomic import PARTIAL_PREFIX


def acquire(folder: Path) -> int:
    """Lock `folder`, and return the descriptor that holds the lock."""
    descriptor = os.open(folder / ".skymax.lock", os.O_RDWR | os.O_CREAT, 0o666)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno not in (errno.EAGAIN, errno.EACCES):
            logging.getLogger(__name__).warning(
                "this file system has no locks: do not start a second run in %s", folder
            )
            return descriptor
        os.close(descriptor)
        raise SkymaxError(
            f"{folder.resolve()}: another run is using this folder; wait for it, or choose another"
        ) from None
    return descriptor


def remove_partial_files(folder: Path) -> None:
    """Clear away what killed jobs were writing."""
    for path in folder.rglob(f"{PARTIAL_PREFIX}*"):
        with contextlib.suppress(OSError):
            path.unlink()
