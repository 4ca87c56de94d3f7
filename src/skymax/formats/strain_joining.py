"""Joining the stretches of one detector's strain, from one file or many, into one series with its marks."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from skymax.errors import InputError
from skymax.formats import limits
from skymax.formats.masks import Marks
from skymax.strain.rates import resampled_beside
from skymax.strain.segments import merged
from skymax.strain.series import HardwareInjection, QualityFlag, Strain

# Two files' samples are aligned if their times agree to this share of a sample. GPS times round by less.
_CLOCK_TOLERANCE = 0.02
# Overlapping samples agree to this share of the largest, which allows for a copy in single precision.
_SAME_SAMPLES = 1e-6
_GPS_ROUNDING_S = 1e-5  # marks that are this close in time count as touching


def joined(stretches: list[tuple[Strain, str]], detector: str, most_missing: float = np.inf) -> Strain:
    """Join stretches of strain into one series at their lowest sample rate, with NaN in the gaps.

    Overlapping stretches of one rate must hold the same samples. A stretch whose samples fall between those
    of the first is moved, with a warning, if it follows a gap. Otherwise it is refused.

    stretches: each stretch with the name of its file, in any order
    most_missing: the most samples that the gaps may add up to
    """
    if len(stretches) == 1:
        return stretches[0][0]
    rate = min(stretch.sample_rate for stretch, _ in stretches)
    slow = [(stretch, name) for stretch, name in stretches if stretch.sample_rate == rate]
    if len(slow) < len(stretches):
        # A faster stretch is resampled only where the slower ones have nothing.
        fast = [pair for pair in stretches if pair[0].sample_rate > rate]
        slow_strain = joined(slow, detector, most_missing)
        resampled = resampled_beside(joined(fast, detector, most_missing), slow_strain)
        stretches = [(slow_strain, slow[0][1]), (resampled, fast[0][1])]
    # Each stretch is given its offset in the joined series, and its gap and its alignment are checked.
    stretches = sorted(stretches, key=lambda stretch: stretch[0].start)
    earliest, first_path = stretches[0]
    offsets, length, missing = [], 0, 0  # all in samples
    for stretch, path in stretches:
        exact = (stretch.start - earliest.start) * rate
        offsets.append(round(exact))
        gap = offsets[-1] - length
        missing += max(gap, 0)
        if missing > most_missing:
            raise InputError(
                f"{path}: starts {gap / rate:,.0f} s after the file before it ends, and gaps may add up to "
                f"{most_missing / rate:,.0f} s at this sample rate; only `skymax search` takes longer ones"
            )
        if abs(exact - offsets[-1]) > _CLOCK_TOLERANCE:
            cause = f"{path}: its samples fall between those of {first_path}"
            if gap <= 1:
                raise InputError(f"{cause}, so they cannot be joined; search the files separately")
            shift = 1e3 * (offsets[-1] - exact) / rate
            logging.getLogger(__name__).warning("%s: %s, and are moved by %.2g ms", detector, cause, shift)
        length = max(length, offsets[-1] + len(stretch.samples))
    limits.require_size(first_path, "the strain with the files after it", 8 * length, limits.MAX_ARRAY_BYTES)
    # The samples are copied in. `filled` is the end of those so far, so a stretch before it is an overlap.
    samples, filled = np.full(length, np.nan), 0
    for offset, (stretch, path) in zip(offsets, stretches, strict=True):
        target = samples[offset : offset + len(stretch.samples)]
        if offset >= filled:
            target[:], filled = stretch.samples, offset + len(target)
            continue
        filled = max(filled, offset + len(target))
        # A NaN on either side never counts as a difference, so one file can fill another's missing samples.
        largest = np.nan_to_num(np.abs(stretch.samples)).max()
        if (differs := np.abs(target - stretch.samples) > _SAME_SAMPLES * largest).any():
            time = stretch.start + np.argmax(differs) / rate
            other = next(name for earlier, name in stretches if time < earlier.start + earlier.duration)
            raise InputError(
                f"{path}: overlaps {other} with different samples, from GPS {time:.3f}; drop one"
            )
        np.copyto(target, stretch.samples, where=np.isnan(target))
    return Strain(samples, earliest.start, rate)


def marked(strain: Strain, all_marks: Sequence[Marks]) -> Strain:
    """Return `strain` with the quality flags and hardware injections of its files' masks (see `masks`).

    A mark that runs on through many files becomes one.
    """
    flags = _united([flag for marks in all_marks for flag in marks.flags])
    injections = _united([injection for marks in all_marks for injection in marks.injections])
    return replace(
        strain,
        hardware_injections=tuple(HardwareInjection(*mark) for mark in injections),
        quality_flags=tuple(QualityFlag(*mark) for mark in flags),
    )


def _united(marks: Sequence[tuple[float, float, Any]]) -> list[tuple[float, float, Any]]:
    """Sort the marks, each a GPS start, an end and a label, and merge those of one label that touch."""
    return sorted(
        (start, end, label)
        for label in {mark[2] for mark in marks}
        for start, end in merged([mark[:2] for mark in marks if mark[2] == label], _GPS_ROUNDING_S).tolist()
    )
