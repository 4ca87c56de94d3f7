"""Independent random streams from one seed."""

import hashlib

import numpy as np
from numpy.typing import NDArray


def stream(seed: int, *labels: object) -> np.random.Generator:
    """The generator for `seed` and a purpose, such as ("noise", detector, 3). Job order cannot change it."""
    name = hashlib.sha256("/".join(map(str, labels)).encode()).digest()
    return np.random.default_rng([seed, int.from_bytes(name[:16], "little")])


def even_points(count: int, dimensions: int) -> NDArray[np.floating]:
    """Points in the unit cube, (dimension, point), of which any run is spread more evenly than at random.

    They are the multiples of the powers of a root of x^(d + 1) = x + 1, as the golden ratio is for d = 1.
    """
    root = 2.0
    for _ in range(60):
        root = (1 + root) ** (1 / (dimensions + 1))
    return (0.5 + np.outer(root ** -np.arange(1, dimensions + 1), np.arange(count))) % 1


def inclusion_chances(falling: NDArray[np.floating], count: float) -> NDArray[np.floating]:
    """Chances that add up to `count`, in proportion to the `falling` sizes, but for those that reach 1.

    >>> inclusion_chances(np.array([8.0, 2.0, 1.0, 1.0]), 2).tolist()
    [1.0, 0.5, 0.25, 0.25]
    """
    if len(falling) <= count:
        return np.ones(len(falling))
    falling = np.maximum(falling, 1e-200)
    scales = (count - np.arange(len(falling))) / np.cumsum(falling[::-1])[::-1]
    return np.minimum(falling * scales[np.argmax(scales * falling <= 1)], 1)
