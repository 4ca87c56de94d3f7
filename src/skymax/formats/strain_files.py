"""Choosing which of many files hold one detector's strain, and reading them all as one series.

`strain_folders` expands the user's folders and frame caches into files. This module leaves out those that
hold something else. A search makes the same choice, but reads through `strain_index`.
"""

import logging
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple, Self

from skymax.errors import InputError
from skymax.formats.channels import is_auxiliary_name, is_named_strain
from skymax.formats.file_types import Kind, UnexpectedKindError
from skymax.formats.stored_series import OtherDetectorError, SkymaxOutputError, StoredSeries
from skymax.formats.strain import StrainFile
from skymax.formats.strain_folders import named_detectors, strain_paths
from skymax.formats.strain_joining import joined, marked
from skymax.strain.segments import merged, seconds_in, without
from skymax.strain.series import Strain

# Gaps are held as NaNs, so their samples are limited: this is 256 MiB, or 8,192 s at 4,096 Hz.
_MOST_MISSING = 2**25
LOWEST_RATE_HZ = 512  # the least that conditioning takes
TOUCHING_S = 1e-3  # files this close in time leave no gap
_FASTEST_MONITOR_HZ = 16  # the rate of the slow channels, such as the range, that are kept beside strain
_MOST_WARNINGS = 20  # of one kind, after which the others are only counted
# GWOSC and the detectors name strain as H-H1_DESCRIPTION-START-DURATION.
_STRAIN_FILE_NAME = re.compile(r"([GHIKLV])-\1[12]\w*-[0-9]+-[0-9]+\.")
_BINARY_ENDINGS = (".hdf5", ".hdf", ".h5", ".gwf", ".npy")
_log = logging.getLogger(__name__)


class Summary(NamedTuple):
    """What a file holds for one detector. The fields have JSON's types, for `strain_index` to store.

    kind: the name of the file's `Kind`
    segments, mask_segments: the GPS segments that its strain covers, and that its masks cover
    channel: the name of its strain, or ""
    rates: the distinct sample rates (Hz) of its strain, in rising order
    longest_s: the duration of its longest unbroken series, such as one frame
    absence: why it holds no strain, if it holds none
    is_foreign: whether that is because it is another detector's, or skymax's output
    notes, sources: as in `StrainFile`
    """

    kind: str
    segments: list[list[float]]
    mask_segments: list[list[float]]
    channel: str
    rates: list[float]
    longest_s: float
    absence: str
    is_foreign: bool
    notes: list[str]
    sources: list[str]

    @classmethod
    def of(cls, file: StrainFile) -> Self:
        def segments(stored: list[StoredSeries]) -> list[list[float]]:
            extents = [[series.start, series.end] for series in stored]
            return merged(extents, TOUCHING_S).tolist() if len(extents) > 1 else extents

        return cls(
            file.kind.name,
            segments(file.stretches),
            segments(file.masks),
            file.stretches[0].channel if file.stretches else "",
            sorted({series.rate for series in file.stretches}),
            max((series.end - series.start for series in file.stretches), default=0.0),
            # The path is dropped, as it may be spelt another way when the summary is next used.
            str(file.absence or "").removeprefix(f"{file.path}: "),
            isinstance(file.absence, OtherDetectorError | SkymaxOutputError),
            file.notes,
            [str(source.absolute()) for source in file.sources],
        )


def usable_files(
    names: Sequence[str | Path], detector: str, summarise: Callable[[Path], Summary]
) -> dict[Path, Summary]:
    """Return the summary of each file among `names` that holds the detector's strain or its quality flags.

    An undamaged file without strain is left out with a warning, if it is a frame or was only found in a
    folder or a cache. Any other that the user named is an error. A damaged file is always an error, since
    leaving it out could lose a signal.

    names: files, folders and frame caches
    summarise: returns a file's `Summary`, by opening it or from a record of an earlier run
    """
    # A file is optional if it may be left out for holding no strain. `is_indirect` says that it was only
    # found in a folder or a cache, and `left_out` gathers the warnings.
    summaries, is_optional, left_out = dict[Path, Summary](), dict[Path, bool](), list[str]()
    for path, is_indirect in strain_paths(names, detector):
        try:
            summary = summaries[path] = summarise(path)
        except UnexpectedKindError as error:
            if not is_indirect or is_meant_as_strain(path):
                raise
            left_out.append(str(error))
        else:
            is_optional[path] = is_indirect or (summary.kind == Kind.GWF.name and not summary.is_foreign)
    # Optional files whose series proves to be some other channel lose their strain.
    has_named_strain = any(is_named_strain(summary.channel) for summary in summaries.values())
    summaries = {
        path: without_non_strain(summary, has_named_strain) if is_optional[path] else summary
        for path, summary in summaries.items()
    }
    all_segments = [segment for summary in summaries.values() for segment in summary.segments]
    strain_segments = merged(all_segments, TOUCHING_S)
    # Each file without strain is refused, or draws a warning, or is passed over in silence.
    for path, summary in summaries.items():
        if summary.segments:
            continue
        message, has_masks = f"{path}: {summary.absence}", bool(summary.mask_segments)
        is_damaged = summary.kind == Kind.TEXT.name and is_meant_as_strain(path) and not summary.is_foreign
        if is_damaged or not (is_optional[path] or has_masks):
            raise InputError(message)
        # A state vector in a separate file is no loss, if other files hold the strain for its time.
        is_covered = (
            has_masks and seconds_in(without(merged(summary.mask_segments), strain_segments)) < TOUCHING_S
        )
        # Nor is another detector's file or skymax's output, unless its name mentions this detector.
        if not (is_covered or (summary.is_foreign and detector not in named_detectors(path))):
            left_out.append(message)
    if not len(strain_segments):
        raise InputError(_nothing_found(Path(names[0]), detector, left_out))
    _warn(detector, [f"a file is left out: {message}" for message in left_out])
    _warn(detector, list(dict.fromkeys(note for summary in summaries.values() for note in summary.notes)))
    return {path: summary for path, summary in summaries.items() if summary.segments or summary.mask_segments}


