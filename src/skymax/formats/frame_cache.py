"""Reading *frame caches*: text files that list strain files. `strain_folders` expands them into those files.

A cache may be a LAL cache, a Virgo FFL file, or a plain list such as gw_data_find prints.
"""

import contextlib
import os
import re
import urllib.parse
from pathlib import Path

from skymax.errors import InputError
from skymax.formats import limits
from skymax.formats.file_types import Kind, decoded, first_lines, identify, one_line, unpacked_bytes

_NUMBER = r"(?:[0-9][0-9.e+]*|-)"
_FILE = r"(?P<file>\S.*\.(?:gwf|hdf5?|h5|ffl|lcf|cache|txt\.gz))"
# A line may be a LAL cache's, with a known ending; a LAL cache's, with any absolute path or URL; an FFL
# file's; or a bare path. The group `sites` is the column of observatories, and is empty in the last two.
_LINE_FORMS = (
    re.compile(rf"(?P<sites>[A-Z][A-Z0-9]*|-)\s+\S+\s+{_NUMBER}\s+{_NUMBER}\s+{_FILE}", re.I),
    re.compile(rf"(?P<sites>[A-Z][A-Z0-9]*|-)\s+\S+\s+{_NUMBER}\s+{_NUMBER}\s+(?P<file>(?:\w+:/)?/.*)"),
    re.compile(rf"(?P<sites>){_FILE}(?:\s+{_NUMBER}){{2,4}}", re.I),
    re.compile(r"(?P<sites>)(?P<file>(?:\S*|(?:\w+:/|\.+)?/.*)\.(?:gwf|hdf5?|h5|txt\.gz))", re.I),
)
_URL = re.compile(r"(?P<scheme>\w+):(?://[^/]*)?(?P<path>/.*)")
_SITES = re.compile(r"(?:[GHIKLV][12]?)+")


def is_frame_cache(path: Path) -> bool:
    """Whether `path` is a text file whose first line, apart from comments, is an entry of a frame cache."""
    with contextlib.suppress(InputError):
        identify(path, "text", Kind.TEXT)
        entries = filter(None, map(_without_comment, first_lines(path)))
        return _parsed(next(entries, "")) is not None
    return False


def read_frame_cache(path: Path, detector: str) -> list[Path]:
    """Return the files that a cache lists, except those of other observatories than `detector`'s.

    There may be none. A line that cannot be read, or a missing file, raises an InputError.
    """
    content = b"".join(unpacked_bytes(path, limits.MAX_TEXT_BYTES))
    files = []
    for number, line in enumerate(decoded(content, "surrogateescape").splitlines(), 1):
        if not (entry := _without_comment(line)):
            continue
        if (columns := _parsed(entry)) is None:
            raise InputError(
                f"{path}: line {number}: expected OBSERVATORY DESCRIPTION START DURATION FILE, "
                f"found {one_line(entry, 60)!r}"
            )
        # A line that names no known observatory is kept, since it may be this detector's.
        if detector[0] in columns["sites"] or not _SITES.fullmatch(columns["sites"]):
            files.append(_local_file(columns["file"], path, number))
    return files


def _without_comment(line: str) -> str:
    return re.sub(r"(^|\s)#.*", "", line).strip(" \t\x1a")


def _parsed(entry: str) -> re.Match[str] | None:
    """Match one line of a cache to the first of `_LINE_FORMS` that fits, or return None."""
    return next(filter(None, (form.fullmatch(entry) for form in _LINE_FORMS)), None)


def _local_file(name: str, cache: Path, line: int) -> Path:
    """Return the existing file that a path or a file: URL in a cache names, or raise an InputError.

    A relative path starts from the cache's folder, or else from the current one. A URL is tried as it stands,
    and then with its % escapes decoded. `line` is the line's number, for messages.
    """
    spellings = [name]
    if url := _URL.fullmatch(name):
        if url["scheme"] != "file":
            raise InputError(f"{cache}: line {line}: {one_line(name)} is not a local file; download it first")
        spellings = [url["path"], os.fsdecode(urllib.parse.unquote_to_bytes(os.fsencode(url["path"])))]
    for file in (folder / spelling for folder in (cache.parent, Path()) for spelling in spellings):
        if file.is_file():
            return file
    raise InputError(f"{cache}: line {line}: {one_line(spellings[0])}: no such file")
