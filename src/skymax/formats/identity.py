"""Fingerprints of settings and of files."""

import functools
import hashlib
import json
from pathlib import Path
from typing import Any, NamedTuple

_LARGEST_HASHED = 1 << 28  # bytes; hashing this takes under a second


class FileStamp(NamedTuple):
    """What the file system knows of a file. Its content cannot change while all of these stay the same.

    A program can set the date of modification back, but not the inode's time of change.
    """

    size: int
    modified_ns: int
    changed_ns: int
    inode: int


def digest(settings: Any) -> str:
    return hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()[:16]


def file_identity(name: str | None) -> str | None:
    """A fingerprint of the file `name`, or `name` itself if it is no file."""
    if name is None or not Path(name).is_file():
        return name
    return _fingerprint(name, file_stamp(name))


def file_stamp(path: str | Path) -> FileStamp:
    status = Path(path).stat()
    return FileStamp(status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino)


@functools.cache
def _fingerprint(name: str, stamp: FileStamp) -> str:
    if stamp.size > _LARGEST_HASHED:
        # The two times are equal in a file that was only written, and format 2 recorded just the first.
        changed = f", changed {stamp.changed_ns}" if stamp.changed_ns != stamp.modified_ns else ""
        return f"file of {stamp.size} bytes from {stamp.modified_ns}{changed}"
    with Path(name).open("rb") as file:
        return "file " + hashlib.file_digest(file, "sha256").hexdigest()[:16]


def files_identity(names: list[str]) -> str | list[str | None] | None:
    """One file stands alone, as format 1 recorded it."""
    return file_identity(names[0]) if len(names) == 1 else [file_identity(name) for name in names]
