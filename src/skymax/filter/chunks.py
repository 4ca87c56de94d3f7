"""A search's data, in blocks that each have a PSD of their own.

Time is cut into *cells*, on a grid that is fixed in GPS time, so that nothing depends on how the data were
cut into files. A *block* is one detector's unbroken part of a cell, with margins for its templates.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from skymax.filter.chisq import power_chisq
from skymax.filter.triggers import Triggers
from skymax.filter.wavelets import WINDOW_S
from skymax.parallel import parallel_map
from skymax.physics.parameters import Array
from skymax.strain.chunks import chunk_segment
from skymax.strain.segments import largest_near, merged, shared
from skymax.strain.whitened import Whitened
from skymax.waveforms.templates import Templates


@dataclass(frozen=True, eq=False)
class ChunkData:
    """The spans of `whitened` reach a little beyond the `chunk`, so that no coincidence is cut in two.

    `removed` has the spans in the cell that were left out, by cause. `wavelets` are the triggers of the
    wavelets in the cleaned data, and `glitches` are those that cleaning took out.
    """

    chunk: int
    whitened: Whitened
    wavelets: Triggers
    glitches: Triggers
    removed: dict[str, Array]

    @property
    def segments(self) -> Array:
        return shared([self.whitened.segments, chunk_segment(self.chunk)])


class DetectorData:
    """One detector's, in order of time. Each has some live time."""

    def __init__(self, parts: list[ChunkData]) -> None:
        self.parts, self.segments = (
            parts,
            merged([span for chunk_data in parts for span in chunk_data.segments]),
        )
        edges = np.array([chunk_data.segments.ravel()[[0, -1]] for chunk_data in parts]).reshape(-1, 2)
        self._middles = (edges[1:, 0] + edges[:-1, 1]) / 2

    def at(self, time: float) -> Whitened:
        """The nearest to a GPS time."""
        return self.parts[int(np.searchsorted(self._middles, time))].whitened

    def by_chunk(self, times: Array) -> Iterator[tuple[Whitened, Array]]:
        """Each block's data, with the rows of the GPS `times` that are nearest to it."""
        numbers = np.searchsorted(self._middles, times)
        for number in np.unique(numbers):
            yield self.parts[number].whitened, np.flatnonzero(numbers == number)

    def wavelet_snr(self, times: Array) -> Array:
        """Of the loudest wavelet at each GPS time, or 0."""
        wavelets = Triggers.join([chunk_data.wavelets for chunk_data in self.parts])
        return largest_near(times, wavelets.end_time, wavelets.snr, WINDOW_S)

    def with_chisq(self, templates: Templates, triggers: Triggers, bins: int, cores: int = 1) -> Triggers:
        """The `triggers` with their reduced χ², in that many `bins`."""

        def in_chunk(job: tuple[Whitened, Array]) -> Array:
            data, rows = job
            return power_chisq(
                templates, data.band, data.excerpt, data.series.start, triggers[rows], bins
            ).reduced

        reduced, jobs = np.empty(len(triggers), np.float32), list(self.by_chunk(triggers.end_time))
        for (_, rows), values in zip(jobs, parallel_map(in_chunk, jobs, cores), strict=True):
            reduced[rows] = values
        return replace(triggers, reduced_chisq=reduced)
