"""Fingerprints of settings and of files."""

import functools
import hashlib
import json
from pathlib import Path
from typing import Any

_LARGEST_HASHED = 1 << 28


def digest(settings: Any) -> str:
    return hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()[:16]


def file_identity(name: str | None) -> str | None:
    """A fingerprint of the file `name`, or `name` itself if it is no file."""
    if name is None or not Path(name).is_file():
        return name
    status = Path(name).stat()
    return _fingerprint(name, status.st_size, status.st_mtime_ns)


@functools.cache
def _fingerprint(name: str, size: int, modified: int) -> str:
    if size > _LARGEST_HASHED:
        return f"file of {size} bytes from {modified}"
    with Path(name).open("rb") as file:
        return "file " + hashlib.file_digest(file, "sha256").hexdigest()[:16]


def files_identity(names: list[str]) -> str | list[str | None] | None:
    """One file stands alone, as format 1 recorded it."""
    return file_identity(names[0]) if len(names) == 1 else [file_identity(name) for name in names]
