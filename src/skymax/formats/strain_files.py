"""One detector's strain from any number of files, folders and lists, with all else among them left out."""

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
_MOST_WARNINGS = 20
# GWOSC and the detectors name strain as H-H1_DESCRIPTION-START-DURATION.
_STRAIN_FILE_NAME = re.compile(r"([GHIKLV])-\1[12]\w*-[0-9]+-[0-9]+\.")
_BINARY_ENDINGS = (".hdf5", ".hdf", ".h5", ".gwf", ".npy")
_log = logging.getLogger(__name__)


class Summary(NamedTuple):
    """What a file holds for one detector, in JSON's own types.

    kind: the name of its `Kind`
    spans, mask_spans: the GPS spans of its strain, and of its masks
    channel, rates: of its strain; the rates are in Hz
    longest_s: the duration of its longest unbroken series, such as one frame
    absence: why it holds no strain, if it holds none
    is_foreign: whether that is because it is another detector's, or skymax's own output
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
            # The name may be spelt another way when the summary is next used.
            str(file.absence or "").removeprefix(f"{file.path}: "),
            isinstance(file.absence, OtherDetectorError | SkymaxOutputError),
            file.notes,
            [str(source.absolute()) for source in file.sources],
        )


def usable_files(
    names: Sequence[str | Path], detector: str, summarise: Callable[[Path], Summary]
) -> dict[Path, Summary]:
    """The files among `names` that hold the detector's strain or its masks.

    A sound file without strain is left out with a warning, if it is a frame or was only found in a folder
    or a list. A damaged file is always an error, since leaving it out could lose a signal.
    """
    summaries, is_optional, left_out = dict[Path, Summary](), dict[Path, bool](), list[str]()
    for path, is_found in strain_paths(names, detector):
        try:
            summary = summaries[path] = summarise(path)
        except UnexpectedKindError as error:
            if not is_found or _is_meant_as_strain(path):
                raise
            left_out.append(str(error))
        else:
            is_optional[path] = is_found or (summary.kind == Kind.GWF.name and not summary.is_foreign)
    has_named_strain = any(is_named_strain(summary.channel) for summary in summaries.values())
    summaries = {
        path: _unless_other_series(summary, has_named_strain) if is_optional[path] else summary
        for path, summary in summaries.items()
    }
    strain_segments = merged(
        [span for summary in summaries.values() for span in summary.segments], TOUCHING_S
    )
    for path, summary in summaries.items():
        if summary.segments:
            continue
        message, has_masks = f"{path}: {summary.absence}", bool(summary.mask_segments)
        is_damaged = summary.kind == Kind.TEXT.name and _is_meant_as_strain(path) and not summary.is_foreign
        if is_damaged or not (is_optional[path] or has_masks):
            raise InputError(message)
        # A state vector in a file of its own is no loss, if other files hold the strain for its time.
        is_covered = (
            has_masks and seconds_in(without(merged(summary.mask_segments), strain_segments)) < TOUCHING_S
        )
        if not (is_covered or (summary.is_foreign and detector not in named_detectors(path))):
            left_out.append(message)
    if not len(strain_segments):
        raise InputError(_nothing_found(Path(names[0]), detector, left_out))
    _warn(detector, [f"a file is left out: {message}" for message in left_out])
    _warn(detector, list(dict.fromkeys(note for summary in summaries.values() for note in summary.notes)))
    return {path: summary for path, summary in summaries.items() if summary.segments or summary.mask_segments}


def _is_meant_as_strain(path: Path) -> bool:
    """For a file that is empty, or holds words or unknown bytes: is it a failed download, and not a note?"""
    return path.suffix.lower() in _BINARY_ENDINGS or bool(_STRAIN_FILE_NAME.match(path.name))


def _unless_other_series(summary: Summary, has_named_strain: bool) -> Summary:
    """A file's only series is taken for strain, but not if its name or its rate says that it is none."""
    if not summary.segments or is_named_strain(summary.channel):
        return summary
    if has_named_strain and is_auxiliary_name(summary.channel):
        return summary._replace(segments=[], absence=f"holds no strain, only {summary.channel}")
    # GWOSC's layout holds nothing but strain. So does any series whose spacing was mistaken for its rate.
    is_gwosc = summary.kind == Kind.HDF.name and not summary.channel
    is_table = summary.kind in (Kind.TEXT.name, Kind.NPY.name)
    if not is_gwosc and (0 if is_table else 1 / LOWEST_RATE_HZ) < summary.rates[-1] <= _FASTEST_MONITOR_HZ:
        return summary._replace(segments=[], absence=f"holds no strain: its rate is {summary.rates[-1]:g} Hz")
    return summary


def _nothing_found(name: Path, detector: str, left_out: list[str]) -> str:
    if name.is_dir():
        return (
            f"{name}: is a folder with no strain files of {detector}{''.join(f'; {m}' for m in left_out[:1])}"
        )
    return left_out[0] if left_out else f"{name}: lists no strain files of {detector}"


def _warn(detector: str, messages: list[str]) -> None:
    for message in messages[:_MOST_WARNINGS]:
        _log.warning("%s: %s", detector, message)
    if len(messages) > _MOST_WARNINGS:
        _log.warning("%s: and so for %d more files", detector, len(messages) - _MOST_WARNINGS)


def read_strain_files(names: Sequence[str | Path], detector: str, channel: str | None = None) -> Strain:
    """All of these files, folders or lists, as one series."""
    opened: dict[Path, StrainFile] = {}
    usable = usable_files(
        names, detector, lambda path: Summary.of(opened.setdefault(path, StrainFile(path, detector, channel)))
    )
    parts = [(part, str(path)) for path in usable if usable[path].segments for part in opened[path].read()]
    return marked(joined(parts, detector, _MOST_MISSING), [opened[path].marks for path in usable])
