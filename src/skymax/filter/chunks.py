"""A search's conditioned data, in chunks that each have their own PSD.

A *chunk* is 1,024 s on a grid that is fixed in GPS time (`strain.chunks`), so that nothing depends on how the
data were cut into files. `ChunkData` holds one detector's unbroken part of a chunk, with margins for its
templates. `DetectorData` holds many of those, and finds the right one for any time.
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
    """One detector's unbroken part of a chunk, whitened and cleaned of glitches.

    chunk: the chunk's number
    whitened: its segments reach a little beyond the chunk, so that no coincidence is cut in two
    wavelets: the triggers of the glitch templates of `wavelets`, in the cleaned data
    glitches: the wavelets' triggers that `cleaning` took out
    removed: the segments of the chunk that were left out, by cause
    """

    chunk: int
    whitened: Whitened
    wavelets: Triggers
    glitches: Triggers
    removed: dict[str, Array]

    @property
    def segments(self) -> Array:
        """The live GPS segments that lie within the chunk itself."""
        return shared([self.whitened.segments, chunk_segment(self.chunk)])


class DetectorData:
    """One detector's data in many chunks.

    stretches: its `ChunkData`, in order of time; each must have some live time
    segments: all their live GPS segments, (segment, 2)
    """

    def __init__(self, stretches: list[ChunkData]) -> None:
        self.stretches = stretches
        self.segments = merged([segment for chunk_data in stretches for segment in chunk_data.segments])
        # `_middles` are the GPS times that lie halfway between one chunk's live time and the next one's.
        edges = np.array([chunk_data.segments.ravel()[[0, -1]] for chunk_data in stretches]).reshape(-1, 2)
        self._middles = (edges[1:, 0] + edges[:-1, 1]) / 2

    def at(self, time: float) -> Whitened:
        """Return the whitened strain of the chunk that holds a GPS `time`, or else of the nearest."""
        return self.stretches[int(np.searchsorted(self._middles, time))].whitened

    def stretch_at(self, times: Array) -> Array:
        """Return the number of the stretch that holds each of the GPS `times`, or else of the nearest."""
        return np.searchsorted(self._middles, times)

    def by_chunk(self, times: Array) -> Iterator[tuple[Whitened, Array]]:
        """Yield each chunk's whitened strain, with the rows of the GPS `times` that are nearest to it."""
        numbers = self.stretch_at(times)
        for number in np.unique(numbers):
            yield self.stretches[number].whitened, np.flatnonzero(numbers == number)

    def wavelet_snr(self, times: Array) -> Array:
        """Return the SNR of the loudest wavelet trigger within `WINDOW_S` of each GPS time, or 0 if none."""
        wavelets = Triggers.join([chunk_data.wavelets for chunk_data in self.stretches])
        return largest_near(times, wavelets.end_time, wavelets.snr, WINDOW_S)

    def with_chisq(self, templates: Templates, triggers: Triggers, bins: int, cores: int = 1) -> Triggers:
        """Return the `triggers` with their reduced χ² filled in, for that many frequency `bins`."""

        def in_chunk(job: tuple[Whitened, Array]) -> Array:
            data, rows = job
            chisq = power_chisq(templates, data.band, data.excerpt, data.series.start, triggers[rows], bins)
            return chisq.reduced

        reduced, jobs = np.empty(len(triggers), np.float32), list(self.by_chunk(triggers.end_time))
        for (_, rows), values in zip(jobs, parallel_map(in_chunk, jobs, cores), strict=True):
            reduced[rows] = values
        return replace(triggers, reduced_chisq=reduced)
