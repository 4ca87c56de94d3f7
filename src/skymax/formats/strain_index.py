"""An index of which files hold one detector's strain at which times, so a search can read a chunk at a time.

The index also holds a fingerprint of each file's content, from which a search knows which jobs to run again.
"""

import contextlib
import hashlib
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from skymax.errors import InputError
from skymax.formats.documents import write_json
from skymax.formats.identity import digest, file_identity, file_stamp
from skymax.formats.strain import StrainFile
from skymax.formats.strain_files import LOWEST_RATE_HZ, TOUCHING_S, Summary, usable_files
from skymax.formats.strain_joining import joined, marked
from skymax.physics.parameters import Array
from skymax.strain.chunks import CHUNK_S
from skymax.strain.segments import merged
from skymax.strain.series import Strain

# A search reads forwards, but steps back by up to half a chunk for a better PSD. A file stays open, with what
# has been decoded of it, until a read is further from it than this (s).
_KEPT_WITHIN_S = 0.6 * CHUNK_S


class Entry(NamedTuple):
    """One unbroken stretch of time that one file covers.

    name: the file's path
    start, end: in GPS seconds
    identity: a fingerprint of the file's content
    rate: of the strain in Hz, or 0 where the file holds only masks
    kind, longest_s: as in `Summary`. They serve to forecast the cost of reading.
    """

    name: str
    start: float
    end: float
    identity: str
    rate: float
    kind: str = ""
    longest_s: float = 0.0


class SummaryCache:
    """A cache of strain files' summaries and fingerprints, kept as JSON at `path` between runs.

    An entry holds for as long as the `FileStamp`s of its file, and of that file's sources, are unchanged.
    """

    def __init__(self, path: Path) -> None:
        self._path, self._saved, self._current = path, dict[str, Any](), dict[str, Any]()
        with contextlib.suppress(OSError, ValueError, TypeError):
            self._saved = dict(json.loads(path.read_text()))

    def recall(self, path: Path, detector: str, channel: str | None) -> tuple[Summary, str]:
        """Return the file's summary, and the fingerprint of its content. An unchanged file is not opened."""
        key = json.dumps([str(path.absolute()), detector, channel])
        with contextlib.suppress(OSError, LookupError, TypeError, ValueError):
            stamps, identity, fields = self._saved[key]
            summary = Summary(*fields)
            if stamps == [list(file_stamp(name)) for name in (str(path), *summary.sources)]:
                self._current[key] = self._saved[key]
                return summary, identity
        # The stamp is taken first, so that a file which changes while it is read is read again next time.
        stamps = [list(file_stamp(path))] if path.is_file() else []
        summary = Summary.of(StrainFile(path, detector, channel))
        names = [str(path), *summary.sources]
        stamps += [list(file_stamp(name)) for name in summary.sources]
        # A file with neither strain nor masks will not be used, so it is not hashed.
        identities = [str(file_identity(name)) for name in names if summary.segments or summary.mask_segments]
        identity = identities[0] if len(identities) == 1 else digest(identities)
        self._current[key] = [stamps, identity, list(summary)]
        return summary, identity

    def save(self) -> None:
        """Replace the entries on disk with those that this run has recalled, if they differ."""
        if self._current != self._saved:
            write_json(self._path, self._current)
            self._saved = dict(self._current)


