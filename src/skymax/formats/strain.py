"""One detector's strain in one file of HDF5, GWF, .npy or text, with what the masks beside it say."""

import functools
import logging
import math
from pathlib import Path

import numpy as np

from skymax.errors import InputError
from skymax.formats import limits
from skymax.formats.channels import choose_strain, owner
from skymax.formats.file_types import Kind, identify, one_line
from skymax.formats.gwf import gwf_series
from skymax.formats.masks import Marks, is_mask, known_bits, read_marks
from skymax.formats.stored_series import NoStrainError, StoredSeries
from skymax.formats.strain_columns import npy_series, text_series
from skymax.formats.strain_hdf import hdf_series
from skymax.formats.strain_joining import joined, marked
from skymax.strain.segments import merged, seconds_in, without
from skymax.strain.series import Strain, sample_range

Span = tuple[float, float]
ALL_TIME = (-np.inf, np.inf)
_LATEST_GPS = 1e10  # the year 2296. A later start is in the wrong unit, and too coarse to place a sample.
_log = logging.getLogger(__name__)


def read_strain(path: str | Path, detector: str, channel: str | None = None, span: Span = ALL_TIME) -> Strain:
    """Read the strain of `detector` within a GPS `span`, with NaN wherever data is missing.

    `channel` is needed only if several could be meant. GWOSC's HDF5, text and .npy have no channels.
    """
    file = StrainFile(path, detector, channel)
    if file.absence:
        raise file.absence
    for note in file.notes:
        _log.warning("%s: %s", detector, note)
    parts = file.read(span) or [Strain(np.zeros(0), file.stretches[0].start, file.stretches[0].rate)]
    return marked(joined([(part, str(path)) for part in parts], detector), [file.marks])


class StrainFile:
    """Opening a file reads only its headers, unless it is a table of times and strain.

    GWF, text and .npy cannot be read in part, so this object keeps what it has decoded of those.

    stretches: the unbroken stretches of the detector's strain, in order of time
    absence: why there are none, in a sound file that holds something else. A damaged file raises an error.
    masks: the detector's masks and state vectors whose bits are known
    sources: the other files from which an HDF5 file takes its samples
    notes: what the user should be warned of
    """

    def __init__(self, path: str | Path, detector: str, channel: str | None = None) -> None:
        self.path, self._detector = path, detector
        self.kind = identify(
            path, "strain in HDF5, GWF, .npy or text", Kind.HDF, Kind.GWF, Kind.NPY, Kind.TEXT
        )
        self.absence: NoStrainError | None = None
        stored, strain = list[StoredSeries](), list[StoredSeries]()
        try:
            stored = self._stored_series()
            strain = choose_strain(path, stored, detector, channel)
        except NoStrainError as error:
            self.absence = error
        masks = [series for series in stored if is_mask(series) and owner(series.channel) in (detector, None)]
        self.masks = [mask for mask in masks if known_bits(mask) is not None]
        self.sources = sorted({source for series in strain + self.masks for source in series.inspect()})
        for series in strain + self.masks:
            self._require_time_axis(series)
        for series in strain:
            if len(series.shape) != 1 or not series.count or series.dtype.kind != "f":
                raise InputError(
                    f"{path}: expected floating-point strain, found {series.dtype} of shape {series.shape}"
                )
        self.stretches = sorted(strain, key=lambda series: series.start)
        self.notes = list(dict.fromkeys(_not_understood(mask) for mask in masks if known_bits(mask) is None))
        if self.kind is Kind.GWF and strain and (seconds := _seconds_without(strain, stored)) >= 1:
            self.notes.append(
                f"{path} has {seconds:g} s of frames without {strain[0].channel}, which are a gap"
            )
        if channel is not None and strain and not strain[0].channel:
            self.notes.append(f"{path} holds one unnamed series, so the channel {channel} is not used")

    def _stored_series(self) -> list[StoredSeries]:
        if self.kind is Kind.GWF:
            return gwf_series(self.path)
        if self.kind is Kind.HDF:
            return hdf_series(self.path, self._detector)
        return [npy_series(self.path) if self.kind is Kind.NPY else text_series(self.path, self._detector)]

    def _require_time_axis(self, series: StoredSeries) -> None:
        if not (abs(series.start) < _LATEST_GPS and 1e-9 < series.spacing < 1e9):
            raise InputError(
                f"{self.path}: has an impossible time axis: start {series.start:g} s, "
                f"spacing {series.spacing:g} s"
            )

    def read(self, span: Span = ALL_TIME) -> list[Strain]:
        """Each stretch's samples within the GPS `span`, with NaN where a mask says that there are no data."""
        parts = []
        for series in self.stretches:
            if series.start >= span[1] or series.end <= span[0]:
                continue
            rows = sample_range(series.start, series.rate, series.count, span)
            limits.require_size(self.path, "the strain", 8 * (rows.stop - rows.start), limits.MAX_ARRAY_BYTES)
            if rows.stop > rows.start:
                samples = series.load(rows).astype(np.float64)
                samples[np.isinf(samples)] = math.nan
                parts.append(Strain(samples, series.start + rows.start / series.rate, series.rate))
                for missing in self.marks.missing:
                    first, stop = (max(round((time - parts[-1].start) * series.rate), 0) for time in missing)
                    samples[first:stop] = math.nan
        return parts

    @functools.cached_property
    def marks(self) -> Marks:
        """What all of the file's masks say."""
        found = Marks([], [], [])
        for mask in self.masks:
            if (marks := read_marks(mask)) is None:
                _log.warning(
                    "%s: %s", self._detector, _not_understood(mask, "its values are not whole numbers")
                )
            else:
                found.missing.extend(marks.missing)
                found.flags.extend(marks.flags)
                found.injections.extend(marks.injections)
        return found


def _seconds_without(strain: list[StoredSeries], stored: list[StoredSeries]) -> float:
    """The time for which a file holds other channels, but no strain."""
    if {series.start for series in stored} <= {series.start for series in strain}:  # quick, for short frames
        return 0.0
    covered = merged([(series.start, series.start + series.count * series.spacing) for series in stored])
    return seconds_in(without(covered, [(series.start, series.end) for series in strain]))


def _not_understood(mask: StoredSeries, cause: str = "skymax does not know its bits") -> str:
    """The note does not name the file, so that a thousand frames draw one warning."""
    return (
        f"the state vector {one_line(mask.channel)} is not read, as {cause}; "
        "give the times that it marks as bad in a veto file"
    )
