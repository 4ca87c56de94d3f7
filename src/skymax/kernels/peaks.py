"""Estimating the height of a peak that lies between samples, for use inside numba kernels."""

import numpy as np
from numpy.typing import NDArray

from skymax.kernels.compiling import inlined


@inlined
def peak_height(values: NDArray[np.floating]) -> float:
    """Return the maximum of a smooth curve, given evenly spaced samples of it.

    The estimate is the top of the parabola through the highest sample and its two neighbours. At either end
    of the array, the highest sample itself takes the place of the missing neighbour.
    """
    top = int(np.argmax(values))
    before, after = values[max(top - 1, 0)], values[min(top + 1, len(values) - 1)]
    return values[top] + (after - before) ** 2 / (8 * max(2 * values[top] - before - after, 1e-12))
