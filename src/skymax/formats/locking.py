"""File locks, which keep two searches or runs from writing into one folder.

A lock belongs to its process, so the system drops it however that process ends. The jobs of one search share
a lock, and the lock file holds that search's name.
"""

import contextlib
import errno
import fcntl
import logging
import os
import random
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from skymax.errors import SkymaxError

# A job takes the lock alone for an instant, to write its search's name into the file. The others wait:
# briefly while the file has another name, and as long as a busy file server may need once it has theirs.
_STRANGER_WAIT_S, _PARTNER_WAIT_S = 3.0, 120.0
_RETRY_S = 0.1
_LONGEST_NAME = 256  # bytes


def try_lock(descriptor: int, folder: Path, mode: int = fcntl.LOCK_EX) -> bool:
    """Lock the open file without waiting, and return False if another process holds the lock.

    Where the file system has no locks, this warns about `folder` and returns True.
    """
    try:
        fcntl.flock(descriptor, mode | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):
            return False
        message = "this file system has no locks: do not start a second run in %s"
        logging.getLogger(__name__).warning(message, folder)
    return True


@contextlib.contextmanager
def search_lock(path: Path, folder: Path, shared_by: str | None) -> Iterator[Callable[[str], object]]:
    """Hold the lock file `path`, which guards `folder`.

    shared_by: a name for the search, whose jobs may hold the lock together; with None it is held alone
    Yields a function that opens the lock to the jobs that give its argument as their `shared_by`.
    A `SkymaxError` is raised if another search holds the lock.
    """
    # These are the lock file and then the folders above it, as far as this call will have to make them.
    created = [place for place in (path, *path.parents) if not place.exists()]
    try:
        descriptor = _acquire(path, folder, shared_by)
    except OSError as error:
        raise SkymaxError(f"{folder}: cannot be written: {error.strerror or error}") from error
    try:
        yield lambda name: _take(descriptor, folder, name.encode(), is_shared=True)
    except SkymaxError:
        # A search that is refused leaves nothing behind. The folders go only if they are empty.
        with contextlib.suppress(OSError):
            if created and try_lock(descriptor, folder):
                path.unlink()
                for place in created[1:]:
                    place.rmdir()
        raise
    finally:
        os.close(descriptor)


def _acquire(path: Path, folder: Path, shared_by: str | None) -> int:
    """Open and lock `path`, and return its descriptor. Only a job that shares the lock waits for it."""
    start, name = time.monotonic(), (shared_by or "a whole search").encode()
    while True:
        path.parent.mkdir(parents=True, exist_ok=True)
        # Opening the file anew makes NFS show what another machine has written into it.
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        # The file is closed again on the way out, unless the lock is won and `pop_all` cancels that.
        with contextlib.ExitStack() as unless_held:
            unless_held.callback(os.close, descriptor)
            if _take(descriptor, folder, name, shared_by is not None) and _is_still_at(descriptor, path):
                unless_held.pop_all()
                return descriptor
            patience = _PARTNER_WAIT_S if _holder(descriptor) in (name, b"") else _STRANGER_WAIT_S
        if shared_by is None or time.monotonic() - start > patience:
            raise SkymaxError(
                f"{folder}: another search is using this folder; wait for it, or choose another --output"
            )
        time.sleep(random.uniform(0, _RETRY_S))


def _take(descriptor: int, folder: Path, name: bytes, is_shared: bool) -> bool:
    """Try once to hold the lock under `name`, alone or shared, and return whether that worked.

    The name in the file changes only under the exclusive lock, so all who share the lock have that name.
    """
    if not is_shared or _holder(descriptor) != name:
        if not try_lock(descriptor, folder):
            return False
        os.pwrite(descriptor, name, 0)
        os.ftruncate(descriptor, len(name))
    # Another search may take the lock just before it is shared, so the name is checked again.
    return not is_shared or (try_lock(descriptor, folder, fcntl.LOCK_SH) and _holder(descriptor) == name)


def _holder(descriptor: int) -> bytes:
    """The name of the search that last took the lock."""
    return os.pread(descriptor, _LONGEST_NAME, 0)


def _is_still_at(descriptor: int, path: Path) -> bool:
    """Whether the open file is still the one at `path`. A search that was refused may have removed it."""
    return path.exists() and os.path.samestat(os.fstat(descriptor), path.stat())
