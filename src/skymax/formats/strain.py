"""Reading one detector's strain from one file of HDF5, GWF, .npy or text, with the masks beside it.

`strain_files` and `strain_index` build on this for many files. `masks` explains masks and their marks.
"""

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

Interval = tuple[float, float]  # a GPS start and end
ALL_TIME = (-np.inf, np.inf)
_LATEST_GPS = 1e10  # the year 2296. A later start is in the wrong unit, and too coarse to place a sample.
_log = logging.getLogger(__name__)


def read_strain(
    path: str | Path, detector: str, channel: str | None = None, span: Interval = ALL_TIME
) -> Strain:
    """Read the strain of `detector` from one file, with NaN wherever data are missing.

    channel: is needed only if several could be meant. GWOSC's HDF5, text and .npy have no channels.
    span: the GPS start and end of what is read
    """
    file = StrainFile(path, detector, channel)
    if file.absence:
        raise file.absence
    for note in file.notes:
        _log.warning("%s: %s", detector, note)
    stretches = file.read(span) or [Strain(np.zeros(0), file.stretches[0].start, file.stretches[0].rate)]
    return marked(joined([(stretch, str(path)) for stretch in stretches], detector), [file.marks])


class StrainFile:
    """One file's strain and masks for one detector, whose samples are read on demand.

    Opening a file reads only its headers, unless it is a table of times and strain. GWF, text and .npy cannot
    be read in part, so this object keeps what it has decoded of those.

    kind: the file's format
    stretches: the unbroken stretches of the detector's strain, in order of time
    absence: the error that says why there are no stretches, if the file is sound but holds something else. It
        is kept for the caller to raise or pass over. A damaged file raises its error at once.
    masks: the detector's masks and state vectors whose bits are known
    sources: the other files from which an HDF5 file takes its samples
    notes: what the user should be warned of
    """

    def __init__(self, path: str | Path, detector: str, channel: str | None = None) -> None:
        self.path, self._detector = path, detector
        kinds = (Kind.HDF, Kind.GWF, Kind.NPY, Kind.TEXT)
        self.kind = identify(path, "strain in HDF5, GWF, .npy or text", *kinds)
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
        if self.kind is Kind.GWF and strain and (seconds := _seconds_without_strain(strain, stored)) >= 1:
            note = f"{path} has {seconds:g} s of frames without {strain[0].channel}, which are a gap"
            self.notes.append(note)
        if channel is not None and strain and not strain[0].channel:
            self.notes.append(f"{path} holds one unnamed series, so the channel {channel} is not used")

    def _stored_series(self) -> list[StoredSeries]:
        """List all the file's time series, with the reader for its format."""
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

    def read(self, span: Interval = ALL_TIME) -> list[Strain]:
        """Return the part of each stretch that lies between the GPS start and end in `span`.

        Samples are NaN where they were infinite, or where a mask says that there are no data.
        """
        stretches = []
        for series in self.stretches:
            if series.start >= span[1] or series.end <= span[0]:
                continue
            rows = sample_range(series.start, series.rate, series.count, span)
            limits.require_size(self.path, "the strain", 8 * (rows.stop - rows.start), limits.MAX_ARRAY_BYTES)
            if rows.stop > rows.start:
                samples = series.load(rows).astype(np.float64)
                samples[np.isinf(samples)] = math.nan
                start = series.start + rows.start / series.rate
                for missing in self.marks.missing:
                    first, stop = (max(round((time - start) * series.rate), 0) for time in missing)
                    samples[first:stop] = math.nan
                stretches.append(Strain(samples, start, series.rate))
        return stretches

    @functools.cached_property
    def marks(self) -> Marks:
        """The missing data, quality flags and hardware injections that all of the file's masks mark."""
        combined = Marks([], [], [])
        for mask in self.masks:
            if (marks := read_marks(mask)) is None:
                note = _not_understood(mask, "its values are not whole numbers")
                _log.warning("%s: %s", self._detector, note)
            else:
                combined.missing.extend(marks.missing)
                combined.flags.extend(marks.flags)
                combined.injections.extend(marks.injections)
        return combined


def _seconds_without_strain(strain: list[StoredSeries], stored: list[StoredSeries]) -> float:
    """Return the seconds that some of a file's `stored` series cover, but its `strain` series do not."""
    if {series.start for series in stored} <= {series.start for series in strain}:  # quick, for short frames
        return 0.0
    covered = merged([(series.start, series.start + series.count * series.spacing) for series in stored])
    return seconds_in(without(covered, [(series.start, series.end) for series in strain]))


def _not_understood(mask: StoredSeries, cause: str = "skymax does not know its bits") -> str:
    """Return the warning that a mask is ignored. It names no file, so a thousand frames draw only one."""
    return (
        f"the state vector {one_line(mask.channel)} is not read, as {cause}; "
        "give the times that it marks as bad in a veto file"
    )
