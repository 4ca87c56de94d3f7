"""Fingerprints of settings and of input files.

Outputs record them in their provenance, so that a later run can tell whether its inputs have changed.
"""

import functools
import hashlib
import json
from pathlib import Path
from typing import Any, NamedTuple

_LARGEST_HASHED = 1 << 28  # bytes; hashing this takes under a second


class FileStamp(NamedTuple):
    """What the file system knows of a file. Its content cannot change while all of these stay the same.

    size: in bytes
    modified_ns: the time of modification (mtime), which a program can set back
    changed_ns: the inode's time of change (ctime), which a program cannot set back
    inode: the file's number in its file system
    """

    size: int
    modified_ns: int
    changed_ns: int
    inode: int


def digest(settings: Any) -> str:
    """Return a hash of JSON-ready `settings` as 16 hex digits, whatever the order of their keys."""
    return hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()[:16]


def file_identity(name: str | None) -> str | None:
    """Return a fingerprint of the file `name`, or `name` itself if there is no such file."""
    if name is None or not Path(name).is_file():
        return name
    return _fingerprint(name, file_stamp(name))


def file_stamp(path: str | Path) -> FileStamp:
    status = Path(path).stat()
    return FileStamp(status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino)


@functools.cache
def _fingerprint(name: str, stamp: FileStamp) -> str:
    """Return a hash of the file's content, or its size and times if it is too large to hash quickly.

    `stamp` is part of the cache's key, so a file that has changed is hashed again.
    """
    if stamp.size > _LARGEST_HASHED:
        # Format 2 recorded only the time of modification. The two times are equal in a file that was only
        # written, so leaving out the second then keeps such a file's fingerprint the same.
        changed = f", changed {stamp.changed_ns}" if stamp.changed_ns != stamp.modified_ns else ""
        return f"file of {stamp.size} bytes from {stamp.modified_ns}{changed}"
    with Path(name).open("rb") as file:
        return "file " + hashlib.file_digest(file, "sha256").hexdigest()[:16]


def files_identity(names: list[str]) -> str | list[str | None] | None:
    """Return a list of the files' fingerprints. A single file's is not in a list, as format 1 recorded it."""
    return file_identity(names[0]) if len(names) == 1 else [file_identity(name) for name in names]
