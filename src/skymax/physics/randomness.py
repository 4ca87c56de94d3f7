"""Tools for reproducible sampling: named random streams, evenly spread points, and sampling chances."""

import hashlib

import numpy as np
from numpy.typing import NDArray


def stream(seed: int, *labels: object) -> np.random.Generator:
    """Return the generator for `seed` and one purpose, named by labels such as ("noise", detector, 3).

    Each purpose has an independent stream, so no result depends on the order in which jobs run. The labels
    are hashed as text, so a change in how one prints changes the stream.
    """
    name = hashlib.sha256("/".join(map(str, labels)).encode()).digest()
    return np.random.default_rng([seed, int.from_bytes(name[:16], "little")])


def even_points(count: int, dimensions: int) -> NDArray[np.floating]:
    """Return quasi-random points in the unit cube, as (dimension, point).

    Any run of consecutive points is spread more evenly than random ones. Coordinate k of point n is 1/2 + n /
    g^k modulo 1, for k = 1 … d. Here g is the positive root of x^(d + 1) = x + 1, which for d = 1 is the
    golden ratio.
    """
    root = 2.0
    # This fixed-point iteration converges to g.
    for _ in range(60):
        root = (1 + root) ** (1 / (dimensions + 1))
    return (0.5 + np.outer(root ** -np.arange(1, dimensions + 1), np.arange(count))) % 1


def inclusion_chances(falling: NDArray[np.floating], count: float) -> NDArray[np.floating]:
    """Return each item's chance of being in a sample of `count` items, in proportion to its size.

    The sizes in `falling` must be sorted, largest first. A chance that would exceed 1 is set to 1, and the
    others are scaled up so that all still add up to `count`.

    >>> inclusion_chances(np.array([8.0, 2.0, 1.0, 1.0]), 2).tolist()
    [1.0, 0.5, 0.25, 0.25]
    """
    if len(falling) <= count:
        return np.ones(len(falling))
    falling = np.maximum(falling, 1e-200)
    # scales[k] is the chance per unit size if the k largest items are certain. The first k that leaves no
    # other chance above 1 is the right one.
    scales = (count - np.arange(len(falling))) / np.cumsum(falling[::-1])[::-1]
    return np.minimum(falling * scales[np.argmax(scales * falling <= 1)], 1)
