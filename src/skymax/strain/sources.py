"""Where strain comes from. Simulated chunks and users' files give the same segments to the filter."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from skymax.config import SIMULATED_LOT_S
from skymax.physics.grid import NoiseBand
from skymax.physics.parameters import Array
from skymax.strain.simulating import noise_chunk
from skymax.strain.whitened import Excerpt, Whitened

_RECORDED_LOT_EXCERPTS = 16  # see `SIMULATED_LOT_S`


class Lot(NamedTuple):
    """Segments that share a noise band, each with its detector."""

    band: NoiseBand
    detectors: Sequence[Hashable]
    excerpts: list[Excerpt]


class Source(Protocol):
    """`is_continuous` says whether one segment's end is the next one's start, so that triggers compete."""

    @property
    def is_continuous(self) -> bool: ...

    @property
    def seconds(self) -> float:
        """How much data there is, summed over the detectors."""

    def lots(self, longest_template: float) -> Iterator[Lot]:
        """All the data, in segments that hold templates of up to that length (s)."""


@dataclass(frozen=True)
class Simulated:
    """Numbered chunks of Gaussian noise. Each `purpose` has noise of its own."""

    bands: dict[str, NoiseBand]
    seed: int
    chunks: Sequence[int]
    duration: int
    purpose: str = ""
    is_continuous = False

    @property
    def seconds(self) -> float:
        return len(self.bands) * len(self.chunks) * self.duration

    def excerpt(self, detector: str, chunk: int) -> Excerpt:
        stream_name, band = f"{detector} {self.purpose}".strip(), self.bands[detector]
        return Excerpt.from_periodic(noise_chunk(band, self.seed, stream_name, chunk, self.duration), band)

    def lots(self, longest_template: float) -> Iterator[Lot]:
        size = max(1, SIMULATED_LOT_S // self.duration)
        for band in dict.fromkeys(self.bands.values()):
            work = [(name, chunk) for name, own in self.bands.items() if own is band for chunk in self.chunks]
            for part in (work[n : n + size] for n in range(0, len(work), size)):
                yield Lot(band, [name for name, _ in part], [self.excerpt(*piece) for piece in part])


@dataclass(frozen=True)
class Recorded:
    """Each detector's conditioned strain."""

    whitened: dict[str, Whitened]
    is_continuous = True

    @property
    def seconds(self) -> float:
        return sum(own.series.duration for own in self.whitened.values())

    def segments(self) -> list[Array]:
        return [own.segments for own in self.whitened.values()]

    def lots(self, longest_template: float) -> Iterator[Lot]:
        for detector, own in self.whitened.items():
            excerpts = own.excerpts(longest_template)
            for first in range(0, len(excerpts), _RECORDED_LOT_EXCERPTS):
                part = excerpts[first : first + _RECORDED_LOT_EXCERPTS]
                yield Lot(own.band, [detector] * len(part), part)


@dataclass(frozen=True)
class Prepared:
    """Segments that are already made, such as noise with signals added."""

    ready: list[Lot]
    is_continuous = False

    @property
    def seconds(self) -> float:
        return sum(excerpt.duration for lot in self.ready for excerpt in lot.excerpts)

    def lots(self, longest_template: float) -> Iterator[Lot]:
        return iter(self.ready)
