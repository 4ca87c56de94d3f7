"""Lists of strain files: LAL caches, Virgo's FFL files, and the plain lists that gw_data_find prints."""

import contextlib
import os
import re
import urllib.parse
from pathlib import Path

from skymax.errors import InputError
from skymax.formats import limits
from skymax.formats.file_types import Kind, decoded, first_lines, identify, one_line, unpacked_blocks

_NUMBER = r"(?:[0-9][0-9.e+]*|-)"
_FILE = r"(?P<file>\S.*\.(?:gwf|hdf5?|h5|ffl|lcf|cache|txt\.gz))"
_LINE_FORMS = (
    re.compile(rf"(?P<sites>[A-Z][A-Z0-9]*|-)\s+\S+\s+{_NUMBER}\s+{_NUMBER}\s+{_FILE}", re.I),
    re.compile(rf"(?P<sites>[A-Z][A-Z0-9]*|-)\s+\S+\s+{_NUMBER}\s+{_NUMBER}\s+(?P<file>(?:\w+:/)?/.*)"),
    re.compile(rf"(?P<sites>){_FILE}(?:\s+{_NUMBER}){{2,4}}", re.I),
    re.compile(r"(?P<sites>)(?P<file>(?:\S*|(?:\w+:/|\.+)?/.*)\.(?:gwf|hdf5?|h5|txt\.gz))", re.I),
)
_URL = re.compile(r"(?P<scheme>\w+):(?://[^/]*)?(?P<path>/.*)")
_SITES = re.compile(r"(?:[GHIKLV][12]?)+")


def is_frame_cache(path: Path) -> bool:
    with contextlib.suppress(InputError):
        identify(path, "text", Kind.TEXT)
        entries = filter(None, map(_without_comment, first_lines(path)))
        return _parsed(next(entries, "")) is not None
    return False


def read_frame_cache(path: Path, detector: str) -> list[Path]:
    """The listed files, but for those that the list gives to another observatory. All must exist."""
    content = b"".join(unpacked_blocks(path, limits.MAX_TEXT_BYTES))
    files = []
    for number, line in enumerate(decoded(content, "surrogateescape").splitlines(), 1):
        if not (entry := _without_comment(line)):
            continue
        if (parts := _parsed(entry)) is None:
            raise InputError(
                f"{path}: line {number}: expected OBSERVATORY DESCRIPTION START DURATION FILE, "
                f"found {one_line(entry, 60)!r}"
            )
        if detector[0] in parts["sites"] or not _SITES.fullmatch(parts["sites"]):
            files.append(_local_file(parts["file"], path, number))
    if not files:
        raise InputError(f"{path}: lists no files of {detector}")
    return files


def _without_comment(line: str) -> str:
    return re.sub(r"(^|\s)#.*", "", line).strip(" \t\x1a")


def _parsed(entry: str) -> re.Match[str] | None:
    return next(filter(None, (form.fullmatch(entry) for form in _LINE_FORMS)), None)


def _local_file(name: str, cache: Path, line: int) -> Path:
    """A relative name starts from the list's folder, or else from the current one."""
    spellings = [name]
    if url := _URL.fullmatch(name):
        if url["scheme"] != "file":
            raise InputError(f"{cache}: line {line}: {one_line(name)} is not a local file; download it first")
        spellings = [url["path"], os.fsdecode(urllib.parse.unquote_to_bytes(os.fsencode(url["path"])))]
    for file in (folder / spelling for folder in (cache.parent, Path()) for spelling in spellings):
        if file.is_file():
            return file
    raise InputError(f"{cache}: line {line}: {one_line(spellings[0])}: no such file")
