"""Writes files atomically, so that a killed job never leaves half an output under the output's name.

A file is written under a temporary *partial* name, and renamed once it is whole.
"""

import contextlib
import os
import re
import shutil
import uuid
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from skymax.errors import SkymaxError

PARTIAL_PREFIX = ".partial-"
# A run writes its token into its folder's lock file, and hands it to its jobs in this variable.
LOCK_FILE, RUN_VARIABLE = ".skymax.lock", "SKYMAX_RUN"


def require_current_run(folder: Path) -> None:
    """Raise if a newer run has taken over `folder`, since this job's settings may then be outdated."""
    token, lock = os.environ.get(RUN_VARIABLE), folder / LOCK_FILE
    if token and lock.exists() and lock.read_text(encoding="ascii") != token:
        raise SkymaxError("this job belongs to a run that has ended, and a newer one has taken over")


def partial_path(target: Path) -> Path:
    """A unique temporary name in the folder of `target`, under which to write it."""
    return target.with_name(f"{PARTIAL_PREFIX}{uuid.uuid4().hex[:12]}-{target.name}")


def remove_partial_files(paths: Iterable[Path], is_target: Callable[[str], object] = bool) -> None:
    """Remove the partial files and folders among `paths`, which killed jobs have left.

    is_target: tests the name that each was to have; by default all pass
    """
    for path in list(paths):
        match = re.fullmatch(rf"{re.escape(PARTIAL_PREFIX)}[0-9a-f]+-(.+)", path.name)
        if match and is_target(match[1]):
            with contextlib.suppress(OSError):
                shutil.rmtree(path) if path.is_dir() else path.unlink()


@contextlib.contextmanager
def replacing(path: str | Path) -> Iterator[Path]:
    """Yield a temporary name beside `path`, with the same ending, and rename it on success.

    A failure to write, also inside the `with` block, becomes a `SkymaxError`, and leaves `path` as it was.
    """
    target = Path(path)
    partial = partial_path(target)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        with partial.open("rb") as written:
            os.fsync(written.fileno())
        # A run's jobs work in its folder. Outside a run this checks nothing.
        require_current_run(Path())
        partial.replace(target)
    except OSError as error:
        raise SkymaxError(f"{target}: cannot be written: {error.strerror or error}") from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def write_bytes(path: str | Path, content: bytes | memoryview) -> None:
    with replacing(path) as partial:
        partial.write_bytes(content)


def write_text(path: str | Path, text: str) -> None:
    """Write `text` as UTF-8. It may quote a file's name that is not UTF-8, whose stray bytes are escaped."""
    write_bytes(path, text.encode(errors="backslashreplace"))
