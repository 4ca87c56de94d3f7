"""Stretches of one detector's strain, joined into one series."""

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

# Files are on one clock if their samples are within this share of a step. GPS times round by less.
_CLOCK_TOLERANCE = 0.02
# Overlapping samples agree to this share of the largest, which allows for a copy in single precision.
_SAME_SAMPLES = 1e-6
_GPS_ROUNDING_S = 1e-5


def joined(parts: list[tuple[Strain, str]], detector: str, most_missing: float = np.inf) -> Strain:
    """Named parts, in any order, as one series at their lowest rate, with NaN in the gaps between them."""
    if len(parts) == 1:
        return parts[0][0]
    rate = min(part.sample_rate for part, _ in parts)
    slow = [(part, name) for part, name in parts if part.sample_rate == rate]
    if len(slow) < len(parts):
        # A faster part is resampled only where the slower ones have nothing.
        whole, fast = (
            joined(slow, detector, most_missing),
            [pair for pair in parts if pair[0].sample_rate > rate],
        )
        parts = [
            (whole, slow[0][1]),
            (resampled_beside(joined(fast, detector, most_missing), whole), fast[0][1]),
        ]
    parts = sorted(parts, key=lambda part: part[0].start)
    (earliest, first_path), offsets, length, missing = parts[0], [], 0, 0
    for part, path in parts:
        offsets.append(round(exact := (part.start - earliest.start) * rate))
        gap = offsets[-1] - length
        if (missing := missing + max(gap, 0)) > most_missing:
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
        length = max(length, offsets[-1] + len(part.samples))
    limits.require_size(first_path, "the strain with the files after it", 8 * length, limits.MAX_ARRAY_BYTES)
    samples, filled = np.full(length, np.nan), 0
    for offset, (part, path) in zip(offsets, parts, strict=True):
        place = samples[offset : offset + len(part.samples)]
        if offset >= filled:
            place[:], filled = part.samples, offset + len(place)
            continue
        filled, size = max(filled, offset + len(place)), np.nan_to_num(np.abs(part.samples)).max()
        if (differs := np.abs(place - part.samples) > _SAME_SAMPLES * size).any():
            time = part.start + np.argmax(differs) / rate
            other = next(name for earlier, name in parts if time < earlier.start + earlier.duration)
            raise InputError(
                f"{path}: overlaps {other} with different samples, from GPS {time:.3f}; drop one"
            )
        np.copyto(place, part.samples, where=np.isnan(place))
    return Strain(samples, earliest.start, rate)


def marked(strain: Strain, all_marks: Sequence[Marks]) -> Strain:
    """`strain` with the masks' flags and injections. A mark that runs on through many files becomes one."""
    flags = _united([flag for marks in all_marks for flag in marks.flags])
    injections = _united([injection for marks in all_marks for injection in marks.injections])
    return replace(
        strain,
        hardware_injections=tuple(HardwareInjection(*mark) for mark in injections),
        quality_flags=tuple(QualityFlag(*mark) for mark in flags),
    )


def _united(marks: Sequence[tuple[float, float, Any]]) -> list[tuple[float, float, Any]]:
    """Each mark is a GPS start, an end and a label. Those of one label that touch are merged."""
    return sorted(
        (start, end, label)
        for label in {mark[2] for mark in marks}
        for start, end in merged([mark[:2] for mark in marks if mark[2] == label], _GPS_ROUNDING_S).tolist()
    )
