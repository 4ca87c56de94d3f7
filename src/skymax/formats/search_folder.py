"""Protects the user's files in a search's output folder, and replaces the search's results as one set.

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
FIGURES = "figures"  # the folder of the report's figures, which are results too
# The other results, in the order in which they appear: candidates.csv shows that a search has finished.
# Each has the pattern of its first bytes, by which it is recognised where search.json has no checksums.
_RESULTS = {
    "report.html": rb"(?s)<!doctype html>.*<title>A search of ",
    "vetoed.csv": rb"detector,start,end,cause\n",
    "background.csv": rb"ranking,far_per_year\b",
    "injections.csv": rb"gps_time,chirp_mass,distance_mpc,optimal_snr,ranking,",
    "sensitivity.csv": rb"far_per_year,.*volume_gpc3,",
    "candidates.csv": rb"gps_time,network_snr,ranking,far_per_year,far_kind,",
}
_FIGURE = re.compile(r"(background|noise|injections|(candidate|sky-map)-\d+)\.(png|pdf)")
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
    """Refuse a `work` folder in which the jobs would overwrite a file that skymax did not write.

    A file that cannot be read counts as skymax's, damaged, if the folder shows that a search has run there.

    memo: the path of the search's record of its strain files
    """
    # Each value is True, False, or None for a file that cannot be read.
    is_ours = {path: _is_skymax_hdf(path) for path in job_files if os.path.lexists(path)}
    _refuse([path for path in is_ours if is_ours[path] is False])
    doubtful = [path for path in is_ours if is_ours[path] is None]
    if os.path.lexists(memo):
        # The memo is not HDF, so it is judged by the test below.
        doubtful.append(memo)
    if doubtful and not _is_memo(memo) and not _has_jobs(memo.parent):
        _refuse(doubtful)


def _refuse(paths: list[Path]) -> None:
    """Raise an error that names `paths` as files in the way, if there are any."""
    if paths:
        others = f" (and {', '.join(path.name for path in paths[1:6])})" if len(paths) > 1 else ""
        raise InputError(
            f"{paths[0]}{others}: would be overwritten, but no search wrote it, or it was changed since; "
            "move it, or choose another --output"
        )


def _is_skymax_hdf(path: Path) -> bool | None:
    """Whether skymax wrote this HDF file, or None if it cannot be opened."""
    with contextlib.suppress(InputError), read_hdf(path) as file:
        return "skymax_kind" in file.attrs
    return None


def _has_jobs(work: Path) -> bool:
    """Whether the folder `work` holds a file from a search's first step."""
    return any(map(_is_skymax_hdf, work.glob("data-*.hdf")))


def _is_memo(path: Path) -> bool:
    """Whether the file is a search's record of its strain files, whose keys are JSON lists."""
    with contextlib.suppress(OSError, ValueError):
        content = json.loads(path.read_bytes())
        return isinstance(content, dict) and bool(content) and all(key.startswith("[") for key in content)
    return False


def _written_results(folder: Path) -> list[str]:
    """The names of the results in `folder` that are still as skymax wrote them."""
    present = _results_in(folder)
    try:
        summary = read_document(folder / SUMMARY, "search")
    except InputError:
        return _by_first_bytes(folder, present) if _has_jobs(folder / "work") else []
    if isinstance(checksums := summary.get("sha256"), dict):
        return [SUMMARY, *(name for name in present if checksums.get(name) == _checksum(folder / name))]
    return [SUMMARY, *_by_first_bytes(folder, present)]


def _results_in(folder: Path) -> list[str]:
    """The names of the files in `folder` that may be results, in the order in which they are to appear."""
    figures = filter(_FIGURE.fullmatch, sorted(path.name for path in (folder / FIGURES).glob("*")))
    names = [*(f"{FIGURES}/{name}" for name in figures), *_RESULTS]
    return [name for name in names if (folder / name).is_file()]


def _by_first_bytes(folder: Path, names: list[str]) -> list[str]:
    """The `names` whose files begin as skymax's results of those names do."""

    def head(name: str) -> bytes:
        with (folder / name).open("rb") as file:
            return file.read(_HEAD_BYTES)

    # The figures have no such pattern, and go with the report.
    found = [name for name in names if name in _RESULTS and re.match(_RESULTS[name], head(name))]
    return [name for name in names if name in found or (name not in _RESULTS and "report.html" in found)]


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
        checksums = {name: _checksum(staging / name) for name in _results_in(staging)}
        write_document(staging / SUMMARY, "search", provenance, facts | {"sha256": checksums})
        _swap(folder, staging, checksums)
    except OSError as error:
        raise SkymaxError(f"{folder}: cannot be written: {error.strerror or error}") from error
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _swap(folder: Path, staging: Path, names: Collection[str]) -> None:
    """Move the results of these `names` from `staging` into `folder`.

    All old results are removed before a new one comes, so a kill leaves only results that search.json lists.
    """
    require_current_run(Path())
    old = _written_results(folder)
    _refuse(
        [folder / name for name in (SUMMARY, *names) if name not in old and os.path.lexists(folder / name)]
    )
    for name in reversed(old):
        if name != SUMMARY:
            (folder / name).unlink()
    for name in filter(lambda name: os.path.lexists(folder / name), _RESULTS):
        _log.warning("%s: is no result of this search, and is left as it is", folder / name)
    for name in (SUMMARY, *names):
        (folder / name).parent.mkdir(exist_ok=True)
        (staging / name).replace(folder / name)


def remove_leftovers(folder: Path, is_work_file: re.Pattern[str]) -> None:
    """Remove the half-written files of killed searches, and leave those of other commands.

    is_work_file: matches the names of a search's files in `work`
    """
    remove_partial_files(folder.glob(".*"), lambda name: name in (_STAGING, SUMMARY, *_RESULTS))
    remove_partial_files((folder / "work").glob(".*"), is_work_file.fullmatch)
