"""Reading strain from text or .npy, for `formats.strain`: two columns of times and strain, or GWOSC's one.

A folder of strain may hold other tables too. So a table that cannot be read raises a NoStrainError, which
lets it be passed over, unless its first rows look like strain. It is then damaged, and raises an InputError.
"""

import functools
import re
from pathlib import Path

import numpy as np

from skymax.errors import InputError
from skymax.formats import limits
from skymax.formats.stored_series import NoStrainError, OtherDetectorError, StoredSeries
from skymax.formats.two_columns import leading_rows, read_npy_columns, read_text_columns
from skymax.physics.parameters import Array

# A column of times may be off an even grid by this share of a step. A missing row is off by half or more.
_TIME_TOLERANCE = 0.25
_NUMBER = r"([0-9]+(?:\.[0-9]+)?)"
# These three patterns read the comments at the top of GWOSC's text files.
_STATED_RATE = re.compile(rf"{_NUMBER}\W+samples\W+per\W+second", re.I)
_STATED_TIMES = re.compile(rf"starting\W+GPS\W+{_NUMBER}(?:\W+duration\W+{_NUMBER})?", re.I)
_STATED_DETECTOR = re.compile(r"\bstrain\b.*\bfor\W+([GHKLV][12])\b")
# The field's rule for file names: OBSERVATORY-DESCRIPTION-START-DURATION.ending
_TIMES_IN_NAME = re.compile(rf"-{_NUMBER}-{_NUMBER}(?:\.[A-Za-z]+)*$")
_LONGEST_LINE_BYTES = 128  # of one number, with room for padding and for UTF-16
# Times of strain rise by less than this (s) a row. Those of segments, gates and events rise by more.
_LONGEST_STEP_S = 1 / 16
_LARGEST_STRAIN = 1e-12  # larger values are no sign that a column is strain


def npy_series(path: str | Path) -> StoredSeries:
    """Return the strain in a .npy file that has two columns: GPS times and strain."""
    rows = read_npy_columns(path, limits.MAX_ARRAY_BYTES, NoStrainError)
    try:
        return _with_times(path, rows)
    except InputError as error:
        raise (error if _looks_like_strain(rows[:64].tolist()) else NoStrainError(str(error))) from None


def text_series(path: str | Path, detector: str) -> StoredSeries:
    """Return the strain in a text file of one or two columns, unless its comments name another detector."""
    heading, rows = leading_rows(path)
    if (holder := _STATED_DETECTOR.search(heading)) and holder[1] != detector:
        raise OtherDetectorError(f"{path}: holds the strain of {holder[1]}, but was given for {detector}")
    rate, times = _STATED_RATE.search(heading), _STATED_TIMES.search(heading)
    # A decimal comma makes one column look like two, of which the first is a digit.
    has_no_times = all(
        len(row) == 1 or (len(row) == 2 and row[0] % 1 == 0 and abs(row[0]) < 10) for row in rows
    )
    if has_no_times and (rate or times or _looks_like_strain([row[-1:] for row in rows])):
        return _single_column(path, float(rate[1]) if rate else None, times)
    try:
        table = read_text_columns(path, "GPS time and strain", 2, limits.MAX_STRAIN_TEXT_BYTES)
        return _with_times(path, table)
    except InputError as error:
        raise (error if rate or _looks_like_strain(rows) else NoStrainError(str(error))) from None


def _looks_like_strain(rows: list[list[float]]) -> bool:
    """Whether a file with these first rows was meant as strain, so that a fault in it is damage.

    It takes at least 8 rows to tell. A single column must have only tiny values. With more columns, over 90%
    of the steps in the first must be as short as those of strain's times.
    """
    if len(rows) < 8:
        return False
    first = np.array([row[0] for row in rows])
    if max(map(len, rows)) == 1:
        return not (np.abs(first) > _LARGEST_STRAIN).any()
    steps = np.diff(first)
    is_tiny = any(0 < abs(value) < _LARGEST_STRAIN for row in rows for value in row[1:])
    # Times with too few digits do not rise at all, but nor does a constant column of another table.
    return bool(np.mean((steps >= 0) & (steps < _LONGEST_STEP_S)) > 0.9 and (steps.any() or is_tiny))


def _single_column(path: str | Path, rate: float | None, stated: re.Match[str] | None) -> StoredSeries:
    """Return the strain in a text file that has no column of times, as GWOSC's have not.

    The comments give the rate, start and duration. Without them, the file's name gives the last two. If the
    rate and the duration are both known, the samples are not read until they are needed.

    rate: the sample rate (Hz) in the comments, if any
    stated: the match of `_STATED_TIMES` in the comments, if any
    """
    times = stated or _TIMES_IN_NAME.search(Path(path).name)
    if times is None or not (rate or times[2]):
        raise InputError(
            f"{path}: has one column, and neither its comments nor its name give its times; add a column of "
            "GPS times, or end the name with -START-DURATION.txt"
        )
    start, duration = float(times[1]), float(times[2] or 0)
    if rate and duration:
        count = round(rate * duration)
        limits.require_size(path, "the strain that it announces", 8 * count, limits.MAX_ARRAY_BYTES)
        # Missing data are rows of nan, which gzip shrinks beyond the usual limit.
        size_limits = (_LONGEST_LINE_BYTES * count + limits.MIB, np.inf)
    else:
        count, size_limits = 0, (limits.MAX_STRAIN_TEXT_BYTES, limits.MAX_GZIP_RATIO)

    @functools.cache
    def samples() -> Array:
        column = read_text_columns(path, "strain", 1, *size_limits).ravel()
        if count and len(column) != count:
            raise InputError(
                f"{path}: has {len(column):,} samples, but {duration:g} s at {rate:g} Hz need {count:,}"
                f"{'; it is cut off' if len(column) < count else ''}"
            )
        return column

    # Without both a rate and a duration `count` is 0, so the file must be read now to count its samples.
    count = count or len(samples())
    if not rate and (not duration or count % duration):
        raise InputError(f"{path}: its {count:,} samples do not fill the {duration:g} s in its name evenly")
    spacing = 1 / rate if rate else duration / count
    return StoredSeries("", start, spacing, (count,), np.dtype(float), lambda rows: samples()[rows])


def _with_times(path: str | Path, rows: Array) -> StoredSeries:
    """Return the series in a table of GPS times and strain, (sample, 2). The times must be evenly spaced."""
    times, samples = rows[:, 0], rows[:, 1].copy()
    if len(times) < 2 or not (np.isfinite(times).all() and times[-1] > times[0]):
        raise InputError(f"{path}: the first column must hold rising GPS times, and the second the strain")
    # A noise curve starts at a low frequency, which is far below any real GPS time.
    if times[0] < 100 and samples.min() >= 0 and 0 < np.median(samples) < _LARGEST_STRAIN:
        raise NoStrainError(f"{path}: holds no strain: with no negative value, it looks like a noise curve")
    steps = np.arange(len(times))
    rate = steps[-1] / (times[-1] - times[0])
    # Printed times are rounded, so a whole rate is taken if it fits.
    for tried in (max(round(rate), 1), rate):
        if np.abs((times - times[0]) * tried - steps).max() < _TIME_TOLERANCE:
            start = float(times[0])
            return StoredSeries("", start, 1 / tried, samples.shape, samples.dtype, samples.__getitem__)
    row = np.argmax(np.abs(np.diff(times) * rate - 1)) + 1
    raise InputError(
        f"{path}: the times are not evenly spaced: row {row} is {times[row] - times[row - 1]:g} s after the "
        "one before; write them with all their digits, and missing strain as nan"
    )
