"""The files that a user's names for strain stand for: files, folders, and lists of files."""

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

_ENDING = re.compile(r"\.(hdf5?|h5|gwf|(npy|txt|dat|csv)(\.gz)?)$", re.I)
# Files that may well hold strain, but cannot be searched as they lie, each with the cure.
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
    """The files that `names` stand for, each with whether it was only found in a folder or a list.

    A file that can be reached in several ways is given once.
    """
    found: dict[Path, tuple[Path, bool]] = {}
    for name in map(Path, names):
        if name.is_dir():
            inside = list(_Walk(name, detector).files(name))
            if not inside:
                raise InputError(f"{name}: is a folder with no strain files of {detector}")
        elif is_frame_cache(name):
            inside = list(_listed(name, detector, set()))
        else:
            found[Path(os.path.realpath(name))] = (name, False)
            continue
        for path in inside:
            found.setdefault(path.resolve(), (path, True))
    return list(found.values())


def named_detectors(path: Path) -> list[str]:
    return _DETECTOR.findall(path.name)


def _listed(cache: Path, detector: str, seen: set[Path]) -> Iterator[Path]:
    """A list may name further lists."""
    seen.add(cache.resolve())
    for path in read_frame_cache(cache, detector):
        if path.suffix.lower() not in (".ffl", ".lcf", ".cache"):
            yield path
        elif path.resolve() not in seen:
            yield from _listed(path, detector, seen)


class _Walk:
    """Through a folder at any depth, and through its links."""

    def __init__(self, top: Path, detector: str) -> None:
        self._detector, self._above, self._seen = detector, set(top.resolve().parents), set[Path]()

    def files(self, folder: Path, is_output: bool = False) -> Iterator[Path]:
        """Those that end like strain, unless their names are another detector's, or skymax wrote them."""
        self._seen.add(folder.resolve())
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
                elif target not in self._seen:
                    yield from self.files(path, is_output)
            elif self._is_candidate(path) and not (is_output and _is_skymax_output(path)):
                yield path

    def _is_candidate(self, path: Path) -> bool:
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
        _log.warning("%s: %s is left out: %s", self._detector, path, cause)


def _is_skymax_output(path: Path) -> bool:
    """For a file in a folder that skymax writes into, where the user may keep strain too."""
    try:
        if path.suffix == ".csv":  # skymax's tables have a heading, and never strain's one or two columns
            heading = "".join(first_lines(path)[:1])
            return heading.count(",") > 1 and heading[0].isalpha() and not is_named_strain(heading)
        with read_foreign_hdf(path) as file:
            return "skymax_kind" in file.attrs
    except InputError:
        return not path.exists()  # a job that is running may have removed it