def is_meant_as_strain(path: Path) -> bool:
    """Whether a file's name marks it as strain. If it holds none, it is a failed download, not a note."""
    return path.suffix.lower() in _BINARY_ENDINGS or bool(_STRAIN_FILE_NAME.match(path.name))


def without_non_strain(summary: Summary, has_named_strain: bool) -> Summary:
    """Return `summary` unchanged, unless its series' name or rate shows that it is not strain.

    `channels.choose_strain` takes a file's only series for strain, whatever it is, so a folder's auxiliary
    channels and slow monitors (such as the range) would be taken too. For those, the result has no `segments`
    and says why in `absence`.

    has_named_strain: whether any of the detector's files has a channel whose name says that it is strain
    """
    if not summary.segments or is_named_strain(summary.channel):
        return summary
    # A name such as H1:PEM-EY_MAG counts against a series only if another file has one named like strain.
    if has_named_strain and is_auxiliary_name(summary.channel):
        return summary._replace(segments=[], absence=f"holds no strain, only {summary.channel}")
    # A series of up to `_FASTEST_MONITOR_HZ` is a monitor. Two kinds of slow series are strain with a wrong
    # rate, and are kept so that the user gets an error about that rate later:
    # - one in GWOSC's HDF5 layout (whose channel is ""), which holds nothing but strain;
    # - one of at most 1 / `LOWEST_RATE_HZ`, as when 4096 Hz was stored as the spacing and reads as 1/4096 Hz.
    #   Text and .npy tables store no spacing to mix up, so in them even such a rate is a monitor's.
    is_gwosc = summary.kind == Kind.HDF.name and not summary.channel
    is_table = summary.kind in (Kind.TEXT.name, Kind.NPY.name)
    slowest_monitor_hz = 0 if is_table else 1 / LOWEST_RATE_HZ
    if not is_gwosc and slowest_monitor_hz < summary.rates[-1] <= _FASTEST_MONITOR_HZ:
        return summary._replace(segments=[], absence=f"holds no strain: its rate is {summary.rates[-1]:g} Hz")
    return summary


def _nothing_found(name: Path, detector: str, left_out: list[str]) -> str:
    """Return the error message for when `name` gave no strain. `left_out` says why files were passed over."""
    if name.is_dir():
        cause = f"; {left_out[0]}" if left_out else ""
        return f"{name}: is a folder with no strain files of {detector}{cause}"
    return left_out[0] if left_out else f"{name}: lists no strain files of {detector}"


def _warn(detector: str, messages: list[str]) -> None:
    for message in messages[:_MOST_WARNINGS]:
        _log.warning("%s: %s", detector, message)
    if len(messages) > _MOST_WARNINGS:
        _log.warning("%s: and so for %d more files", detector, len(messages) - _MOST_WARNINGS)


def read_strain_files(names: Sequence[str | Path], detector: str, channel: str | None = None) -> Strain:
    """Read all the detector's strain in these files, folders or caches, as one series with NaN in gaps."""
    opened: dict[Path, StrainFile] = {}
    usable = usable_files(
        names, detector, lambda path: Summary.of(opened.setdefault(path, StrainFile(path, detector, channel)))
    )
    with_strain = [path for path in usable if usable[path].segments]
    stretches = [(stretch, str(path)) for path in with_strain for stretch in opened[path].read()]
    return marked(joined(stretches, detector, _MOST_MISSING), [opened[path].marks for path in usable])
