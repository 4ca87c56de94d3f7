"""Which files in a search's folder skymax wrote, and replacing its results as one set.

search.json records the checksum of each result beside it. Only a file that matches is replaced or removed.
"""

import contextlib
import hashlib
import json
import logging
import os
import re
import shutil
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import Any

from skymax.errors import InputError, SkymaxError
from skymax.formats.atomic import partial_path, remove_partial_files, require_current_run
from skymax.formats.documents import read_document, write_document
from skymax.formats.hdf import read_hdf
from skymax.formats.provenance import Provenance

SUMMARY = "search.json"
# The other results, in the order in which they appear: candidates.csv shows that a search has finished.
# Each has the pattern of its first bytes, which tells it in a folder from before there were checksums.
_RESULTS = {
    "report.html": rb"(?s)<!doctype html>.*<title>A search of ",
    "vetoed.csv": rb"detector,start,end,cause\n",
    "background.csv": rb"ranking,far_per_year\b",
    "injections.csv": rb"gps_time,chirp_mass,distance_mpc,optimal_snr,ranking,",
    "sensitivity.csv": rb"far_per_year,.*volume_gpc3,",
    "candidates.csv": rb"gps_time,network_snr,ranking,far_per_year,far_kind,",
}
_OF_INJECTIONS = ("injections.csv", "sensitivity.csv")
_STAGING = "search-results"
_HEAD_BYTES = 512
_log = logging.getLogger(__name__)


def require_results_replaceable(folder: Path, has_injections: bool) -> None:
    """Refuse a folder in which the search's results would overwrite a file that skymax did not write."""
    wanted = [name for name in (SUMMARY, *_RESULTS) if has_injections or name not in _OF_INJECTIONS]
    written = _written_results(folder)
    _refuse([folder / name for name in wanted if name not in written and os.path.lexists(folder / name)])


def require_work_replaceable(job_files: Iterable[Path], memo: Path) -> None:
    """The same for the steps' files. A damaged one counts as skymax's if a search has worked beside it."""
    found = {path: _is_skymax_hdf(path) for path in job_files if os.path.lexists(path)}
    unreadable = [path for path, is_ours in found.items() if is_ours is None]
    unreadable += [memo] * os.path.lexists(memo)
    foreign = [path for path, is_ours in found.items() if is_ours is False]
    _refuse(foreign or ([] if not unreadable or _is_memo(memo) or _has_jobs(memo.parent) else unreadable))


def _refuse(paths: list[Path]) -> None:
    if paths:
        others = f" (and {', '.join(path.name for path in paths[1:6])})" if paths[1:] else ""
        raise InputError(
            f"{paths[0]}{others}: would be overwritten, but no search wrote it, or it was changed since; "
            "move it, or choose another --output"
        )


def _is_skymax_hdf(path: Path) -> bool | None:
    """None if it cannot be opened."""
    with contextlib.suppress(InputError), read_hdf(path) as file:
        return "skymax_kind" in file.attrs
    return None


def _has_jobs(work: Path) -> bool:
    return any(map(_is_skymax_hdf, work.glob("data-*.hdf")))


def _is_memo(path: Path) -> bool:
    """Whether it is the record of strain files, which is keyed by their paths and detectors."""
    with contextlib.suppress(OSError, ValueError):
        content = json.loads(path.read_bytes())
        return isinstance(content, dict) and bool(content) and all(key.startswith("[") for key in content)
    return False


def _written_results(folder: Path) -> list[str]:
    """The results in `folder` that are as skymax wrote them."""
    present = [name for name in _RESULTS if (folder / name).is_file()]
    try:
        summary = read_document(folder / SUMMARY, "search")
    except InputError:
        return _by_first_bytes(folder, present) if _has_jobs(folder / "work") else []
    if isinstance(checksums := summary.get("sha256"), dict):
        return [SUMMARY, *(name for name in present if checksums.get(name) == _checksum(folder / name))]
    return [SUMMARY, *_by_first_bytes(folder, present)]


def _by_first_bytes(folder: Path, names: list[str]) -> list[str]:
    def head(name: str) -> bytes:
        with (folder / name).open("rb") as file:
            return file.read(_HEAD_BYTES)

    return [name for name in names if re.match(_RESULTS[name], head(name))]


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@contextlib.contextmanager
def replacing_results(folder: Path, provenance: Provenance, facts: dict[str, Any]) -> Iterator[Path]:
    """Yield an empty folder for the new results, which on success take the place of the old ones.

    facts: the content of search.json
    """
    staging = partial_path(folder / _STAGING)
    try:
        staging.mkdir(parents=True)
        yield staging
        checksums = {name: _checksum(staging / name) for name in _RESULTS if (staging / name).exists()}
        write_document(staging / SUMMARY, "search", provenance, facts | {"sha256": checksums})
        _swap(folder, staging, checksums)
    except OSError as error:
        raise SkymaxError(f"{folder}: cannot be written: {error.strerror or error}") from error
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _swap(folder: Path, staging: Path, names: Collection[str]) -> None:
    """All old results go before a new one comes, so a kill leaves only results that search.json lists."""
    require_current_run(Path())
    require_results_replaceable(folder, _OF_INJECTIONS[0] in names)
    old = _written_results(folder)
    for name in reversed(_RESULTS):
        if name in old:
            (folder / name).unlink()
        elif os.path.lexists(folder / name):
            _log.warning("%s: is no result of this search, and is left as it is", folder / name)
    for name in (SUMMARY, *names):
        (staging / name).replace(folder / name)


def remove_leftovers(folder: Path, is_work_file: re.Pattern[str]) -> None:
    """Remove the half-written files of killed searches. Those of other commands stay."""
    remove_partial_files(folder.glob(".*"), lambda name: name in (_STAGING, SUMMARY, *_RESULTS))
    remove_partial_files((folder / "work").glob(".*"), is_work_file.fullmatch)
