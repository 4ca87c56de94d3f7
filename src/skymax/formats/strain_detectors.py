"""Finds which detectors' strain some files and folders hold, for `skymax search PATH …`.

A file's detector comes from its contents, or else from its name, or else from the name of its folder.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from skymax.errors import InputError
from skymax.formats.file_types import UnexpectedKindError
from skymax.formats.strain import StrainFile
from skymax.formats.strain_files import Summary, is_meant_as_strain, without_non_strain
from skymax.formats.strain_folders import files_under, named_detectors
from skymax.physics.network import KNOWN_DETECTORS


def strain_by_detector(names: Sequence[str | Path], channels: Mapping[Any, str]) -> dict[str, list[str]]:
    """Share out files, folders and frame caches among the detectors, as `data.strain` lists them.

    channels: the channel that the user chose for each detector, if any
    """
    by_detector: dict[str, list[str]] = {detector: [] for detector in KNOWN_DETECTORS}
    for name in map(Path, names):
        if not (sources := _sources(name, channels)):
            raise InputError(f"{name}: holds no strain of {', '.join(KNOWN_DETECTORS)}")
        for detector, paths in sources.items():
            by_detector[detector] += map(str, paths)
    return {detector: list(dict.fromkeys(paths)) for detector, paths in by_detector.items() if paths}


def _sources(name: Path, channels: Mapping[Any, str]) -> dict[str, list[Path]]:
    """Return what each detector should read of one `name`: all of it, or else some of the files in it."""
    listed = {detector: files_under(name, detector) for detector in KNOWN_DETECTORS}
    files: dict[str, list[Path]] = {detector: [] for detector in KNOWN_DETECTORS}
    is_by_folder = False
    for path in dict.fromkeys(path for paths in listed.values() for path in paths):
        possible = [detector for detector in KNOWN_DETECTORS if path in listed[detector]]
        # A run has thousands of files. One of them shows that its detector has strain here.
        if len(possible) == 1 and files[possible[0]]:
            files[possible[0]].append(path)
            continue
        tried = possible if len(possible) == 1 else KNOWN_DETECTORS
        holders = [each for each in tried if _holds_strain(path, each, channels.get(each), path == name)]
        if len(holders) == len(KNOWN_DETECTORS):  # so its contents name none
            is_by_folder = is_by_folder or not named_detectors(path)
            holders = _named_in(path)
        for detector in set(holders) & set(possible):
            files[detector].append(path)
    # A whole folder is read with more care than a list of files: notes in it draw a warning, not an error.
    return {detector: paths if is_by_folder else [name] for detector, paths in files.items() if paths}


def _holds_strain(path: Path, detector: str, channel: str | None, was_typed: bool) -> bool:
    """Whether the file can be read as the `detector`'s strain. A damaged file raises an error."""
    try:
        summary = Summary.of(StrainFile(path, detector, channel))
    except UnexpectedKindError:
        if was_typed or is_meant_as_strain(path):
            raise
        return False
    if was_typed and not (summary.segments or summary.mask_segments or summary.is_foreign):
        raise InputError(f"{path}: {summary.absence}")
    return bool(summary.segments or summary.mask_segments if was_typed else _strain_in(summary))


def _strain_in(summary: Summary) -> list[list[float]]:
    return without_non_strain(summary, has_named_strain=True).segments


def _named_in(path: Path) -> list[str]:
    """Return the one detector in the name of a file, or else of its folder."""
    named = set(named_detectors(path) or named_detectors(path.absolute().parent))
    if len(named) != 1:
        raise InputError(
            f"{path}: nothing says which detector it is from; put one of {', '.join(KNOWN_DETECTORS)} in its "
            "name, or give it as --strain DETECTOR=PATH"
        )
    return list(named)
