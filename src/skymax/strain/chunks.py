"""The grid of GPS time on which a search works."""

import numpy as np

from skymax.physics.parameters import Array

# A cell has one PSD. This long, that estimate costs under 0.5% of ρ², and templates are made seldom enough.
CHUNK_S = 1024
# A job conditions or filters a *piece*, of this many cells.
CHUNKS_PER_BATCH = 8


def chunk_segment(chunk: int, margin: float = 0.0) -> Array:
    return np.array([[chunk * CHUNK_S - margin, (chunk + 1) * CHUNK_S + margin]], float)


def chunks_of(segments: Array) -> list[int]:
    """Those that the spans touch."""
    ranges = (range(int(start // CHUNK_S), int(-(-end // CHUNK_S))) for start, end in segments.tolist())
    return sorted({chunk for own in ranges for chunk in own})
