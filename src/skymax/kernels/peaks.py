"""The height of a sampled peak."""

import numpy as np
from numpy.typing import NDArray

from skymax.kernels.compiling import inlined


@inlined
def peak_height(values: NDArray[np.floating]) -> float:
    """Of the parabola through the highest value and its neighbours."""
    top = int(np.argmax(values))
    before, after = values[max(top - 1, 0)], values[min(top + 1, len(values) - 1)]
    return values[top] + (after - before) ** 2 / (8 * max(2 * values[top] - before - after, 1e-12))
