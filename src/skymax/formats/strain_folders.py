"""Expanding the files, folders and frame caches that a user gives as strain into a list of files.

The choice here is mostly by name. `strain_files` then opens the files, and keeps those that hold strain.
"""

import logging
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from skymax.errors import InputError
from skymax.formats.atomic import LOCK_FILE
from skymax.formats.channels import is_named_strain
from skymax.formats.file_types import first_lines
from skymax.formats.frame_cache import is_frame_cache, read_frame_cache
from skymax.formats.hdf import read_foreign_hdf
from skymax.formats.stored_series import OtherDetectorError

_ENDING = re.compile(r"\.(hdf5?|h5|gwf|(npy|txt|dat|csv)(\.gz)?)$", re.I)
# The endings of files that may well hold strain, but are not read from a folder, each with its warning.
_UNREAD = (
    (re.compile(r"\.(hdf5?|h5|gwf)\.(gz|bz2|xz|zst|zip)$", re.I), "it is packed; unpack it"),
    (
        re.compile(r"\.(hdf5?|h5|gwf|gz)\.(part|crdownload|[0-9]+)$", re.I),
        "it looks like a spare or unfinished download",
    ),
    (re.compile(r"\.(lcf|cache|ffl)$", re.I), "a list of frames is read only if it is named itself"),
)
_DETECTOR = re.compile(r"(?<![A-Za-z0-9])([HLVKI]1)(?![A-Za-z0-9])")
_TOOLS_FOLDERS = (".git", ".snakemake")
# Any of these shows that skymax writes into a folder.
_OUTPUT_SIGNS = (LOCK_FILE, "search.json", "work/files.json", "work/.search.lock")
_log = logging.getLogger(__name__)


def strain_paths(names: Sequence[str | Path], detector: str) -> list[tuple[Path, bool]]:
    """Return the files that `names` stand for, each with whether it was only found in a folder or a cache.

    A file that can be reached in several ways is given once. It counts as named by the user if it ever was.
    """
    by_real_path: dict[Path, tuple[Path, bool]] = {}
    for name in map(Path, names):
        if name.is_dir():
            inside = list(_Walk(name, detector).files(name))
            if not inside:
                raise InputError(f"{name}: is a folder with no strain files of {detector}")
        elif is_frame_cache(name):
            inside = list(_listed(name, detector, set()))
            if not inside:
                raise OtherDetectorError(f"{name}: lists no files of {detector}")
        else:
            by_real_path[Path(os.path.realpath(name))] = (name, False)
            continue
        for path in inside:
            by_real_path.setdefault(path.resolve(), (path, True))
    return list(by_real_path.values())


def files_under(name: Path, detector: str) -> dict[Path, None]:
    """Return the files that one name may stand for, as an ordered set, with no warnings. It may be empty."""
    if name.is_dir():
        return dict.fromkeys(_Walk(name, detector, warns=False).files(name))
    return dict.fromkeys(_listed(name, detector, set()) if is_frame_cache(name) else [name])


def named_detectors(path: Path) -> list[str]:
    """Return the detectors that a file's name mentions, such as H1 in H-H1_GWOSC-1126259447-32.gwf."""
    return _DETECTOR.findall(path.name)


def _listed(cache: Path, detector: str, visited: set[Path]) -> Iterator[Path]:
    """Yield the detector's files in a frame cache, and in the caches that it lists in turn.

    visited: the caches that have been read, so that a loop of them ends
    """
    visited.add(cache.resolve())
    for path in read_frame_cache(cache, detector):
        if path.suffix.lower() not in (".ffl", ".lcf", ".cache"):
            yield path
        elif path.resolve() not in visited:
            yield from _listed(path, detector, visited)


class _Walk:
    """A search for one detector's strain files in the folder `top`, at any depth and through links.

    Each folder is visited once. A link to a folder above `top` is not followed.
    """

    def __init__(self, top: Path, detector: str, warns: bool = True) -> None:
        self._warns = warns
        self._detector, self._above, self._visited = detector, set(top.resolve().parents), set[Path]()

    def files(self, folder: Path, is_output: bool = False) -> Iterator[Path]:
        """Yield the files under `folder` that may be the detector's strain, and that skymax did not write.

        is_output: whether a folder above this one is a folder that skymax writes into
        """
        self._visited.add(folder.resolve())
        try:
            paths = sorted(folder.iterdir())
        except OSError as error:
            raise InputError(f"{folder}: cannot be read: {error.strerror}") from error
        is_output = is_output or any(os.path.lexists(folder / sign) for sign in _OUTPUT_SIGNS)
        for path in paths:
            if path.name in _TOOLS_FOLDERS:
                continue
            if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises where a link may not be followed)
                if (target := path.resolve()) in self._above:
                    self._warn(path, f"it links to {target}, which holds the strain folder itself")
                elif target not in self._visited:
                    yield from self.files(path, is_output)
            elif self._may_be_strain(path) and not (is_output and _is_skymax_output(path)):
                yield path

    def _may_be_strain(self, path: Path) -> bool:
        """Whether a file has one of strain's endings, and is neither hidden nor named for another detector.

        A broken link with such an ending is an error. Other broken links, and the `_UNREAD`, draw a warning.
        """
        if path.name.startswith(".") or self._detector not in (named_detectors(path) or [self._detector]):
            return False
        has_ending = bool(_ENDING.search(path.name))
        if path.is_symlink() and not os.path.exists(path):  # noqa: PTH110
            cause = f"is a broken link, to {path.readlink()}"
            if has_ending:
                raise InputError(f"{path}: {cause}; restore the file, or remove the link")
            self._warn(path, f"it {cause}")
        for ending, cause in _UNREAD:
            if ending.search(path.name):
                self._warn(path, cause)
        return has_ending and path.is_file()

    def _warn(self, path: Path, cause: str) -> None:
        if self._warns:
            _log.warning("%s: %s is left out: %s", self._detector, path, cause)


def _is_skymax_output(path: Path) -> bool:
    """Whether skymax wrote this file, which is in an output folder. The user may keep strain there too."""
    try:
        if path.suffix == ".csv":  # skymax's tables have a heading, and never strain's one or two columns
            heading = "".join(first_lines(path)[:1])
            return heading.count(",") > 1 and heading[0].isalpha() and not is_named_strain(heading)
        with read_foreign_hdf(path) as file:
            return "skymax_kind" in file.attrs
    except InputError:
        return not path.exists()  # a job that is running may have removed it
