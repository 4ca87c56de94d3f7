"""Any amount of one detector's strain, of which only a stretch is read at a time."""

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

# A search reads forwards, but steps back by up to half a cell for a better PSD. A file stays open, with
# what has been decoded of it, until a read is further from it than this (s).
_KEPT_WITHIN_S = 0.6 * CHUNK_S


class Entry(NamedTuple):
    """An unbroken GPS span of a file, and the fingerprint of the file's content.

    rate: of the strain in Hz, or 0 where the file holds only masks
    kind, longest_s: as in `Summary`
    """

    name: str
    start: float
    end: float
    identity: str
    rate: float
    kind: str = ""
    longest_s: float = 0.0


class Memo:
    """What has been learnt of files, kept at `path`. It holds for as long as their `FileStamp`s do."""

    def __init__(self, path: Path) -> None:
        self._path, self._kept, self._new = path, dict[str, Any](), dict[str, Any]()
        with contextlib.suppress(OSError, ValueError, TypeError):
            self._kept = dict(json.loads(path.read_text()))

    def recall(self, path: Path, detector: str, channel: str | None) -> tuple[Summary, str]:
        """The file's summary, and the fingerprint of its content. An unchanged file is not opened."""
        key = json.dumps([str(path.absolute()), detector, channel])
        with contextlib.suppress(OSError, LookupError, TypeError, ValueError):
            stamps, identity, fields = self._kept[key]
            summary = Summary(*fields)
            if stamps == [list(file_stamp(name)) for name in (str(path), *summary.sources)]:
                self._new[key] = self._kept[key]
                return summary, identity
        # Taken first, so that a file which changes while it is read is read again next time.
        stamps = [list(file_stamp(path))] if path.is_file() else []
        summary = Summary.of(StrainFile(path, detector, channel))
        names = [str(path), *summary.sources]
        stamps += [list(file_stamp(name)) for name in summary.sources]
        identities = [str(file_identity(name)) for name in names if summary.segments or summary.mask_segments]
        identity = identities[0] if len(identities) == 1 else digest(identities)
        self._new[key] = [stamps, identity, list(summary)]
        return summary, identity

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
        self._open: dict[str, StrainFile] = {}

    @classmethod
    def of_series(cls, strain: Strain, detector: str) -> Self:
        _require_searchable("the given series", strain.sample_rate)
        state = hashlib.sha256(np.ascontiguousarray(strain.samples).data)
        state.update(
            repr(
                (strain.start, strain.sample_rate, strain.hardware_injections, strain.quality_flags)
            ).encode()
        )
        end, identity = strain.start + strain.duration, state.hexdigest()[:16]
        return cls(
            detector,
            None,
            [Entry("the given series", strain.start, end, identity, strain.sample_rate)],
            strain,
        )

    @classmethod
    def of_files(cls, names: Sequence[str | Path], detector: str, channel: str | None, memo: Memo) -> Self:
        """`names` are files, folders, or lists of frames."""
        identities, entries = dict[Path, str](), list[Entry]()

        def summarise(path: Path) -> Summary:
            summary, identities[path] = memo.recall(path, detector, channel)
            return summary

        for path, summary in usable_files(names, detector, summarise).items():
            rates = summary.rates if summary.segments else []
            for rate in rates:
                _require_searchable(path, rate)
            facts = (identities[path], max(rates, default=0.0), summary.kind, summary.longest_s)
            entries += [
                Entry(str(path), start, end, *facts)
                for start, end in summary.segments or summary.mask_segments
            ]
        return cls(detector, channel, entries)

    @property
    def segments(self) -> Array:
        """The GPS spans that hold strain."""
        return merged(self._extents[[entry.rate > 0 for entry in self._entries]], TOUCHING_S)

    def between(self, start: float = -np.inf, end: float = np.inf) -> list[Entry]:
        """All on which the strain between these GPS times depends, and so also files of masks alone."""
        return [
            self._entries[n]
            for n in np.flatnonzero((self._extents[:, 1] > start) & (self._extents[:, 0] < end))
        ]

    def label(self, start: float, end: float) -> str:
        """For messages about the strain between these GPS times."""
        names = dict.fromkeys(entry.name for entry in self.between(start, end) if entry.rate)
        first, *more = names or [self._entries[0].name]
        return f"{self._detector} ({first}{f' and {len(more)} more' if more else ''})"

    def read(self, start: float, end: float) -> Strain | None:
        """All that there is between two GPS times."""
        if self._held:
            part = self._held.cropped(start, end)
            return part if len(part.samples) else None
        near = {entry.name for entry in self.between(start - _KEPT_WITHIN_S, end + _KEPT_WITHIN_S)}
        self._open = {name: file for name, file in self._open.items() if name in near}
        has_strain = {entry.name: entry.rate > 0 for entry in self.between(start, end)}
        try:
            for name in has_strain:
                if name not in self._open:
                    self._open[name] = StrainFile(name, self._detector, self._channel)
            names = filter(has_strain.get, has_strain)
            parts = [(part, name) for name in names for part in self._open[name].read((start, end))]
            if not parts:
                return None
            return marked(joined(parts, self._detector), [self._open[name].marks for name in has_strain])
        except InputError as error:
            raise InputError(f"{self._detector}: {error}") from error


def _require_searchable(name: str | Path, rate: float) -> None:
    """Checked before any job is planned: at a mistaken rate, a minute of strain seems to last for years."""
    if rate >= LOWEST_RATE_HZ and rate % 1 == 0:
        return
    is_inverted = 0 < rate <= 1 / LOWEST_RATE_HZ
    raise InputError(
        f"{name}: the sample rate is {rate:g} Hz; a whole number from {LOWEST_RATE_HZ} Hz up is needed"
        + (f"; were a rate of {1 / rate:g} Hz and its spacing mixed up?" if is_inverted else "")
    )
