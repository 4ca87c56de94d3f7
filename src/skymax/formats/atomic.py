"""Outputs appear whole or not at all."""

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
    """Stop a job that outlived its run once another has started, as it may hold outdated settings."""
    token, lock = os.environ.get(RUN_VARIABLE), folder / LOCK_FILE
    if token and lock.exists() and lock.read_text(encoding="ascii") != token:
        raise SkymaxError("this job belongs to a run that has ended, and a newer one has taken over")


def partial_path(target: Path) -> Path:
    """A name beside `target`, for while it is being written."""
    return target.with_name(f"{PARTIAL_PREFIX}{uuid.uuid4().hex[:12]}-{target.name}")


def remove_partial_files(paths: Iterable[Path], is_target: Callable[[str], object] = bool) -> None:
    """Remove those of `paths` that `partial_path` named, for a target whose name passes `is_target`."""
    for path in list(paths):
        found = re.fullmatch(rf"{re.escape(PARTIAL_PREFIX)}[0-9a-f]+-(.+)", path.name)
        if found and is_target(found[1]):
            with contextlib.suppress(OSError):
                shutil.rmtree(path) if path.is_dir() else path.unlink()


@contextlib.contextmanager
def replacing(path: str | Path) -> Iterator[Path]:
    """Yield a temporary name beside `path`, with the same ending, and rename it on success."""
    target = Path(path)
    partial = partial_path(target)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        with partial.open("rb") as written:
            os.fsync(written.fileno())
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
    """As UTF-8. The text may quote a file's name, whose stray bytes are then escaped."""
    write_bytes(path, text.encode(errors="backslashreplace"))
