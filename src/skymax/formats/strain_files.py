"""One detector's strain from any number of files and folders."""

import logging
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from skymax.errors import InputError
from skymax.formats import limits
from skymax.formats.strain import read_strain
from skymax.strain.rates import resampled_beside
from skymax.strain.series import Strain

# Gaps are held as NaNs, so their samples are limited: this is 256 MiB, or 8,192 s at 4,096 Hz.
_MOST_MISSING = 2**25
# Files are on one clock if their samples are within this share of a step. GPS times round by less.
_CLOCK_TOLERANCE = 0.02
# Overlapping samples agree to this share of the largest, which allows for a copy in single precision.
_SAME_SAMPLES = 1e-6
_ENDING = re.compile(r"\.(hdf5?|h5|gwf|(npy|txt|dat|csv)(\.gz)?)$", re.I)
_DETECTOR = re.compile(r"(?<![A-Za-z0-9])([HLVKI]1)(?![A-Za-z0-9])")


def strain_paths(names: Sequence[str | Path], detector: str) -> list[tuple[Path, bool]]:
    """The files that `names` stand for, each with whether it was only found in a folder.

    A folder gives its files at any depth that end like strain, unless their names are another detector's.
    """
    found = []
    for name in map(Path, names):
        if not name.is_dir():
            found.append((name, False))
            continue
        inside = [
            path
            for path in sorted(name.rglob("*"))
            if path.is_file() and _ENDING.search(path.name) and not path.name.startswith(".")
            if detector in (_DETECTOR.findall(path.name) or [detector])
        ]
        if not inside:
            raise InputError(f"{name}: is a folder with no strain files of {detector}")
        found += [(path, True) for path in inside]
    return list(dict(found).items())


def read_strain_files(names: Sequence[str | Path], detector: str, channel: str | None = None) -> Strain:
    """All of these files or folders, as one series."""
    parts = [(read_strain(path, detector, channel), str(path)) for path, _ in strain_paths(names, detector)]
    return joined(parts, detector, _MOST_MISSING)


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
    flags = sorted({flag for part, _ in parts for flag in part.quality_flags})
    return Strain(samples, earliest.start, rate, tuple(injections), tuple(flags))
