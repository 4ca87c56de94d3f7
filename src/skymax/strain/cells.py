"""The grid of GPS time on which a search works."""

import numpy as np

from skymax.physics.parameters import Array

# A cell has one PSD. This long, that estimate costs under 0.5% of ρ², and templates are made seldom enough.
CELL_S = 1024
# A job conditions or filters a *piece*, of this many cells.
CELLS_PER_PIECE = 8


def cell_span(cell: int, margin: float = 0.0) -> Array:
    return np.array([[cell * CELL_S - margin, (cell + 1) * CELL_S + margin]], float)


def cells_of(spans: Array) -> list[int]:
    """Those that the spans touch."""
    ranges = (range(int(start // CELL_S), int(-(-end // CELL_S))) for start, end in spans.tolist())
    return sorted({cell for own in ranges for cell in own})