class StrainIndex:
    """One detector's strain, of any length, read on demand. Make one with `of_files` or `of_series`."""

    def __init__(
        self, detector: str, channel: str | None, entries: list[Entry], in_memory: Strain | None = None
    ) -> None:
        self._detector, self._channel, self._in_memory = detector, channel, in_memory
        self._entries = sorted(entries, key=lambda entry: (entry.start, entry.end, entry.identity))
        self._extents = np.array([(entry.start, entry.end) for entry in self._entries])
        self._open: dict[str, StrainFile] = {}

    @classmethod
    def of_series(cls, strain: Strain, detector: str) -> Self:
        """Index strain that is already in memory, as the Python API is given it."""
        _require_searchable("the given series", strain.sample_rate)
        state = hashlib.sha256(np.ascontiguousarray(strain.samples).data)
        metadata = (strain.start, strain.sample_rate, strain.hardware_injections, strain.quality_flags)
        state.update(repr(metadata).encode())
        end, identity = strain.start + strain.duration, state.hexdigest()[:16]
        entry = Entry("the given series", strain.start, end, identity, strain.sample_rate)
        return cls(detector, None, [entry], strain)

    @classmethod
    def of_files(
        cls, names: Sequence[str | Path], detector: str, channel: str | None, memo: SummaryCache
    ) -> Self:
        """Index the strain in `names`: files, folders or caches. Files that `memo` knows stay closed."""
        identities, entries = dict[Path, str](), list[Entry]()

        def summarise(path: Path) -> Summary:
            summary, identities[path] = memo.recall(path, detector, channel)
            return summary

        for path, summary in usable_files(names, detector, summarise).items():
            rates = summary.rates if summary.segments else []
            for rate in rates:
                _require_searchable(path, rate)
            facts = (identities[path], max(rates, default=0.0), summary.kind, summary.longest_s)
            segments = summary.segments or summary.mask_segments
            entries += [Entry(str(path), start, end, *facts) for start, end in segments]
        return cls(detector, channel, entries)

    @property
    def segments(self) -> Array:
        """The GPS segments that the files of strain cover, (segment, 2)."""
        return merged(self._extents[[entry.rate > 0 for entry in self._entries]], TOUCHING_S)

    def between(self, start: float = -np.inf, end: float = np.inf) -> list[Entry]:
        """Return the entries that overlap these GPS times, with those of files that hold only masks.

        These are all the files on which the strain between those times depends.
        """
        overlaps = (self._extents[:, 1] > start) & (self._extents[:, 0] < end)
        return [self._entries[n] for n in np.flatnonzero(overlaps)]

    def label(self, start: float, end: float) -> str:
        """Return a name for the strain between these GPS times, for messages: "H1 (a.gwf and 2 more)"."""
        names = dict.fromkeys(entry.name for entry in self.between(start, end) if entry.rate)
        first, *others = names or [self._entries[0].name]
        return f"{self._detector} ({first}{f' and {len(others)} more' if others else ''})"

    def read(self, start: float, end: float) -> Strain | None:
        """Return the strain between two GPS times, with NaN in its gaps, or None if there is none.

        Files stay open between reads that are near each other, so that a frame is not decoded again.
        """
        if self._in_memory:
            cropped = self._in_memory.cropped(start, end)
            return cropped if len(cropped.samples) else None
        near = {entry.name for entry in self.between(start - _KEPT_WITHIN_S, end + _KEPT_WITHIN_S)}
        self._open = {name: file for name, file in self._open.items() if name in near}
        # Files that hold only masks are opened too, for their marks.
        has_strain = {entry.name: entry.rate > 0 for entry in self.between(start, end)}
        try:
            for name in has_strain:
                if name not in self._open:
                    self._open[name] = StrainFile(name, self._detector, self._channel)
            names = filter(has_strain.get, has_strain)
            stretches = [(stretch, name) for name in names for stretch in self._open[name].read((start, end))]
            if not stretches:
                return None
            return marked(joined(stretches, self._detector), [self._open[name].marks for name in has_strain])
        except InputError as error:
            raise InputError(f"{self._detector}: {error}") from error


def _require_searchable(name: str | Path, rate: float) -> None:
    """Raise an InputError unless a search can use this sample `rate` (Hz).

    It is checked before any job is planned: at a mistaken rate, a minute of strain seems to last for years.
    """
    if rate >= LOWEST_RATE_HZ and rate % 1 == 0:
        return
    is_inverted = 0 < rate <= 1 / LOWEST_RATE_HZ
    raise InputError(
        f"{name}: the sample rate is {rate:g} Hz; a whole number from {LOWEST_RATE_HZ} Hz up is needed"
        + (f"; were a rate of {1 / rate:g} Hz and its spacing mixed up?" if is_inverted else "")
    )
