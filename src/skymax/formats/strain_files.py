"""One detector's strain from any number of files."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from skymax.errors import InputError
from skymax.formats import limits
from skymax.formats.strain import read_strain
from skymax.strain.series import Strain

# Gaps are held as NaNs, so their samples are limited: this is 256 MiB, or 8,192 s at 4,096 Hz.
_MOST_MISSING = 2**25
# Files are on one clock if their samples are within this share of a step. GPS times round by less.
_CLOCK_TOLERANCE = 0.02
# Overlapping samples agree to this share of the largest, which allows for a copy in single precision.
_SAME_SAMPLES = 1e-6


def read_strain_files(paths: Sequence[str | Path], detector: str, channel: str | None = None) -> Strain:
    """Join the files, in any order, into one series with NaN in the gaps between them."""
    parts = sorted(((read_strain(path, detector, channel), path) for path in paths), key=lambda p: p[0].start)
    earliest, first_path = parts[0]
    if len(parts) == 1:
        return earliest
    rate, offsets, length, missing = earliest.sample_rate, [], 0, 0
    for part, path in parts:
        if part.sample_rate != rate:
            raise InputError(
                f"{path}: is sampled at {part.sample_rate:g} Hz, but {first_path} at {rate:g} Hz; "
                "one detector's files need one rate"
            )
        offsets.append(round(exact := (part.start - earliest.start) * rate))
        gap = offsets[-1] - length
        if (missing := missing + max(gap, 0)) > _MOST_MISSING:
            raise InputError(
                f"{path}: starts {gap / rate:,.0f} s after the file before it ends, and gaps may add up to "
                f"{_MOST_MISSING / rate:,.0f} s at this sample rate; search the files separately"
            )
        if abs(exact - offsets[-1]) > _CLOCK_TOLERANCE:
            cause = f"{path}: its samples fall between those of {first_path}"
            if gap <= 1:
                raise InputError(f"{cause}, so they cannot be joined; search the files separately")
            shift = 1e3 * (offsets[-1] - exact) / rate
            logging.getLogger(__name__).warning("%s: %s, and are moved by %.2g ms", detector, cause, shift)
        length = max(length, offsets[-1] + len(part.samples))
    limits.require_size(first_path, "the strain with the files after it", 8 * length, limits.MAX_ARRAY_BYTES)
    samples = np.full(length, np.nan)
    for offset, (part, path) in zip(offsets, parts, strict=True):
        place = samples[offset : offset + len(part.samples)]
        size = np.nan_to_num(np.abs(part.samples)).max()
        if (differs := np.abs(place - part.samples) > _SAME_SAMPLES * size).any():
            time = part.start + np.argmax(differs) / rate
            other = next(name for own, name in parts if time < own.start + own.duration)
            raise InputError(
                f"{path}: overlaps {other} with different samples, from GPS {time:.3f}; drop one"
            )
        np.copyto(place, part.samples, where=np.isnan(place))
    injections = sorted({injection for part, _ in parts for injection in part.hardware_injections})
    return Strain(samples, earliest.start, rate, tuple(injections))
