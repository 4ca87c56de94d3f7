"""The grid of GPS time on which a search works.

A *chunk* is `CHUNK_S` seconds of data with one PSD. Chunk n starts at GPS time n × `CHUNK_S`, whatever data
are searched. A *batch* is the chunks that one job conditions or filters.
"""

import numpy as np

from skymax.physics.parameters import Array

# At this length (s), estimating the PSD costs under 0.5% of ρ², and templates need not be remade often.
CHUNK_S = 1024
CHUNKS_PER_BATCH = 8


def chunk_segment(chunk: int, margin: float = 0.0) -> Array:
    """Return the chunk's GPS start and end, widened by `margin` seconds on each side, with shape (1, 2)."""
    return np.array([[chunk * CHUNK_S - margin, (chunk + 1) * CHUNK_S + margin]], float)


def chunks_of(segments: Array) -> list[int]:
    """Return the sorted numbers of the chunks that overlap the GPS `segments`."""
    ranges = (range(int(start // CHUNK_S), int(-(-end // CHUNK_S))) for start, end in segments.tolist())
    return sorted({chunk for overlapped in ranges for chunk in overlapped})
