"""Reading a user's good times, vetoes or gates, in any of the forms that docs/files.md lists.

`segment_text` and `segment_flags` parse the files into *flags*, or named lists of segments. This module
chooses among those.
"""

import fnmatch
import logging
import re
from pathlib import Path

from skymax.errors import InputError
from skymax.formats import limits
from skymax.formats.file_types import Kind, identify, one_line
from skymax.formats.segment_flags import Flags, hdf_flags, json_flags, xml_flags
from skymax.formats.segment_text import Purpose, text_flags
from skymax.formats.text import read_lenient_text
from skymax.physics.parameters import Array
from skymax.strain.segments import merged

_DETECTOR = re.compile(r"(?<![A-Za-z0-9])(?:[GHIKLV][12])+(?![A-Za-z0-9])")
_MOST_LISTED = 12  # flags in a message
_log = logging.getLogger(__name__)


def read_segments(source: str | Path, detector: str | None = None, purpose: Purpose = "vetoes") -> Array:
    """Return a file's GPS segments, of shape (n, 2), sorted and joined where they overlap.

    source: a file, or FILE#FLAG to choose among the file's named lists, which the field calls flags
    detector: chooses among the flags where `source` names none
    purpose: the config key that names the file, which decides what three columns of text can mean
    """
    path, pattern = _split(str(source))
    flags = _read_flags(path, purpose)
    names = _matching(path, flags, pattern) if pattern else _of_detector(path, flags, detector)
    owners = _detectors_in(Path(path).name)
    if detector and owners and detector not in owners and not any(map(_detectors_in, names)):
        _log.warning("%s: is named for %s, but was given for %s", path, " and ".join(owners), detector)
    return merged([segment for name in names for segment in flags[name].tolist()])


def _split(source: str) -> tuple[str, str]:
    """Split FILE#FLAG into the file and the flag, which is "" if there is none.

    A # may also belong to the name of a file or a folder, so the split is made only if FILE exists and the
    whole name does not.
    """
    path, mark, pattern = source.rpartition("#")
    return (path, pattern) if mark and Path(path).is_file() and not Path(source).exists() else (source, "")


def _read_flags(path: str, purpose: Purpose) -> Flags:
    """Return all the flags in a file, whose format is told from its content. An empty file has none."""
    if Path(path).is_file() and not Path(path).stat().st_size:
        return {}
    kind = identify(path, "GPS segments in text, JSON, XML or HDF5", Kind.TEXT, Kind.XML, Kind.HDF)
    if kind is not Kind.TEXT:
        return xml_flags(path) if kind is Kind.XML else hdf_flags(path)
    text = read_lenient_text(path, limits.MAX_TEXT_BYTES)
    flags = json_flags(path, text)
    return text_flags(path, text, purpose) if flags is None else flags


def _matching(path: str, flags: Flags, pattern: str) -> list[str]:
    """Return the names of the flags that match `pattern`, which may omit the version or hold wildcards."""
    names = [
        name
        for name in flags
        if any(fnmatch.fnmatchcase(form, pattern) for form in (name, re.sub(r":\d+$", "", name)))
    ]
    if not names:
        raise InputError(f"{path}: has no flag {one_line(pattern)}; it holds {_listed(list(flags))}")
    return names


def _of_detector(path: str, flags: Flags, detector: str | None) -> list[str]:
    """Return the name of the one flag that can be the detector's, in a list that is empty for an empty file.

    Flags that name the detector come before those that name none. If several remain, the user must choose,
    since some may list good times and some bad.
    """
    names = [name for name in flags if detector is None or detector in _detectors_in(name)]
    names = names or [name for name in flags if not _detectors_in(name)]
    if flags and not names:
        raise InputError(f"{path}: has no segments of {detector}; it holds {_listed(list(flags))}")
    if len(names) > 1:
        raise InputError(
            f"{path}: has several flags, so name one, as in {Path(path).name}#{one_line(names[0])}; "
            f"it holds {_listed(names)}"
        )
    return names


def _detectors_in(name: str) -> list[str]:
    """Return the detectors in a name such as H1:DMT-ANALYSIS_READY:1, H1L1-VETOES.xml or segments/H1.

    If the text before a colon names any, only those count.
    """
    prefix = name.partition(":")[0]
    return re.findall("..", "".join(_DETECTOR.findall(prefix) or _DETECTOR.findall(name)))


def _listed(names: list[str]) -> str:
    shown = ", ".join(one_line(name, 80) or "a list with no name" for name in names[:_MOST_LISTED]) or "none"
    return shown if len(names) <= _MOST_LISTED else f"{shown} and {len(names) - _MOST_LISTED} more"
