"""Sources of data for `filter.running`, which give simulated noise and recorded strain one interface.

Each source yields *excerpts*: stretches of whitened data that are Fourier transformed as one (`Excerpt`).
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from skymax.config import SIMULATED_GROUP_S
from skymax.physics.grid import NoiseBand
from skymax.physics.parameters import Array
from skymax.strain.simulating import whitened_chunk
from skymax.strain.whitened import Excerpt, Whitened

# Templates are made once for this many excerpts of recorded strain. More spread that cost, but take more
# memory.
_EXCERPTS_AT_ONCE = 16


class ExcerptGroup(NamedTuple):
    """Excerpts that were whitened with one PSD, so that the templates need be made only once for them all.

    band: the frequency limits and the PSD
    detectors: for each excerpt, its detector, or any other label under which its triggers are gathered
    """

    band: NoiseBand
    detectors: Sequence[Hashable]
    excerpts: list[Excerpt]


class Source(Protocol):
    """What the filter needs of its data."""

    @property
    def is_continuous(self) -> bool:
        """Whether the excerpts follow on from each other, so that triggers are clustered across them."""

    @property
    def seconds(self) -> float:
        """The duration (s) of the data, summed over the detectors."""

    def excerpt_groups(self, longest_template: float) -> Iterator[ExcerptGroup]:
        """Yield all the data, in excerpts that can be filtered with templates of up to that length (s)."""


@dataclass(frozen=True)
class Simulated:
    """Independent chunks of Gaussian noise, which are made when they are needed. Each chunk is one excerpt.

    bands: the frequency limits and the PSD, by detector
    chunks: the numbers of the chunks, which choose their random streams together with `seed`
    duration: of each chunk, in seconds
    purpose: a label for the random streams, so that different uses get independent noise
    """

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
        """Simulate one chunk of one detector's whitened noise."""
        stream_name, band = f"{detector} {self.purpose}".strip(), self.bands[detector]
        return whitened_chunk(band, self.seed, stream_name, chunk, self.duration)

    def excerpt_groups(self, longest_template: float) -> Iterator[ExcerptGroup]:
        """Yield the chunks, about `SIMULATED_GROUP_S` seconds at a time. Detectors with one band go together.

        The noise is periodic, so it needs no overlap, and `longest_template` is not used.
        """
        size = max(1, SIMULATED_GROUP_S // self.duration)
        for band in dict.fromkeys(self.bands.values()):
            names = [name for name in self.bands if self.bands[name] is band]
            work = [(name, chunk) for name in names for chunk in self.chunks]
            for group in (work[n : n + size] for n in range(0, len(work), size)):
                yield ExcerptGroup(band, [name for name, _ in group], [self.excerpt(*pair) for pair in group])


@dataclass(frozen=True)
class Recorded:
    """Recorded strain that has been conditioned. `whitened` holds it by detector, or by any label."""

    whitened: dict[Any, Whitened]
    is_continuous = True

    @property
    def seconds(self) -> float:
        return sum(data.series.duration for data in self.whitened.values())

    def segments(self) -> list[Array]:
        """Return each detector's live time, as GPS segments."""
        return [data.segments for data in self.whitened.values()]

    def excerpt_groups(self, longest_template: float) -> Iterator[ExcerptGroup]:
        for detector, data in self.whitened.items():
            excerpts = data.excerpts(longest_template)
            for first in range(0, len(excerpts), _EXCERPTS_AT_ONCE):
                group = excerpts[first : first + _EXCERPTS_AT_ONCE]
                yield ExcerptGroup(data.band, [detector] * len(group), group)


@dataclass(frozen=True)
class Prepared:
    """Excerpts that are already made, such as those of noise with signals added."""

    ready: list[ExcerptGroup]
    is_continuous = False

    @property
    def seconds(self) -> float:
        return sum(excerpt.duration for lot in self.ready for excerpt in lot.excerpts)

    def excerpt_groups(self, longest_template: float) -> Iterator[ExcerptGroup]:
        return iter(self.ready)
