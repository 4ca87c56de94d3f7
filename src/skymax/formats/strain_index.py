"""Any amount of one detector's strain, of which only a stretch is read at a time."""

import contextlib
import hashlib
import json
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from skymax.errors import InputError
from skymax.formats.documents import write_json
from skymax.formats.file_types import Kind, identify
from skymax.formats.identity import file_identity
from skymax.formats.strain import OtherDetectorError, read_extent, read_strain
from skymax.formats.strain_files import joined, strain_paths
from skymax.physics.parameters import Array
from skymax.strain.series import Strain
from skymax.strain.spans import merged


class Entry(NamedTuple):
    """A file, its GPS extent, and the fingerprint of its content."""

    name: str
    start: float
    end: float
    identity: str


class Memo:
    """What has been learnt of files, kept at `path`. It holds while their sizes and dates do."""

    def __init__(self, path: Path) -> None:
        self._path, self._kept, self._new = path, dict[str, Any](), dict[str, Any]()
        with contextlib.suppress(OSError, ValueError, TypeError):
            self._kept = dict(json.loads(path.read_text()))

    def entry(self, path: Path, detector: str, channel: str | None) -> Entry:
        status = path.stat() if path.is_file() else None
        key = str([str(path.absolute()), detector, channel, status and (status.st_size, status.st_mtime_ns)])
        self._new[key] = self._kept.get(key) or [
            *read_extent(path, detector, channel),
            file_identity(str(path)),
        ]
        return Entry(str(path), *self._new[key])

    def save(self) -> None:
        if self._new != self._kept:
            write_json(self._path, self._new)
            self._kept = dict(self._new)


class StrainIndex:
    def __init__(
        self, detector: str, channel: str | None, entries: list[Entry], held: Strain | None = None
    ) -> None:
        self._detector, self._channel, self._held = detector, channel, held
        self._entries = sorted(entries, key=lambda entry: (entry.start, entry.end, entry.identity))
        self._extents = np.array([(entry.start, entry.end) for entry in self._entries])

    @classmethod
    def of_series(cls, strain: Strain, detector: str) -> Self:
        state = hashlib.sha256(np.ascontiguousarray(strain.samples).data)
        state.update(
            repr(
                (strain.start, strain.sample_rate, strain.hardware_injections, strain.quality_flags)
            ).encode()
        )
        entry = Entry(
            "the given series", strain.start, strain.start + strain.duration, state.hexdigest()[:16]
        )
        return cls(detector, None, [entry], strain)

    @classmethod
    def of_files(cls, names: Sequence[str | Path], detector: str, channel: str | None, memo: Memo) -> Self:
        """A folder may also hold other detectors' files, and notes in text."""
        entries = []
        for path, is_found in strain_paths(names, detector):
            try:
                entries.append(memo.entry(path, detector, channel))
            except InputError as error:
                if not is_found or not (isinstance(error, OtherDetectorError) or _is_a_note(path)):
                    raise
                if not isinstance(error, OtherDetectorError):
                    logging.getLogger(__name__).warning(
                        "%s: is no strain, and is left out: %s", detector, error
                    )
        if not entries:
            raise InputError(f"{names[0]}: is a folder with no strain files of {detector}")
        return cls(detector, channel, entries)

    @property
    def spans(self) -> Array:
        return merged(self._extents, 1e-3)

    def between(self, start: float = -np.inf, end: float = np.inf) -> list[Entry]:
        return [
            self._entries[n]
            for n in np.flatnonzero((self._extents[:, 1] > start) & (self._extents[:, 0] < end))
        ]

    def label(self, start: float, end: float) -> str:
        """For messages about the strain between these GPS times."""
        first, *more = self.between(start, end) or self._entries[:1]
        return f"{self._detector} ({first.name}{f' and {len(more)} more' if more else ''})"

    def read(self, start: float, end: float) -> Strain | None:
        """All that there is between two GPS times."""
        try:
            parts = [
                (
                    self._held.cropped(start, end)
                    if self._held
                    else read_strain(e.name, self._detector, self._channel, (start, end)),
                    e.name,
                )
                for e in self.between(start, end)
            ]
            parts = [part for part in parts if len(part[0].samples)]
            return joined(parts, self._detector) if parts else None
        except InputError as error:
            raise InputError(f"{self._detector}: {error}") from error


def _is_a_note(path: Path) -> bool:
    """Text that is too small to hold a useful stretch of strain."""
    with contextlib.suppress(InputError):
        return identify(path, "text", Kind.TEXT) is Kind.TEXT and path.stat().st_size < 65536
    return False
